"""Policyholder behaviour in the extreme tail."""
