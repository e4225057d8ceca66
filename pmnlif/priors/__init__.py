"""Priors, each over unconstrained coordinates of its own."""
