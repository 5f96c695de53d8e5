"""How well a copula describes paired observations."""

from __future__ import annotations

import numpy as np

from bayes_tail.dependence.families.correlation import as_matrix, is_consistent, nearest
from bayes_tail.dependence.families.family import CopulaFamily, correlation_names, pair_values, pairs_of
from bayes_tail.dependence.pairs import Pairs, kendall_taus
from bayes_tail.dependence.results import CopulaFitTest
from bayes_tail.numerics.backend import Array, Parameters

_EXACT_UP_TO = 120  # observations; a longer series is compared on a grid
_GRID = 32


def from_taus(family: CopulaFamily, taus: Array, df: float | None, shared: bool) -> Parameters:
    """The parameters that invert Kendall's tau, which is of shape (pairs, ...). `df` is passed through."""
    dimension = as_matrix(list(taus)).shape[-1]
    parameters: Parameters = {"df": np.full(taus.shape[1:], df)} if family.has_df else {}
    if shared or not family.pairwise or dimension == 2:
        return {family.parameter: family.matching("kendall", taus.mean(axis=0), dimension)} | parameters
    values = family.matching("kendall", taus)
    if taus.ndim == 1 and not is_consistent(as_matrix(values)):
        values = nearest(as_matrix(values))[np.triu_indices(dimension, 1)]
    return dict(zip(correlation_names(dimension), values, strict=True)) | parameters


def cramer_von_mises(
    family: CopulaFamily, pairs: Pairs, df: float | None, shared: bool, rng: np.random.Generator, replicates: int
) -> CopulaFitTest:
    """The sum of squared gaps between the empirical and the fitted copula, over the observations of every pair.

    The p-value is by the parametric bootstrap of Genest, Remillard and Beaudoin (2009). The data and each replicate
    are fitted alike, by Kendall's tau with `df` held, and replicates are given the ties of the data. Long series are
    compared on a grid.
    """
    count, dimension = pairs.ranks.shape
    fitted = {name: np.atleast_1d(value) for name, value in from_taus(family, pairs.taus, df, shared).items()}
    sampler = family.sampler(fitted, dimension)
    ordered = np.sort(pairs.ranks, axis=0)
    cells = count + 1 if count <= _EXACT_UP_TO else _GRID
    taus = [pairs.taus]
    places = [_cells(pairs.ranks, cells)]
    for _ in range(replicates):
        ranks = np.empty_like(ordered)
        scores = sampler.scores(rng, np.zeros(1, dtype=int), count)[:, 0].T
        np.put_along_axis(ranks, scores.argsort(axis=0), ordered, 0)
        taus.append(kendall_taus(ranks))
        places.append(_cells(ranks, cells))
    values = pair_values(family, from_taus(family, np.array(taus).T, df, shared), dimension)
    statistics = np.zeros(1 + replicates)  # the data's, then each replicate's
    for pair, value in zip(pairs_of(dimension), values, strict=True):
        statistics += _distances(family, [place[:, list(pair)] for place in places], cells, value, df)
    p_value = np.mean(statistics >= statistics[0])
    return CopulaFitTest(statistic=statistics[0], p_value=p_value, replicates=replicates)


def _cells(ranks: Array, cells: int) -> Array:
    return (np.ceil(ranks * cells - 1e-9) - 1).astype(np.uint8)


def _distances(family: CopulaFamily, samples: list[Array], cells: int, values: Array, df: float | None) -> Array:
    edges = np.minimum(np.arange(1, cells + 1) / cells, 1 - 1e-9)
    sample_of, corners, weights, empirical = [], [], [], []
    for number, sample in enumerate(samples):
        counts = np.bincount(sample[:, 0].astype(int) * cells + sample[:, 1], minlength=cells**2)
        held = np.flatnonzero(counts)
        empirical.append(counts.reshape(cells, cells).cumsum(axis=0).cumsum(axis=1).ravel()[held] / len(sample))
        sample_of.append(np.full(len(held), number))
        corners.append(held)
        weights.append(counts[held])
    owner = np.concatenate(sample_of)
    first, second = np.divmod(np.concatenate(corners), cells)
    gaps = np.concatenate(empirical) - family.cdf(edges[first], edges[second], values[owner], df)
    return np.bincount(owner, np.concatenate(weights) * gaps**2)
