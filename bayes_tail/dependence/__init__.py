"""Copulas. Everything here is about losses: the upper tail is where they are large together."""
