"""Modes, Laplace approximations and NUTS, for any log density."""
