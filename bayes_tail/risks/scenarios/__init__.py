"""A year's loss from experts alone, as the sum of named scenarios."""
