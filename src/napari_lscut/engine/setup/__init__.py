"""The user's arrays, checked, as a scan and its strokes."""
