"""The likelihood of ranks with a wide tie, such as the years without a loss.

At its average rank such a tie looks like a tight cluster, which overstates the dependence and favours whichever copula
clusters there. Here a tied observation counts by the copula's mass on the whole range of ranks that it could have.
That mass needs the copula itself, which PyTensor cannot differentiate, so it is tabulated once for both engines.
With more than two risks the likelihoods of all pairs are multiplied, which is consistent but not exact.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_tail.dependence.elliptical import df_nodes, df_terms, to_series
from bayes_tail.dependence.family import CopulaFamily, pair_values, pairs_of
from bayes_tail.dependence.pairs import Pairs
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Parameters, quietly

_REACH, _STEP = 11.0, 0.25  # on the logit of the strength
_NODES = np.arange(-_REACH - 2 * _STEP, _REACH + 2.5 * _STEP, _STEP)
_DF_TERMS = 8
_NARROW = 0.02  # a tie over a smaller share of the ranks is as good as a point
_LEAST_MASS, _INSIDE = 1e-14, 1e-10


@dataclass(frozen=True, eq=False)
class TiedLikelihood:
    """For each pair, a cubic B-spline in the strength, times a Chebyshev series in 1 / df."""

    family: CopulaFamily
    dimension: int
    coefficients: Array  # (pairs, nodes, terms)

    @classmethod
    def of(cls, family: CopulaFamily, pairs: Pairs) -> TiedLikelihood:
        lower, upper = family.strengths(2)
        values = family.value(NUMPY, lower + (upper - lower) * special.expit(_NODES))
        every_df = df_nodes(_DF_TERMS) if family.has_df else [None]
        with quietly():
            tables = np.array(
                [_table(family, pairs, list(pair), values, every_df) for pair in pairs_of(len(pairs.names))]
            )
        splines = np.linalg.solve(_spline_terms(NUMPY, _NODES), tables)
        return cls(family, len(pairs.names), splines @ to_series(len(every_df)).T)

    def __call__(self, xp: Namespace, parameters: Parameters) -> Array:
        (lower, upper), end = self.family.strengths(2), special.expit(-_REACH)
        coefficients, series = xp.data("tied_likelihood", self.coefficients), 0.0
        for number, value in enumerate(pair_values(self.family, parameters, self.dimension)):
            share = xp.minimum(xp.maximum((self.family.strength(xp, value) - lower) / (upper - lower), end), 1 - end)
            terms = _spline_terms(xp, xp.log(share) - xp.log1p(-share))
            table = coefficients[number]
            # Elementwise, because a matrix product would pull BLAS into the compiled model.
            series = series + ((terms[:, None] * table).sum(axis=0) if xp.symbolic else terms @ table)
        return (series * (df_terms(xp, parameters["df"], _DF_TERMS) if self.family.has_df else np.ones(1))).sum(axis=-1)


def _spline_terms(xp: Namespace, line: Array) -> Array:
    distance = xp.abs(xp.across(line) - _NODES) / _STEP
    outer, inner = xp.maximum(2 - distance, 0), xp.maximum(1 - distance, 0)
    return (outer * outer * outer - 4 * inner * inner * inner) / 6


def _table(family: CopulaFamily, pairs: Pairs, pair: list[int], values: Array, every_df: Array) -> Array:
    """The log likelihood of one pair, of shape (values, degrees of freedom)."""
    bottoms, tops = (ends[:, pair] for ends in pairs.rank_ranges)
    tied = (tops - bottoms > max(_NARROW, 1.5 / len(pairs))).any(axis=1)
    table = np.zeros((len(values), len(every_df)))
    if not tied.all():
        points = family.prepare(pairs.ranks[~tied][:, pair])
        for column, df in enumerate(every_df):
            at = {family.parameter: values} | ({"df": np.full(len(values), df)} if family.has_df else {})
            table[:, column] += family.log_likelihood(NUMPY, points, at)
    if tied.any():
        cells, counts = np.unique(np.hstack([bottoms, tops])[tied], axis=0, return_counts=True)
        corners, places = np.unique(cells[:, [2, 3, 0, 1, 0, 3, 2, 1]].reshape(-1, 2), axis=0, return_inverse=True)
        u, v = np.clip(corners.T, _INSIDE, 1 - _INSIDE)
        areas = (cells[:, 2:] - cells[:, :2]).prod(axis=1)
        for column, df in enumerate(every_df):
            masses = family.cdf(u, v, values[:, None], df)[:, places.reshape(-1, 4)] @ np.array([1.0, 1, -1, -1])
            table[:, column] += np.log(np.fmax(masses, _LEAST_MASS) / areas) @ counts
    return table
