"""Formats and geometry."""
