"""Learning from finished scans: each is an atlas, whose labels are registered to a new scan and then refined."""
