"""All of `diagnose`: what a history shows before a model is chosen. Large losses are bad throughout."""
