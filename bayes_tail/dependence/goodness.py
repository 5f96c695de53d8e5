"""How well a copula describes paired observations."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayes_tail.dependence.correlation import as_matrix, is_consistent, nearest
from bayes_tail.dependence.family import CopulaFamily, correlation_names, pair_values, pairs_of
from bayes_tail.dependence.pairs import Pairs, kendall_taus
from bayes_tail.numerics.backend import Array, Parameters

_EXACT_UP_TO, _GRID = 120, 32
_SURVIVALS = np.array([0.5, 0.4, 0.3, 0.2, 0.15, 0.1, 0.07, 0.05, 0.03, 0.02, 0.01, 0.005])
_FEWEST_IN_TAIL = 4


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
) -> dict[str, Any]:
    """The sum of squared gaps between the empirical and the fitted copula, over the observations of every pair.

    The p-value is by the parametric bootstrap of Genest, Remillard and Beaudoin (2009). The data and each replicate
    are fitted alike, by Kendall's tau with `df` held, and replicates are given the ties of the data. Long series are
    compared on a grid.
    """
    count, dimension = pairs.ranks.shape
    fitted = {name: np.atleast_1d(value) for name, value in from_taus(family, pairs.taus, df, shared).items()}
    sampler, ordered = family.sampler(fitted, dimension), np.sort(pairs.ranks, axis=0)
    cells = count + 1 if count <= _EXACT_UP_TO else _GRID
    taus, places = [pairs.taus], [_cells(pairs.ranks, cells)]
    for _ in range(replicates):
        ranks = np.empty_like(ordered)
        np.put_along_axis(ranks, sampler.scores(rng, np.zeros(1, dtype=int), count)[:, 0].T.argsort(axis=0), ordered, 0)
        taus.append(kendall_taus(ranks))
        places.append(_cells(ranks, cells))
    values = pair_values(family, from_taus(family, np.array(taus).T, df, shared), dimension)
    statistics = sum(
        _distances(family, [place[:, list(pair)] for place in places], cells, value, df)
        for pair, value in zip(pairs_of(dimension), values, strict=True)
    )
    beyond = np.sum(np.asarray(statistics)[1:] >= np.asarray(statistics)[0])
    statistic = float(np.asarray(statistics)[0])
    return {"statistic": statistic, "p_value": float(beyond + 1) / (replicates + 1), "replicates": replicates}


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
    owner, (first, second) = np.concatenate(sample_of), np.divmod(np.concatenate(corners), cells)
    gaps = np.concatenate(empirical) - family.cdf(edges[first], edges[second], values[owner], df)
    return np.bincount(owner, np.concatenate(weights) * gaps**2)


def tail_survivals(pairs: Pairs | None) -> Array:
    """The tail probabilities at which joint tails are shown: as far out as the data can speak."""
    return _SURVIVALS if pairs is None else _SURVIVALS[: max(3, np.sum(len(pairs) * _SURVIVALS >= _FEWEST_IN_TAIL))]


def joint_tail_frequency(pairs: Pairs, pair: tuple[int, int], survivals: Array) -> dict[str, list[float]]:
    """How often one loss was in its worst share when the other was, with Wilson's 95% limits.

    NaN where the border of that share lies inside a wide tie, so that the data cannot say which losses pass it.
    """
    bottoms, tops = (ends[:, list(pair)][pairs.in_wide_tie[:, list(pair)]][:, None] for ends in pairs.rank_ranges)
    unknown = ((bottoms + 1e-9 < 1 - survivals) & (1 - survivals < tops - 1e-9)).any(axis=0)
    beyond = pairs.ranks[:, list(pair), None] > 1 - survivals
    trials = np.maximum(beyond.sum(axis=0).mean(axis=0), 1)
    share = np.where(unknown, np.nan, beyond.all(axis=1).sum(axis=0) / trials)
    pull = 1.96**2 / trials
    centre, half = (share + pull / 2) / (1 + pull), np.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return {"observed": share.tolist(), "lower": (centre - half).tolist(), "upper": (centre + half).tolist()}
