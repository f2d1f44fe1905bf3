"""The parts of the learned data term: features from the strokes, and a small network that says how to weigh them."""
