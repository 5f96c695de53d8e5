"""Stored results to documents and plots. Nothing here computes a figure."""
