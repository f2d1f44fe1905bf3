"""From a scan and its strokes to labels: regions, their stages, and corrections."""
