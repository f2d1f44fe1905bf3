"""Results for the next tool: DICOM objects, meshes, figures, tables of measures and masks."""
