"""From an image and its strokes to an energy."""
