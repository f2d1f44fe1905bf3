"""A scan made ready: its grid, scale, channels, shading and coarse cells."""
