"""Frozen descriptions of risks, one module per model."""
