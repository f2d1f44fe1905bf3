"""Keeping a solution up to date while the strokes change."""
