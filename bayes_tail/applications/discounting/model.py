"""Discount rates for long horizons. Rates are per year and continuously compounded."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from bayes_tail.applications.discounting.result import Discounted, PresentValues, ValuedFlows
from bayes_tail.applications.inputs import finite_vector
from bayes_tail.core.display import Showable, Shown
from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.formatting import figure
from bayes_tail.core.records import Json
from bayes_tail.numerics.backend import Array, Numeric

if TYPE_CHECKING:
    import pandas as pd

_FEWEST_EFFECTIVE_DRAWS = 100


def ramsey_rate(growth: Numeric, volatility: Numeric = 0.0, *, time_preference: float, elasticity: float) -> Numeric:
    """``time_preference + elasticity * growth - elasticity^2 * volatility^2 / 2``.

    `growth` and `volatility` are the mean and standard deviation of yearly log growth in consumption, as numbers or
    arrays. `elasticity` is that of marginal utility.

    Examples
    --------
    >>> round(ramsey_rate(0.02, 0.03, time_preference=0.005, elasticity=2), 6)
    0.0432
    """
    return time_preference + elasticity * growth - elasticity**2 * volatility**2 / 2


@dataclass(frozen=True, eq=False, repr=False)
class DiscountCurves(Shown):
    """A cash-flow table under the flat Ramsey rate and under the declining curve.

    Attributes
    ----------
    ramsey_rate
        The mean of the draws' Ramsey rates, which is where the declining curve starts.
    declining_rates
        The spot rate for each of `years`.
    effective_draws
        How many draws the factor for each year effectively rests on.
    """

    years: Array
    amounts: Array
    ramsey_rate: float
    declining_rates: Array
    effective_draws: Array
    notices: tuple[Notice, ...]

    @property
    def ramsey_values(self) -> Array:
        return self.amounts * np.exp(-self.ramsey_rate * self.years)

    @property
    def declining_values(self) -> Array:
        return self.amounts * np.exp(-self.declining_rates * self.years)

    @property
    def present_values(self) -> dict[str, float]:
        return {"ramsey": float(self.ramsey_values.sum()), "declining": float(self.declining_values.sum())}

    @property
    def _result(self) -> Discounted:
        flows = ValuedFlows(
            year=self.years.tolist(),
            amount=self.amounts.tolist(),
            declining_rate=self.declining_rates.tolist(),
            ramsey_value=self.ramsey_values.tolist(),
            declining_value=self.declining_values.tolist(),
        )
        values = PresentValues(**self.present_values)
        return Discounted(
            ramsey_rate=self.ramsey_rate, present_value=values, cash_flows=flows, warnings=list(self.notices)
        )

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(dict(self._result.cash_flows))

    def _shown(self) -> list[Showable]:
        values = ", ".join(f"{curve} {figure(value)}" for curve, value in self.present_values.items())
        heading = f"The Ramsey rate is {self.ramsey_rate:.2%}. Present values: {values}."
        return [heading, self.to_frame().set_index("year").rename("{:g}".format), *self.notices]

    def to_dict(self) -> Json:
        return self._result.to_dict()


def discount(
    years: ArrayLike,
    amounts: ArrayLike,
    growth: ArrayLike,
    volatility: ArrayLike = 0.0,
    *,
    time_preference: float,
    elasticity: float,
    weights: ArrayLike | None = None,
) -> DiscountCurves:
    """Value cash flows when the growth rate is uncertain.

    Each draw of growth gives a Ramsey rate r. Discount *factors* are averaged, so the rate for term t is
    ``-log(mean(exp(-r t))) / t``, which falls towards the lowest r.

    Parameters
    ----------
    years, amounts
        When each cash flow falls, in years from now, and its size in real terms.
    growth, volatility
        Posterior draws of the *mean* and of the standard deviation of yearly log growth; not yearly outcomes.
    weights
        Probabilities, when the values of `growth` are a few judged cases and not draws.

    Examples
    --------
    >>> curves = discount([1, 100], [0, 1000], [0.01, 0.03], time_preference=0, elasticity=1, weights=[0.5, 0.5])
    >>> {name: round(value, 1) for name, value in curves.present_values.items()}
    {'ramsey': 135.3, 'declining': 208.8}
    """
    terms, flows = finite_vector(years, "years"), finite_vector(amounts, "amounts")
    if len(terms) != len(flows):
        raise InputError(f"there are {len(terms)} years and {len(flows)} amounts. Give one amount for each year.")
    if terms.min() < 0 or terms.max() > 1000:
        wrong = terms.min() if terms.min() < 0 else terms.max()
        raise InputError(f"years count from now, from 0 to 1,000, but one is {wrong:g}. Subtract the valuation year.")
    rates = _rates(growth, volatility, time_preference, elasticity)
    chances = np.full(len(rates), 1 / len(rates)) if weights is None else _checked_weights(weights, len(rates))
    rates, chances = rates[chances > 0], chances[chances > 0]
    mean = float(chances @ rates)
    lowest = rates.min()
    if -lowest * terms.max() > 500:
        raise InputError(f"a discount rate of {lowest:.0%} makes the present value overflow. Check growth's unit.")
    spot, effective = np.empty((2, len(terms)))
    for row, term in enumerate(terms):
        shares = chances * np.exp(-(rates - lowest) * term)
        spot[row] = lowest - np.log(shares.sum()) / term if term > 1e-9 else mean
        effective[row] = shares.sum() ** 2 / (shares @ shares)
    thin = terms[effective < min(_FEWEST_EFFECTIVE_DRAWS, len(rates) / 10)]
    notices = []
    if weights is None and len(thin):
        message = (
            f"From year {thin.min():g} the declining curve rests on fewer than {_FEWEST_EFFECTIVE_DRAWS} effective "
            "draws, those with the lowest growth. The true rate there may be far lower, and the present value far "
            "larger."
        )
        notices.append(Notice("discount-few-draws", message))
    return DiscountCurves(terms, flows, mean, spot, effective, tuple(notices))


def _rates(growth: ArrayLike, volatility: ArrayLike, time_preference: float, elasticity: float) -> Array:
    means, spreads = finite_vector(growth, "growth"), finite_vector(volatility, "volatility")
    if len(spreads) not in (1, len(means)):
        raise InputError(f"growth has {len(means)} values and volatility {len(spreads)}. Give one, or one for each.")
    # A posterior may have a few wild draws, but each of a few judged cases counts.
    if np.mean(np.abs(means) >= 0.25) > 0.05 or spreads.min() < 0 or np.median(spreads) >= 1:
        raise InputError("growth and its volatility must be yearly fractions, the latter 0 or more. Write 2% as 0.02.")
    if not 0 <= time_preference < 0.1:
        raise InputError(f"time_preference must be from 0 to below 0.1, but is {time_preference:g}. Write 1% as 0.01.")
    if not 0 <= elasticity < np.inf:
        raise InputError(f"elasticity must be 0 or more, but is {elasticity:g}. Values from 1 to 3 are usual.")
    return np.asarray(ramsey_rate(means, spreads, time_preference=time_preference, elasticity=elasticity))


def _checked_weights(weights: ArrayLike, count: int) -> Array:
    chances = finite_vector(weights, "weights")
    if len(chances) != count or chances.min() < 0 or abs(chances.sum() - 1) > 1e-6:
        raise InputError(f"weights must be {count} probabilities, one for each value of growth, that add to 1.")
    return chances / chances.sum()
