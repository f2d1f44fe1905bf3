"""Large scans: an overview, close-ups where it is too coarse, and borders drawn voxel by voxel."""
