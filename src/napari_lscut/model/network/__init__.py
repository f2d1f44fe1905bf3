"""The network behind the learned data term: its inputs, its layers and its scores."""
