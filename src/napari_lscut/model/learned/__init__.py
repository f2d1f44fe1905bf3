"""The parts of the learned data term: cues from the strokes, and a small network that says how to weigh them."""
