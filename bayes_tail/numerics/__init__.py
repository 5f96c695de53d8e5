"""Numerical tools that know nothing of risks: the array backend, the optimiser, roots and recursions."""
