"""The numerical core. It works on arrays and geometry, and knows nothing of DICOM."""
