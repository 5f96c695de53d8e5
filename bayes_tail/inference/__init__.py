"""A risk to its posterior. Nothing here knows a model by name."""
