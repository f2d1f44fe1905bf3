"""Finishing a segmentation by hand: smoothing, filling, trimming. Arrays in, arrays out."""
