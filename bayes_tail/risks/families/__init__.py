"""Risks whose observations come from one family of distributions."""
