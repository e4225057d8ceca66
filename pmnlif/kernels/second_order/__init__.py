"""Membranes with a second state variable: a correlated noise current, or a resonance."""
