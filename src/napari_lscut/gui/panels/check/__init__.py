"""The Check section."""
