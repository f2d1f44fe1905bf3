"""The Advanced section."""
