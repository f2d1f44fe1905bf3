"""Setting up a problem: the user's arrays, checked, as an image and its strokes."""
