"""The greatest loss of a year."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayes_tail.distributions.distribution import Distribution
from bayes_tail.numerics.backend import Array, Numeric, quietly
from bayes_tail.risks.extremes.annual.counts import Counts


@dataclass(frozen=True, eq=False)
class MaximumDistribution(Distribution):
    """P(maximum > x) = 1 - E[(1 - S(x))^N], where S is the survival function of one of the N counted losses.

    Only losses above some floor are counted. The observed ones below it, `lesser`, raise S above 1 in their proportion,
    which gives the mild years a distribution too. A year with no loss at all has the maximum `least`.
    """

    counts: Counts
    severity: Distribution
    lesser: Array  # in rising order
    counted: int  # how many losses were seen above the floor
    least: float

    def logsf(self, loss: Numeric) -> Array:
        beyond = len(self.lesser) - np.searchsorted(self.lesser, loss, side="right")
        with quietly():
            share = np.exp(self.severity.logsf(loss)) + beyond / self.counted
            return np.where(loss < self.least, 0.0, np.log(self.counts.chance_of_any(share)))

    def isf(self, log_survival: Numeric) -> Array:
        with quietly():
            share = self.counts.share_for(np.exp(log_survival))
            counted = self.severity.isf(np.minimum(np.log(share), 0.0))
            if np.all(share < 1):
                return counted
            beyond = np.clip(np.nan_to_num((share - 1) * self.counted), 0, len(self.lesser)).astype(int)
        return np.where(share >= 1, np.append(self.lesser[::-1], self.least)[beyond], counted)

    @property
    def tail_index(self) -> Array:
        return self.severity.tail_index
