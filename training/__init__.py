"""Fits the weights of the learned data term. It is not installed: run `python -m training` in a checkout."""
