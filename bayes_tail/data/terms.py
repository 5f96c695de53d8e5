"""Between the user's own terms, such as a return of -40%, and the loss scale on which large is bad."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from bayes_tail.core.formatting import figure, money
from bayes_tail.numerics.backend import Array, Numeric, quietly


@dataclass(frozen=True)
class Terms:
    """An outcome is capped at `worst_loss` as it leaves the loss scale. A cap keeps order, so quantiles follow it."""

    values: str = "losses"
    exposure: float = 1.0
    unit: str = ""
    digits: int = field(default=4, compare=False)  # significant figures; values far from zero need more
    worst_loss: float = math.inf

    @property
    def is_limited(self) -> bool:
        return math.isfinite(self.worst_loss)

    @property
    def unlimited(self) -> Terms:
        """For anything other than the outcome that the limit was stated for."""
        return replace(self, worst_loss=math.inf)

    def limited(self, loss: Numeric) -> Array:
        return np.minimum(loss, self.worst_loss)

    def chance_beyond(self, loss: Numeric, chance: Numeric) -> Array:
        """The chance of exceeding `loss`, from the `chance` that the model gives without the limit."""
        return np.where(np.greater_equal(loss, self.worst_loss), 0.0, chance)

    @property
    def sign(self) -> int:
        """The loss is this times the modelled series."""
        return 1 if self.values == "losses" else -1

    @property
    def compounding(self) -> bool:
        """The loss scale is minus a log return, so that no more than the exposure can be lost."""
        return self.values in ("returns", "log-returns", "prices")

    @property
    def simple_returns(self) -> bool:
        return self.values in ("returns", "prices")

    def to_loss(self, value: Numeric) -> Array:
        with quietly():
            return -np.log1p(np.maximum(value, -1.0)) if self.simple_returns else np.multiply(self.sign, value)

    def from_loss(self, loss: Numeric) -> Array:
        loss = self.limited(loss)
        with quietly():
            return np.expm1(-loss) if self.simple_returns else np.multiply(self.sign, loss)

    def capital(self, loss: Numeric) -> Array:
        """The money lost on the exposure."""
        loss = self.limited(loss)
        with quietly():
            return np.multiply(self.exposure, -np.expm1(-loss) if self.compounding else loss)

    def loss_of_capital(self, capital: float) -> float:
        share = capital / self.exposure
        if not self.compounding:
            return share
        return -math.log1p(-share) if share < 1 else math.inf

    def show(self, value: float | None) -> str:
        """A value in the user's terms, for a sentence."""
        if value is None or math.isnan(value):
            return "undefined"
        if math.isinf(value):
            return "unbounded"
        if not self.compounding:
            return self.show_money(value) if self.exposure == 1 else figure(value, self.digits)
        percent = f"{value:.1%}" if abs(value) >= 0.1 else f"{100 * value:#.3g}%"
        return percent if self.simple_returns else f"{percent} (log return)"

    def show_loss(self, loss: Numeric) -> str:
        return self.show(float(self.from_loss(loss)))

    def show_money(self, amount: float | None) -> str:
        return money(amount, self.unit, self.digits)
