"""Totals, their allocation and their mitigation."""
