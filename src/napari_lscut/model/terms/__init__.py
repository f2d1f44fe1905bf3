"""Data terms, behind one protocol."""
