"""An expert's answers, and the prior that they make."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import Field
from scipy import special

from bayes_tail.elicitation import inverse_gamma
from bayes_tail.elicitation.belief import Belief, DistanceBelief, LinearPool
from bayes_tail.elicitation.terms import Terms, one_in, percent
from bayes_tail.errors import InputError, located
from bayes_tail.schema import Keys


@dataclass(frozen=True)
class Setting:
    """What a risk tells the elicitation about itself."""

    terms: Terms
    centre: float  # the loss from which answers are measured
    centre_is: str  # what that is, for a message: "the mean", "the threshold"
    moves: Literal["loc", "scale"] = "scale"  # the parameter whose prior an answer replaces


class Expert(Keys):
    """One expert's answers about an extreme outcome, in the terms in which users quote it.

    Parameters
    ----------
    name
        Who answered, or their role.
    best
        The best estimate of the outcome that is passed once in `return_period`.
    bound
        The expert is `confidence` sure that this outcome is no worse than `bound`.
    best_is
        Whether `best` is the median of the expert's uncertainty, or the outcome at the mean of the variance.
    weight
        The expert's relative weight in the pool.

    Examples
    --------
    >>> Expert(name="Capital team", best=-0.40, bound=-0.65).confidence
    0.95
    """

    name: str = Field(min_length=1)
    best: float
    bound: float
    confidence: float = Field(0.95, gt=0.5, lt=1)
    return_period: float = Field(200, ge=5, le=1e9)
    best_is: Literal["median", "mean"] = "median"
    weight: float = Field(1.0, ge=0)

    def belief(self, setting: Setting) -> DistanceBelief:
        with located(f"expert '{self.name}'"):
            best, bound = self._variances(setting)
            if self.best_is == "median":
                alpha, beta = inverse_gamma.through_median(best, bound, self.confidence)
            else:
                alpha, beta = inverse_gamma.through_mean(best, bound, self.confidence) or self._refuse(setting, best)
        return DistanceBelief(alpha, beta, 1 / self.return_period, setting.centre, setting.moves)

    def asked_and_achieved(self, setting: Setting) -> list[dict[str, Any]]:
        """Each answer beside what the fitted prior says to the same question."""
        belief = self.belief(setting)
        variance = belief.beta / special.gammainccinv(belief.alpha, [0.5, self.confidence])
        best = variance[0] if self.best_is == "median" else belief.beta / (belief.alpha - 1)
        outcome = one_in(1 / self.return_period)
        return [
            {"question": f"Best estimate of the {outcome}", "asked": self.best, "achieved": self._outcome(setting, best)},
            {
                "question": f"{percent(self.confidence)} sure that the {outcome} is no worse than",
                "asked": self.bound,
                "achieved": self._outcome(setting, variance[1]),
            },
        ]

    @property
    def _z(self) -> float:
        return -float(special.ndtri(1 / self.return_period))

    def _outcome(self, setting: Setting, variance: float) -> float:
        return float(setting.terms.from_loss(setting.centre + self._z * math.sqrt(variance)))

    def _variances(self, setting: Setting) -> tuple[float, float]:
        terms = setting.terms
        if terms.simple_returns and min(self.best, self.bound) <= -1:
            raise InputError(
                f"a return of {min(self.best, self.bound):g} is a loss of everything or more. "
                "Give returns as fractions: -0.40 for a fall of 40%."
            )
        best, bound = (float(terms.to_loss(answer)) - setting.centre for answer in (self.best, self.bound))
        if best <= 0:
            hint = " A fall is a negative number." if terms.sign < 0 else ""
            raise InputError(
                f"the best estimate, {terms.show(self.best)}, is no worse than {setting.centre_is}, "
                f"{terms.show_loss(setting.centre)}. Give the extreme outcome on the bad side.{hint}"
            )
        if bound <= best * (1 + 1e-4):
            raise InputError(
                f"the bound, {terms.show(self.bound)}, is milder than the best estimate, {terms.show(self.best)}, or "
                "equal to it. The bound is the worse of the two answers: swap them, or widen the bound."
            )
        return (best / self._z) ** 2, (bound / self._z) ** 2

    def _refuse(self, setting: Setting, best: float) -> tuple[float, float]:
        _, greatest = inverse_gamma.widest_about_mean(self.confidence)
        raise InputError(
            f"read as a mean, a best estimate of {setting.terms.show(self.best)} fits no inverse gamma prior whose "
            f"{percent(self.confidence)} bound is {setting.terms.show(self.bound)}. The nearest bound that fits is "
            f'{setting.terms.show(self._outcome(setting, best * greatest))}. Use that, or best_is = "median".'
        )


def pooled_belief(experts: Sequence[Expert], setting: Setting) -> Belief | None:
    """The mixture of the experts' priors, in proportion to their weights."""
    names = [expert.name for expert in experts]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"two experts are named '{name}'. Give each a name of their own.")
    beliefs = tuple(expert.belief(setting) for expert in experts)
    if len(beliefs) < 2:
        return beliefs[0] if beliefs else None
    total = sum(expert.weight for expert in experts)
    if total == 0:
        raise InputError("every expert has a weight of 0. Give at least one of them some weight.")
    return LinearPool(beliefs, tuple(expert.weight / total for expert in experts))
