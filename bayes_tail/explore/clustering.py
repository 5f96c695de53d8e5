"""Whether losses, in their order of time, depend on those before them."""

from __future__ import annotations

import math

import numpy as np
from scipy import fft, special

from bayes_tail.data.clusters import cluster_peaks
from bayes_tail.explore.tail_index import simulated_p
from bayes_tail.numerics.backend import Array, quietly

_SIMULATIONS = 499


def autocorrelation(series: Array, lags: int) -> Array:
    """At the lags 1 to `lags`, with the usual divisor of the whole sum of squares; NaN for a constant series.

    Examples
    --------
    >>> autocorrelation(np.array([1.0, -1, 1, -1]), 2).round(2).tolist()
    [-0.75, 0.5]
    """
    length = fft.next_fast_len(len(series) + lags, real=True)
    products = fft.irfft(np.abs(fft.rfft(series - series.mean(), length)) ** 2, length)
    return products[1 : lags + 1] / products[0] if np.ptp(series) > 0 else np.full(lags, np.nan)


def ljung_box(correlations: Array, count: int) -> float:
    """The p-value of n (n + 2) sum(r[k]^2 / (n - k)) against chi-square."""
    statistic = count * (count + 2) * np.sum(correlations**2 / (count - np.arange(1, len(correlations) + 1)))
    return float(special.chdtrc(len(correlations), statistic))


def _from_waits(waits: Array) -> Array:
    with quietly():
        short = 2 * waits.mean(axis=-1) ** 2 / (waits**2).mean(axis=-1)
        unbiased = 2 * (waits - 1).mean(axis=-1) ** 2 / ((waits - 1) * (waits - 2)).mean(axis=-1)
    return np.where(waits.max(axis=-1) > 2, unbiased, short)


def _waits(losses: Array, threshold: float) -> Array:
    return np.diff(np.flatnonzero(losses > threshold)).astype(float)


def intervals_index(losses: Array, threshold: float) -> float:
    """Ferro and Segers' extremal index, from the waits T between exceedances: 2 E[T - 1]^2 / E[(T - 1)(T - 2)].

    It is at most 1, which means no clustering. Its inverse is the mean number of exceedances in a cluster.
    """
    waits = _waits(losses, threshold)
    return min(1.0, float(_from_waits(waits))) if len(waits) else math.nan


def intervals_p_value(losses: Array, threshold: float, rng: np.random.Generator) -> float:
    """The chance of so low an index if as many exceedances fell at random."""
    waits = _waits(losses, threshold)
    if len(waits) < 2:
        return math.nan
    places = (np.sort(rng.choice(len(losses), len(waits) + 1, replace=False)) for _ in range(_SIMULATIONS))
    null = np.array([_from_waits(np.diff(each).astype(float)) for each in places])
    return simulated_p(null <= _from_waits(waits))


def runs_index(losses: Array, threshold: float, run: int) -> float:
    """Clusters over exceedances, where `run` observations in a row that do not exceed end a cluster.

    Examples
    --------
    >>> runs_index(np.array([5, 7, 0, 6, 0, 0, 9.0]), threshold=4, run=2)
    0.5
    """
    count = int(np.sum(losses > threshold))
    return len(cluster_peaks(losses, threshold, run)) / count if count else math.nan


def implied_run(losses: Array, threshold: float) -> int:
    """The run length that leaves as many clusters as the intervals estimate implies."""
    waits = np.sort(_waits(losses, threshold))[::-1]
    if len(waits) == 0:
        return 1
    clusters = math.floor(intervals_index(losses, threshold) * (len(waits) + 1))
    return int(waits[np.clip(clusters - 1, 0, len(waits) - 1)])


def dispersion(counts: Array) -> tuple[float, float]:
    """The variance of counts over their mean, and the chance that Poisson counts would vary as much."""
    if len(counts) < 3 or not counts.any():
        return math.nan, math.nan
    ratio = float(counts.var(ddof=1) / counts.mean())
    return ratio, float(special.chdtrc(len(counts) - 1, ratio * (len(counts) - 1)))
