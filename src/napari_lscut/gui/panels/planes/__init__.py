"""The two planes that napari's canvas does not show, and what is drawn over all three."""
