"""From arrays and settings to a result."""
