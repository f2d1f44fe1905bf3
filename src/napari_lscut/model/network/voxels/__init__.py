"""What the network knows of each voxel, before any lattice is laid over them."""
