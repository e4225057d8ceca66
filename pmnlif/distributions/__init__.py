"""PyMC distributions over spike trains, and the expressions beneath them."""
