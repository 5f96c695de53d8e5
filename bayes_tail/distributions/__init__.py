"""Densities and priors."""
