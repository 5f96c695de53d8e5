"""The long-run mean of a series, which figures over several steps use in the place of `loc`.

GARCH's likelihood weights each observation by 1 / its variance, and a Student-t's discounts large ones. So `loc` is the
centre of a calm step. Where losses gather in turbulent times or are skewed, it is far from the mean of the history,
and a year multiplies the gap by its number of steps. The plain mean has no such bias, whatever the shocks are, so the
long-run mean is learnt from that:

    its posterior  =  the prior of loc  x  normal(the plain mean, its standard error)

Each draw's mean has the same rank in that distribution as its `loc` has in its own. So it is a smooth function of the
parameters: every engine and stored posterior has it, and credible and profile intervals carry its uncertainty.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_tail.numerics.backend import NUMPY, Array, quietly
from bayes_tail.risks.series.priors import AnyPrior, ends_of

_SCORES = np.linspace(-5, 5, 201)  # normal scores of the ranks that are matched
_REACH = 40.0  # standard errors, beyond which a normal density is zero in double precision
_NEGLIGIBLE = 25.0  # a fall in log density that is well beyond the last of those ranks
_CELLS = 4000


class MeanEstimate(NamedTuple):
    """What the data alone say of a mean."""

    value: float
    error: float


@dataclass(frozen=True, eq=False)
class LongRunMean:
    """Straight lines through pairs of a loc and its long-run mean. Beyond them, their difference stays the same."""

    locs: Array
    means: Array
    ends: tuple[float, float]  # of the prior

    @classmethod
    def linear(cls, weighted: MeanEstimate, plain: MeanEstimate, prior: AnyPrior) -> LongRunMean:
        """For a flat prior: it is as many errors from the `plain` mean as loc is from the `weighted` one."""
        reach = np.array([-_REACH, _REACH])
        return cls(weighted.value + reach * weighted.error, plain.value + reach * plain.error, ends_of(prior))

    @classmethod
    def under(cls, weighted: MeanEstimate, plain: MeanEstimate, prior: AnyPrior) -> LongRunMean:
        """For any other prior, which is combined with each of the two estimates in turn."""
        return cls(_posterior_quantiles(prior, weighted), _posterior_quantiles(prior, plain), ends_of(prior))

    def at(self, loc: Array) -> Array:
        return np.clip(loc + np.interp(loc, self.locs, self.means - self.locs), *self.ends)


def _posterior_quantiles(prior: AnyPrior, estimate: MeanEstimate) -> Array:
    """The quantiles at `_SCORES` of the prior times the estimate's normal likelihood, by the midpoint rule."""

    def log_densities(edges: Array) -> Array:
        middles = (edges[1:] + edges[:-1]) / 2
        with quietly():
            found = prior.logpdf(NUMPY, middles) - ((middles - estimate.value) / estimate.error) ** 2 / 2
        return found - found.max()

    # Either of the two may be far the narrower, and where they conflict the posterior lies between them.
    nearest = np.clip(estimate.value, *ends_of(prior))
    marks = nearest + estimate.error * np.linspace(-_REACH, _REACH, _CELLS)
    if prior.is_proper:
        marks = np.append(marks, prior.ppf(special.ndtr(_SCORES)))
    marks = np.unique(np.append(marks, np.linspace(marks.min(), marks.max(), _CELLS)).clip(*ends_of(prior)))
    kept = np.flatnonzero(log_densities(marks) > -_NEGLIGIBLE)
    marks = marks[kept[0] : kept[-1] + 2]
    edges = np.union1d(marks, np.linspace(marks[0], marks[-1], _CELLS))
    below = np.append(0.0, np.cumsum(np.exp(log_densities(edges)) * np.diff(edges)))
    return np.interp(special.ndtr(_SCORES), below / below[-1], edges)
