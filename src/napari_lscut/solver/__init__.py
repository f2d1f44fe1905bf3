"""An energy, and ways to lower it. Knows nothing of images."""
