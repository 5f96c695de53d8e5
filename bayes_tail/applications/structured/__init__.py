"""Equity and interest rates joined by a mechanism."""
