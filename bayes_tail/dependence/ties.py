"""The likelihood of ranks with a wide tie, such as the years without a loss.

At its average rank such a tie looks like a tight cluster, which overstates the dependence and favours whichever copula
clusters there. Here a tied observation counts by the copula's mass on the whole range of ranks that it could have.
That mass needs the copula itself, which PyTensor cannot differentiate, so it is tabulated once for both engines.
With more than two risks the likelihoods of all pairs are multiplied, which is consistent but not exact.
"""

from __future__ import annotations

import functools

import numpy as np
from scipy import special

from bayes_tail.dependence.families.elliptical import df_nodes, df_terms, to_series
from bayes_tail.dependence.families.family import CopulaFamily, Likelihood, pair_values, pairs_of
from bayes_tail.dependence.pairs import Pairs
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Parameters, quietly

_REACH = 11.0  # on the logit of the strength
_STEP = 0.25
_NODES = np.arange(-_REACH - 2 * _STEP, _REACH + 2.5 * _STEP, _STEP)
_DF_TERMS = 8
_NARROW = 0.02  # a tie over a smaller share of the ranks is as good as a point
_LEAST_MASS = 1e-14  # any less is lost to rounding among the four corners
_INSIDE = 1e-10


def tied_likelihood(family: CopulaFamily, pairs: Pairs) -> Likelihood:
    """The log likelihood of all the observations, as a function of the parameters."""
    every_pair = pairs_of(len(pairs.names))
    sums = [_table(family, pairs, pairs.ranks, list(pair)).sum(axis=-1, keepdims=True) for pair in every_pair]
    return functools.partial(_summed, family, len(pairs.names), _coefficients(np.array(sums)))


def _summed(family: CopulaFamily, dimension: int, coefficients: Array, xp: Namespace, parameters: Parameters) -> Array:
    features = xp.data("tied_likelihood", coefficients)
    return tied_log_densities(family, xp, features, dimension, parameters).sum(axis=-1)


def tied_features(family: CopulaFamily, pairs: Pairs, ranks: Array) -> Array:
    """As `family.features`, for points that are as coarse as the observations in `pairs`."""
    return _coefficients(np.array([_table(family, pairs, ranks, list(pair)) for pair in pairs_of(len(pairs.names))]))


def tied_log_densities(
    family: CopulaFamily, xp: Namespace, features: Array, dimension: int, parameters: Parameters
) -> Array:
    """For each pair and observation, a cubic B-spline in the strength times a Chebyshev series in 1 / df."""
    lower, upper = family.strengths(2)
    end = special.expit(-_REACH)
    series = np.zeros(())
    for number, value in enumerate(pair_values(family, parameters, dimension)):
        share = (family.strength(xp, value) - lower) / (upper - lower)
        share = xp.minimum(xp.maximum(share, end), 1 - end)
        terms = _spline_terms(xp, xp.log(share) - xp.log1p(-share))
        if xp.symbolic:  # elementwise, because a matrix product would pull BLAS into the compiled model
            series = series + (terms[:, None, None] * features[number]).sum(axis=0)
        else:
            series = series + np.tensordot(terms, features[number], 1)
    if family.has_df:
        series = series * df_terms(xp, parameters["df"], _DF_TERMS)[..., None]
    return series.sum(axis=-2)


def _spline_terms(xp: Namespace, line: Array) -> Array:
    """At a distance of d steps from its node, a cubic B-spline is ((2 - d)+^3 - 4 (1 - d)+^3) / 6."""
    distance = xp.abs(xp.across(line) - _NODES) / _STEP
    outer, inner = xp.maximum(2 - distance, 0), xp.maximum(1 - distance, 0)
    return (outer * outer * outer - 4 * inner * inner * inner) / 6


def _coefficients(tables: Array) -> Array:
    """Those that pass through `tables`, of shape (pairs, nodes, degrees of freedom, observations)."""
    splines = np.linalg.solve(_spline_terms(NUMPY, _NODES), tables.reshape(*tables.shape[:2], -1))
    return to_series(tables.shape[2]) @ splines.reshape(tables.shape)


def _table(family: CopulaFamily, pairs: Pairs, ranks: Array, pair: list[int]) -> Array:
    """The log density of one pair, of shape (nodes, degrees of freedom, observations)."""
    lower, upper = family.strengths(2)
    values = family.value(NUMPY, lower + (upper - lower) * special.expit(_NODES))
    every_df = list(df_nodes(_DF_TERMS)) if family.has_df else [None]
    bottoms, tops = pairs.ranges_holding(ranks)[:, :, pair]
    tied = (tops - bottoms > max(_NARROW, 1.5 / len(pairs))).any(axis=1)
    table = np.empty((len(values), len(every_df), len(ranks)))
    points = family.features(ranks[~tied][:, pair])
    with quietly():
        for column, df in enumerate(every_df):
            at = {family.parameter: values}
            if df is not None:
                at["df"] = np.full(len(values), df)
            table[:, column, ~tied] = family.log_densities(NUMPY, points, 2, at)
            table[:, column, tied] = _log_mean_densities(family, bottoms[tied], tops[tied], values, df)
    return table


def _log_mean_densities(family: CopulaFamily, bottoms: Array, tops: Array, values: Array, df: float | None) -> Array:
    """Over each rectangle: C(top, top) + C(bottom, bottom) - C(bottom, top) - C(top, bottom), divided by its area."""
    corners = np.hstack([bottoms, tops])[:, [2, 3, 0, 1, 0, 3, 2, 1]].reshape(-1, 2)
    distinct, places = np.unique(corners, axis=0, return_inverse=True)
    u, v = np.clip(distinct.T, _INSIDE, 1 - _INSIDE)
    masses = family.cdf(u, v, values[:, None], df)[:, places.reshape(-1, 4)] @ np.array([1.0, 1, -1, -1])
    return np.log(np.fmax(masses, _LEAST_MASS) / (tops - bottoms).prod(axis=1))
