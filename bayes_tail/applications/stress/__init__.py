"""A balance sheet projected month by month under named scenarios."""
