"""Phrases that the statements share."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from bayes_tail.core.formatting import figure, one_in, percent
from bayes_tail.risks.base import Risk


@dataclass(frozen=True)
class Words:
    risk: Risk
    level: float

    @property
    def point(self) -> str:
        """Such as "1-in-200 outcome"."""
        return f"{one_in(1 - self.level)} {'outcome' if self.risk.outcomes_per_year == 1 else 'observation'}"

    @property
    def chance(self) -> str:
        return percent(1 - self.level)

    @property
    def model(self) -> str:
        return f"the {self.risk.label} model"

    @property
    def evidence(self) -> str:
        priors = "the experts' answers" if self.risk.experts else "the priors"
        return f"{priors} and the {self.risk.count:,} observations" if self.risk.count else f"{priors} alone"

    @property
    def on_average(self) -> str:
        """A method that is unbiased for a log return is not so for the return, or for the capital."""
        return "on average" + " (on the scale of log returns)" * self.risk.terms.simple_returns

    def show(self, loss: float) -> str:
        return self.risk.terms.show_loss(loss)

    def between(self, interval: tuple[float, float]) -> str:
        mild, severe = interval
        if math.isinf(severe):
            return f"from {self.show(mild)} with no limit on the bad side"
        return f"from {self.show(mild)} to {self.show(severe)}"


def beside_the_eighth(ninth: float, eighth: float, code: str) -> str:
    """Explains a statement 9 that asks for more than statement 8."""
    return f" For these data that is more severe than {code}, though it is milder on average." * (ninth > eighth)


def listing(items: Iterable[str]) -> str:
    *others, last = list(items) or [""]
    return f"{', '.join(others)} and {last}" if others else last


def rate(probability: float) -> str:
    """Such as "2.24% of the time (1 in 45)"."""
    return f"{percent(probability)} of the time" + (f" (1 in {figure(1 / probability, 2)})" if probability > 0 else "")
