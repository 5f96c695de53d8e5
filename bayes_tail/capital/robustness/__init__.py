"""Robustness sets: the models that might each be the true one, and their weights."""
