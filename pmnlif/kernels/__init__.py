"""Compiled numerics. These modules know NumPy and numba, and nothing else of pmnlif."""
