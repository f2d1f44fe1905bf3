"""Actions that change how the work is shown, and not the work."""
