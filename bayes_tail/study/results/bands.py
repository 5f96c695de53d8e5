"""A median with the central 95% about it."""

from __future__ import annotations

from bayes_tail.core.records import Figure, Reals, Record


class Band(Record):
    lower: Figure
    median: Figure
    upper: Figure


class BandedCurve(Record):
    lower: Reals
    median: Reals
    upper: Reals
