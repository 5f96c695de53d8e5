"""What the fitted model says of other return periods, if one answer is exactly right."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayes_tail.capital.trial_fit import weighted_draws
from bayes_tail.core.seeds import generator
from bayes_tail.numerics.backend import Array, quietly
from bayes_tail.risks.base import Risk
from bayes_tail.risks.scenarios.updating import evenly_chosen

_DRAWS = 2000
_NEIGHBOURS = 100  # enough for a steady median, and few enough to lie near the answer


@dataclass(frozen=True, eq=False)
class FittedCurves:
    """Draws of the curve of return levels given the data alone. They are made once, so feedback needs no fit."""

    periods: Array
    losses: Array  # (periods, draws)
    medians: Array

    @classmethod
    def of(cls, risk: Risk, periods: Array, seed: int) -> FittedCurves | None:
        """None where a quick fit cannot be trusted."""
        drawn = weighted_draws(risk, seed)
        if drawn is None:
            return None
        parameters, weights = drawn
        chosen = evenly_chosen(generator(seed, "fitted curves"), weights / weights.sum(), _DRAWS)
        distribution = risk.target.distribution({name: values[chosen] for name, values in parameters.items()})
        with quietly():
            losses = np.array([distribution.isf(-np.log(period)) for period in periods])
            return cls(periods, losses, distribution.quantile(0.5))

    def through(self, period: float, loss: float) -> Array:
        """The median of the curves nearest to `loss` at `period`, each stretched about its median to meet it."""
        at_period = self.losses[self.periods == period][0]
        with quietly():
            stretch = (loss - self.medians) / (at_period - self.medians)
            nearest = np.argsort(np.abs(np.log(stretch)))[:_NEIGHBOURS]
            curves = self.medians + np.where(stretch > 0, stretch, np.nan) * (self.losses - self.medians)
        return np.median(curves[:, nearest], axis=1)
