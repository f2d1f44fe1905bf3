"""Solving a problem: from a fitted energy to labels."""
