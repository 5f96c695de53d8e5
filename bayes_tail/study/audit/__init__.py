"""Checks on stored results: running them again, and explaining a change."""
