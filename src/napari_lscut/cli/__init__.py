"""The lscut command."""
