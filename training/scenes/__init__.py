"""Generated scans with a known truth."""
