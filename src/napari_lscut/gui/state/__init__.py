"""The work in hand, as one evented model, and its file. Nothing here imports Qt or napari."""
