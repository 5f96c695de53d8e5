"""Phrases that the statements share."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from bayes_tail.core.formatting import one_in, percent
from bayes_tail.risks.base import Risk
from bayes_tail.risks.families.risk import FamilyRisk

# Why a statement has no figure
NO_DATA = "this is a claim about estimates from data, and there are too few observations to make one"
NO_TAIL = "at this level the quantile is not beyond the threshold or the middle of the data"
NO_BULK = (
    "this claim can be made good only by refitting thousands of simulated histories, and this model is too slow, "
    "depends on its past, or has data that a simulation cannot repeat"
)
NOTHING_ESTIMATED = "every parameter is fixed, so none is estimated"


def no_likelihood(model: str, colour: str) -> str:
    return (
        f"this claim is about refitting to other histories, and {model} gives only its own predictions. "
        f"{colour}6, {colour}7 and {colour}10 need no more than those"
    )


@dataclass(frozen=True)
class Wording:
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
        if isinstance(self.risk, FamilyRisk) and self.risk.peers is not None:
            priors = "the peers, the experts' answers" if self.risk.experts else "the peers"
        if self._drifts:
            priors += ", the allowance for change"
        return f"{priors} and the {self.risk.count:,} observations" if self.risk.count else f"{priors} alone"

    @property
    def _drifts(self) -> bool:
        return isinstance(self.risk, FamilyRisk) and self.risk.borrowed.drift is not None

    @property
    def without_priors(self) -> str:
        """What a frequentist statement leaves out that the Bayesian ones have; often nothing."""
        if self._drifts:
            return " It uses this history alone, with no peers, and takes next year to be like it."
        return " It makes no use of the peers." if isinstance(self.risk, FamilyRisk) and self.risk.peers else ""

    @property
    def on_average(self) -> str:
        """A method that is unbiased for a log return is not so for the return, or for the capital."""
        return "on average (on the scale of log returns)" if self.risk.terms.simple_returns else "on average"

    def show(self, loss: float) -> str:
        return self.risk.terms.show_loss(loss)

    def chance_of_worse(self, loss: float) -> str:
        return f"a {self.chance} chance that {self.risk.outcome} is worse than {self.show(loss)}"

    def between(self, interval: tuple[float, float]) -> str:
        mild, severe = interval
        if math.isinf(severe):
            return f"from {self.show(mild)} with no limit on the bad side"
        return f"from {self.show(mild)} to {self.show(severe)}"


def carried_by_a_few(too_mild: float) -> str:
    return (
        "with so few observations, a method is right on average only through a few histories in which it is far too "
        f"severe. It would be too mild in {too_mild:.0%} of histories"
    )


def mixture(shares: Mapping[str, float], names: Mapping[str, str]) -> str:
    """Such as "L-moments (70%) and maximum likelihood (30%)"."""
    used = sorted((method for method in shares if round(shares[method], 2)), key=lambda method: -shares[method])
    if len(used) == 1:
        return names[used[0]]
    return listing(f"{names[method]} ({shares[method]:.0%})" for method in used)


def beside_the_eighth(ninth: float, eighth: float, code: str) -> str:
    """Explains a statement 9 that asks for more than statement 8."""
    if ninth > eighth:
        return f" For these data that is more severe than {code}, though it is milder on average."
    return ""


def listing(items: Iterable[str]) -> str:
    *others, last = list(items) or [""]
    return f"{', '.join(others)} and {last}" if others else last
