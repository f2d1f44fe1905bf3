"""What the learned term sees at every voxel: intensities, their likelihoods, and paths from the strokes."""
