"""Controls and layout that the panels share."""
