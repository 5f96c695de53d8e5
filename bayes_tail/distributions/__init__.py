"""Densities, priors and risk measures."""
