"""Measuring a segmentation. Arrays in, numbers out."""
