"""Masks of the brain and the body, found without strokes."""
