"""What experts' answers are worth, and what they do to capital."""

from __future__ import annotations

from bayes_tail.core.records import Figure, Real, Reals, Record


class Worth(Record):
    """The amount of data that would say as much as the expert does."""

    observations: Figure
    years: Figure = None


class Conflict(Record):
    """With the data, on the question where the expert is farthest from them."""

    p_value: Real
    about: str
    direction: str


class LeftOut(Record):
    """Capital without the expert. `error` is the Monte Carlo error of the change."""

    capital: Figure = None
    change: Figure
    error: Figure


class ExpertInfluence(Record):
    """A figure that has no meaning for the risk is None."""

    worth: Worth | None = None
    conflict: Conflict | None = None
    left_out: LeftOut | None = None


class ExpertConvergence(Record):
    """The capital from each expert alone, at growing `amounts` of data, and the gap between the extremes."""

    unit: str
    amounts: Reals
    capital: dict[str, Reals]
    gap: Reals
    halved_by: float | None  # the first amount at which the gap is half of what it was at first
