"""Discount rates for long horizons."""
