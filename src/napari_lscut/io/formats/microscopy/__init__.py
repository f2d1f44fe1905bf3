"""Formats that know a voxel's size at most, and not which way the patient lies."""
