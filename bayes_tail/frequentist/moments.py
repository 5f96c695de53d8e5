"""Estimates that match moments or L-moments, for any family. The family's own are found by quadrature.

A summary has five rows: the mean, a spread, and the ratios for variation, skewness and kurtosis. The shapes are those
at which the family's ratios equal the sample's; then scale = the ratio of the spreads, and loc matches the means.
L-moments, and their unbiased estimates, are those of Hosking (1990), L-moments: analysis and estimation of
distributions using linear combinations of order statistics.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Mapping
from typing import Literal

import numpy as np

from bayes_tail.distributions.family import Family, QuantileFormula, Shape, shapes_in, standard
from bayes_tail.numerics.backend import NUMPY, Array, Numeric, Parameters, quietly
from bayes_tail.numerics.optimiser import newton_maximise
from bayes_tail.numerics.transforms import into_interval
from bayes_tail.risks.families.target import FamilyTarget

MomentMethod = Literal["moments", "l-moments"]
MOMENT_METHODS: tuple[MomentMethod, ...] = ("moments", "l-moments")
_MEAN, _SPREAD, _VARIATION, _SKEWNESS, _KURTOSIS = range(5)  # a ratio's row is also the order of moment that it needs

# The double exponential rule of Takahasi and Mori (1974) over the survival probability, which copes with the pole at
# each end. It reaches probabilities of 1e-150.
_STEP = 0.12
_NODES = np.arange(-5.4, 5.41, _STEP)
_LOG_SURVIVAL = -NUMPY.softplus(np.pi * np.sinh(_NODES))
_LOG_CDF = _LOG_SURVIVAL[::-1]
_WEIGHTS = _STEP * np.pi * np.cosh(_NODES) * np.exp(_LOG_SURVIVAL + _LOG_CDF)

_LEGENDRE = np.array([[1, 0, 0, 0], [-1, 2, 0, 0], [1, -6, 6, 0], [-1, 12, -30, 20]])
_SAFE_SHARE = 0.95  # of the tail index at which a moment becomes infinite; nearer to it the rule loses accuracy

# One shape is read from a table. It is coarser where each quantile is a search.
_TABLE_SIZE = 600
_SLOW_TABLE_SIZE = 240
_SYMMETRIC_BELOW = 1e-6  # a skewness this small is the rule's error, and the shape is told by the kurtosis

# Two shapes are searched for, from the best of these pairs of coordinates.
_STARTS = np.array(list(itertools.product((-1.5, -0.5, 0.3), (-3.0, -1.5, 0.0)))).T
_MISS_WEIGHT = 1e4  # makes the squared miss of the order of a log likelihood, which the optimiser expects
_MATCHED = -1e-4  # so the ratios are matched to 1e-4


def match_moments(target: FamilyTarget, method: MomentMethod) -> Parameters:
    """Parameters for each history; NaN where the family cannot reach the sample's moments within its bounds."""
    target = target.classical()  # which has no drift
    family = target.family
    fixed = tuple(sorted(target.fixed.items()))
    free = tuple((shape, *target.ranges[shape.name]) for shape in family.shapes if shape.name not in target.fixed)
    if len(free) > 2:  # a summary has too few ratios
        return {name: np.full(target.histories, np.nan) for name in target.priors}
    with quietly():
        seen = _sample_summary(np.atleast_2d(target.ordered), family.anchor == "origin", method)
        solve = _two_shapes if len(free) == 2 else _one_shape
        shapes, mean, spread = solve(family, free, fixed, method, seen)
        scale = seen[_MEAN] / mean if family.anchor == "origin" else seen[_SPREAD] / spread
        scale = target.fixed.get("scale", scale)
        if method == "moments" and "loc" in target.fixed and "scale" not in target.fixed:
            squares = (np.atleast_2d(target.history) - target.loc_sign * target.fixed["loc"]) ** 2
            scale = np.sqrt(squares.mean(axis=-1)) / np.hypot(mean, spread)
        found = {"loc": target.loc_sign * (seen[_MEAN] - scale * mean), "scale": scale, **shapes, **dict(fixed)}
    found |= target.derived(NUMPY)
    outside = np.zeros(seen[_MEAN].shape, dtype=bool)
    for name in {"loc", "scale"} & target.ranges.keys():
        lower, upper = target.ranges[name]
        outside |= (found[name] < lower) | (found[name] > upper)
    return {name: np.where(outside, np.nan, found[name]) for name in target.priors}


