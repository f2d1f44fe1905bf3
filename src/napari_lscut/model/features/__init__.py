"""What one label's strokes say of each voxel: likelihoods and distances."""
