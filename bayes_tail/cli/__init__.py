"""The bayes-tail command."""
