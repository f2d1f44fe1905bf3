"""Segmentations from files to files: one job, its record, and cohorts."""
