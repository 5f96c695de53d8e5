"""Polynomial proxies for a balance sheet, and the error that they put into capital."""