def _sample_summary(ordered: Array, positive: bool, method: MomentMethod) -> Array:
    """Zeros pad samples of positive losses."""
    present = ordered > 0 if positive else np.ones(ordered.shape, dtype=bool)
    count, rank = present.sum(axis=-1, keepdims=True), np.cumsum(present, axis=-1) - 1
    if method == "moments":
        summary = _ordinary(ordered, present / count)
        summary[_SPREAD] *= np.sqrt(count / (count - 1))[:, 0]
        return _with_variation(summary)
    falling = itertools.accumulate(
        ((rank - k) / (count - 1 - k) for k in range(3)), np.multiply, initial=present / count
    )
    return _with_variation(_linear(np.array([(weights * ordered).sum(axis=-1) for weights in falling])))


def _family_summary(family: Family, shapes: Parameters, method: MomentMethod) -> Array:
    quantiles = standard(family, *map(NUMPY.across, shapes_in(family, shapes))).isf(_LOG_SURVIVAL)
    quantiles = np.atleast_2d(np.where(np.abs(quantiles) < 1e300, quantiles, 0))
    if method == "moments":
        return _with_variation(_ordinary(quantiles, _WEIGHTS))
    return _with_variation(_linear(np.array([quantiles @ (_WEIGHTS * np.exp(k * _LOG_CDF)) for k in range(4)])))


def _ordinary(values: Array, weights: Array) -> Array:
    mean = (values * weights).sum(axis=-1)
    centred = values - mean[..., None]
    second_terms = centred * weights * centred  # weighted first, because a far quantile's own powers overflow
    third_terms = second_terms * centred
    second, third, fourth = (terms.sum(axis=-1) for terms in (second_terms, third_terms, third_terms * centred))
    return np.array([mean, np.sqrt(second), third / second**1.5, fourth / second**2])


def _linear(probability_weighted: Array) -> Array:
    # Each L-moment is the sum, over a row, of the shifted Legendre coefficients times the weighted moments.
    first, second, third, fourth = (sum(map(np.multiply, row, probability_weighted)) for row in _LEGENDRE)
    return np.array([first, second, third / second, fourth / second])


def _with_variation(summary: Array) -> Array:
    return np.array([summary[0], summary[1], summary[1] / summary[0], summary[2], summary[3]])


def _finite_up_to(ratio: int, method: MomentMethod) -> float:
    """Ratios 2, 3 and 4 need ordinary moments of that order, and every L-moment needs the mean."""
    return _SAFE_SHARE / (ratio if method == "moments" else 1)


Free = tuple[tuple[Shape, float, float], ...]
Fixed = tuple[tuple[str, float], ...]


def _as_parameters(fixed: Fixed) -> Parameters:
    return {name: np.asarray(value) for name, value in fixed}


