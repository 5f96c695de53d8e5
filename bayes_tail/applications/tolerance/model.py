"""Risk tolerance: probability limits on the total loss, intolerable events, and red-amber-green indicators."""

from __future__ import annotations

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator
from scipy.special import betaincinv

from bayes_tail.applications.inputs import finite_vector
from bayes_tail.applications.tail import require_tail, value_at_risk
from bayes_tail.applications.tolerance.result import Colour, ToleranceTest
from bayes_tail.core.errors import InputError
from bayes_tail.core.schema import Keys


def check_tolerance(losses: ArrayLike, *, amount: float, share: float, probability: float) -> ToleranceTest:
    """Test the statement "we lose more than `share` of `amount` less often than `probability`".

    Parameters
    ----------
    losses
        Independent, equally likely draws of the total loss, in the unit of `amount`.
    amount
        Available capital, for capital at risk; planned earnings, for earnings at risk.

    Examples
    --------
    >>> found = check_tolerance(range(10_000), amount=25_000, share=0.4, probability=0.005)
    >>> found.verdict, found.at_risk, found.headroom
    ('met', 9949.0, 51.0)
    """
    draws = finite_vector(losses, "losses")
    if not (0 < amount < np.inf and 0 < share < np.inf):
        raise InputError(f"amount and share must be above 0, but are {amount:g} and {share:g}.")
    if not 0 < probability < 0.5:
        raise InputError(f"probability must be above 0 and below 0.5, but is {probability:g}. Write 0.5% as 0.005.")
    require_tail(len(draws), 1 - probability, "draws of the loss")
    threshold = amount * share
    beyond = int((draws > threshold).sum())
    within = len(draws) - beyond
    lower = float(betaincinv(beyond, within + 1, 0.025)) if beyond else 0.0
    upper = float(betaincinv(beyond + 1, within, 0.975)) if within else 1.0
    verdict = "met" if upper < probability else "breached" if lower >= probability else "too close to call"
    at_risk = value_at_risk(draws, 1 - probability)
    return ToleranceTest(
        threshold=threshold,
        limit=probability,
        probability=beyond / len(draws),
        lower=lower,
        upper=upper,
        at_risk=at_risk,
        headroom=threshold - at_risk,
        verdict=verdict,
    )


class AdverseEvent(Keys):
    """An event is intolerable when ``loss + liquidity_cost - management_actions`` exceeds available capital.

    Examples
    --------
    >>> AdverseEvent(name="Storm", loss=30, liquidity_cost=5, management_actions=8).is_intolerable(capital=25)
    True
    """

    name: str
    loss: float = Field(ge=0)
    liquidity_cost: float = Field(default=0.0, ge=0)
    management_actions: float = Field(default=0.0, ge=0)

    @property
    def net_loss(self) -> float:
        return self.loss + self.liquidity_cost - self.management_actions

    def is_intolerable(self, capital: float) -> bool:
        # Rounding must not decide a tie, such as 0.1 + 0.2 against 0.3.
        return self.net_loss - capital > 1e-12 * (self.loss + self.liquidity_cost)


class Indicator(Keys):
    """A measure with two borders. Higher is worse if `intolerable` is above `warning`; otherwise lower is worse.

    A value on a border takes the worse colour.

    Examples
    --------
    >>> Indicator(name="Hedge ratio", value=0.85, warning=0.9, intolerable=0.8).colour
    'amber'
    """

    name: str
    value: float
    warning: float
    intolerable: float

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.warning == self.intolerable:
            raise InputError("warning equals intolerable, so neither direction is the worse one. Set them apart.")
        return self

    @property
    def higher_is_worse(self) -> bool:
        return self.intolerable > self.warning

    @property
    def colour(self) -> Colour:
        sign = 1 if self.higher_is_worse else -1
        if sign * self.value >= sign * self.intolerable:
            return "red"
        return "amber" if sign * self.value >= sign * self.warning else "green"
