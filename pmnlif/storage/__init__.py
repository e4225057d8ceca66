"""Keeping a fit in a file."""
