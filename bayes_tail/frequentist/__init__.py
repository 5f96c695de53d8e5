"""A risk to its classical estimates. Nothing here knows a model by name."""
