"""DICOM: image series, Segmentations and RT Structure Sets."""
