"""The table of labels and its buttons."""
