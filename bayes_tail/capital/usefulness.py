"""What to add to a statement whose figure lies absurdly far beyond the record, or is cut by a stated limit.

Distances are measured on the loss scale from the middle of the record, in units of the distance from there to its worst
outcome, so neither the unit nor the origin of the data matters. Take the heaviest tail that still has a mean, where
quantiles grow in proportion to their return period. The 1-in-T outcome is then about E x T / n times the worst of n,
with E a standard exponential variable. A figure says little if it lies beyond 5 T / n units, which the truth does in
under 1% of records even with that tail.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from bayes_tail.capital.codes import INTERVAL_CODES
from bayes_tail.capital.results.statements import StatementResult
from bayes_tail.capital.statements.statement import Statement
from bayes_tail.core.formatting import figure
from bayes_tail.data.terms import Terms
from bayes_tail.inference.posterior import Posterior

_ROOM = 5  # exp(-5) is 0.7%
_FEWEST_UNITS = 20  # in a long record, T / n is small, and a figure near the worst outcome must not be marked
_SHORTEST_RECORD = 5  # fewer outcomes give no steady distance
_BAYESIAN = ("6", "7", "10")


@dataclass(frozen=True)
class Yardstick:
    """The middle and the worst of the record, and how many times their distance a useful figure may lie beyond."""

    middle: float
    worst: float
    units: float
    is_observed: bool  # otherwise they are what the fit expects of a record of that length

    @classmethod
    def of(cls, posterior: Posterior, level: float) -> Yardstick | None:
        """None if there is no record to measure by.

        The fit stands in where the record has few outcomes like the next, as with two years of claims or a trend.
        """
        risk = posterior.risk
        if not risk.count or not math.isfinite(risk.outcomes_seen):
            return None
        length = max(risk.outcomes_seen, _SHORTEST_RECORD)
        units = max(_ROOM / (1 - level) / length, _FEWEST_UNITS)
        seen = risk.target.empirical_tail()
        if seen is not None and len(seen[0]) >= _SHORTEST_RECORD and np.median(seen[0]) < seen[0][-1]:
            return cls(float(np.median(seen[0])), float(seen[0][-1]), units, is_observed=True)
        middle, worst = (float(posterior.predictive.isf(chance, tolerance=1e-6)) for chance in (0.5, 1 / (length + 1)))
        return cls(middle, worst, units, is_observed=False) if middle < worst < math.inf else None

    @property
    def farthest(self) -> float:
        """The greatest loss that is still of use."""
        return self.middle + self.units * (self.worst - self.middle)

    def says_little(self, statement: Statement, terms: Terms) -> bool:
        """An interval is judged by its severe end, and a withheld mean by the figure that stands in for it."""
        if statement.median_unbiased is not None:
            severe = statement.median_unbiased[0]
        elif statement.code in INTERVAL_CODES or statement.is_complete:
            severe = statement.losses[-1]
        else:
            return False
        return bool(terms.limited(severe) > self.farthest)

    def in_words(self, terms: Terms) -> str:
        """Completes the sentence "It lies ..."."""
        worst = "the worst outcome seen" if self.is_observed else "the worst outcome to expect in a record this long"
        return (
            f"over {figure(self.units, 2)} times as far from the middle of the record as {worst}, "
            f"{terms.show_loss(self.worst)}"
        )


def remedy(*codes: str) -> str:
    """What would narrow these statements. Priors move only the Bayesian ones."""
    if any(code.lstrip("AR") in _BAYESIAN for code in codes):
        return "More data, experts' answers, a firmer prior on the tail or a stated worst_possible would narrow it."
    return "More data, bounds on the tail's parameters or a stated worst_possible would narrow it."


def is_at_limit(statement: Statement, terms: Terms) -> bool:
    return terms.is_limited and statement.losses[-1] >= terms.worst_loss


def annotated(statement: Statement, terms: Terms, yardstick: Yardstick | None = None) -> StatementResult:
    """As it is stored, with what the limit or the yardstick adds to its words."""
    text = statement.text
    is_interval = statement.code in INTERVAL_CODES
    if is_at_limit(statement, terms):
        limit = terms.show_loss(terms.worst_loss)
        if is_interval:
            text += f" The range stops at the stated worst possible outcome, {limit}."
        else:
            text = (
                f"This is the stated worst possible outcome, {limit}, so it cannot be exceeded. The method goes at "
                "least that far, and the figure rests on the limit, not on the data."
            )
    elif terms.is_limited and statement.is_complete and statement.code.lstrip("AR") in ("2", "3"):
        text += " That claim is for the model without the stated worst possible outcome, which cuts off high estimates."
    if yardstick and yardstick.says_little(statement, terms):
        subject = "its severe end" if is_interval else "it"
        text += f" This is valid but says little: {subject} lies {yardstick.in_words(terms)}. {remedy(statement.code)}"
    return replace(statement, text=text).result(terms)
