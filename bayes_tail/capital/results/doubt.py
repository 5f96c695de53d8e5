"""How far the Bayesian figures move if the priors or the weights are wrong."""

from __future__ import annotations

from bayes_tail.core.records import Figure, Real, Record, absent


class DoubtRange(Record):
    """The least and the most capital, if no odds before the data are wrong by more than `factor`."""

    factor: Real
    lower: Figure
    upper: Figure


class DoubtedFigure(Record):
    """A factor is the least error that can move the capital by the result's `move`. It is None above 100."""

    about: str  # what is doubted: priors (with every weight), expert-weights or member-weights
    statement: str
    end: str | None = absent()  # of an interval: mild or severe
    capital: Figure
    ranges: list[DoubtRange]
    factor_to_fall: Figure
    factor_to_rise: Figure


class PriorDoubt(Record):
    move: Real  # a share of the capital
    figures: list[DoubtedFigure]
