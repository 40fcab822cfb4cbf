"""Image Orientation (Patient) for each way that a grid can lie."""

PATIENT_POSITIONS = {
    "HFS": (1, 0, 0, 0, 1, 0),
    "HFP": (-1, 0, 0, 0, -1, 0),
    "HFDL": (0, -1, 0, 1, 0, 0),
    "HFDR": (0, 1, 0, -1, 0, 0),
    "FFS": (-1, 0, 0, 0, 1, 0),
    "FFP": (1, 0, 0, 0, -1, 0),
    "FFDL": (0, 1, 0, 1, 0, 0),
    "FFDR": (0, -1, 0, -1, 0, 0),
}
UPRIGHT_POSITIONS = PATIENT_POSITIONS | {
    "coronal": (1, 0, 0, 0, 0, -1),
    "sagittal": (0, 1, 0, 0, 0, -1),
}
POSITIONS = UPRIGHT_POSITIONS | {
    "turned in its plane": (0.6, 0.8, 0, -0.8, 0.6, 0),
    "oblique": (0.6, 0.8, 0, -0.48, 0.36, 0.8),
}