@functools.lru_cache(maxsize=64)
def _table(
    family: Family, free: Free, fixed: Fixed, method: MomentMethod
) -> tuple[int, Array, Array, tuple[bool, bool]]:
    """The ratio that tells the shape, shapes in the order of that ratio, their summaries, and whether an estimate may
    rest on each end."""
    ((shape, lower, upper),) = free
    size = _TABLE_SIZE if isinstance(family, QuantileFormula) else _SLOW_TABLE_SIZE
    grid = into_interval(NUMPY, np.sinh(np.linspace(-3, 3, size)), lower, upper)[0]
    shapes = _as_parameters(fixed) | {shape.name: grid}
    summaries = _family_summary(family, shapes, method)
    if family.anchor == "origin":
        ratio = _VARIATION
    else:
        ratio = _SKEWNESS if np.nanmedian(np.abs(summaries[_SKEWNESS])) > _SYMMETRIC_BELOW else _KURTOSIS
    usable = np.broadcast_to(family.tail_index(*shapes_in(family, shapes)) < _finite_up_to(ratio, method), grid.shape)
    rests = tuple(bool(usable[end]) and not shape.singular_ends for end in (0, -1))
    order = 1 if summaries[ratio][usable][-1] > summaries[ratio][usable][0] else -1
    return (
        ratio,
        _finer(grid[usable][::order]),
        _finer(summaries[:, usable][:, ::order]),
        (rests[::order][0], rests[::order][1]),
    )


def _finer(table: Array) -> Array:
    """Sixteen times as many columns, by cubic interpolation, so that straight lines between them lose nothing."""
    places = np.arange(0, table.shape[-1] - 1, 1 / 16)
    first = np.clip(places.astype(int) - 1, 0, table.shape[-1] - 4)
    weights = (math.prod((places - first - j) / (i - j) for j in range(4) if j != i) for i in range(4))
    return np.sum([weight * table[..., first + i] for i, weight in enumerate(weights)], axis=0)


def _one_shape(
    family: Family, free: Free, fixed: Fixed, method: MomentMethod, seen: Array
) -> tuple[Mapping[str, Numeric], Numeric, Numeric]:
    if not free:
        mean, spread = _family_summary(family, _as_parameters(fixed), method)[:2, 0]
        finite = family.tail_index(*shapes_in(family, _as_parameters(fixed))) < _finite_up_to(_VARIATION, method)
        return {}, mean if finite else np.nan, spread if finite else np.nan
    try:
        ratio, grid, summaries, rests = _table(family, free, fixed, method)
    except IndexError:  # no shape in the range has the moments that are needed
        return {free[0][0].name: np.nan}, np.nan, np.nan
    left, right = (None if rest else np.nan for rest in rests)
    shape, mean, spread = (np.interp(seen[ratio], summaries[ratio], x, left, right) for x in (grid, *summaries[:2]))
    return {free[0][0].name: shape}, mean, spread


def _two_shapes(
    family: Family, free: Free, fixed: Fixed, method: MomentMethod, seen: Array
) -> tuple[Parameters, Array, Array]:
    ratios = [_VARIATION, _SKEWNESS] if family.anchor == "origin" else [_SKEWNESS, _KURTOSIS]

    def shapes_at(points: Array) -> Parameters:
        pairs = zip(points, free, strict=True)
        shapes = {shape.name: into_interval(NUMPY, point, lower, upper)[0] for point, (shape, lower, upper) in pairs}
        return _as_parameters(fixed) | shapes

    def closeness(points: Array, rows: Array) -> Array:
        shapes = shapes_at(points)
        misses = np.arcsinh(_family_summary(family, shapes, method)[ratios]) - np.arcsinh(seen[ratios][:, None, rows])
        finite = family.tail_index(*shapes_in(family, shapes)) < _finite_up_to(ratios[1], method)
        return np.where(finite, -_MISS_WEIGHT * (misses**2).sum(axis=0), -np.inf)

    every = np.arange(seen.shape[1])
    best = np.nan_to_num(closeness(_STARTS[:, :, None], every), nan=-np.inf).argmax(axis=0)
    peak = newton_maximise(closeness, _STARTS[:, best], tolerance=1e-8, most_steps=40)
    shapes = shapes_at(np.where(peak.height > _MATCHED, peak.point, np.nan))
    mean, spread = _family_summary(family, shapes, method)[:2]
    return shapes, np.where(spread > 0, mean, np.nan), np.where(spread > 0, spread, np.nan)
