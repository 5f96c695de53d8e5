"""Failures that spread through parties who hold each other's debt."""
