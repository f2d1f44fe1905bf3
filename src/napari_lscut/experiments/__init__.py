"""The published experiments, and a comparison of solvers."""
