"""Fitting every unit of a recording."""
