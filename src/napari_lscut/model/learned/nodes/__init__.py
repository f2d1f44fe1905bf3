"""The coarse lattice on which the networks run, and what is known of its nodes."""
