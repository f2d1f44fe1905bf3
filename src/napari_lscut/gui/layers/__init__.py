"""Layer geometry: napari's layers to arrays and back."""
