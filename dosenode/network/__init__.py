"""DICOM services, as provider and as user."""
