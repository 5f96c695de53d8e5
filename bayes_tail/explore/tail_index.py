"""How heavy a tail is, from its order statistics. `worst_first` is the losses in falling order."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from bayes_tail.numerics.backend import Array, quietly

_TOP_SHARE = 0.025
_LONGEST_SIMULATED, _SIMULATIONS = 1000, 999


def _log_excess_moments(worst_first: Array, counts: Array) -> tuple[Array, Array]:
    with quietly():
        logs = np.log(worst_first[: np.max(counts) + 1] / worst_first[0])
        base = logs[counts]
        mean = np.cumsum(logs)[counts - 1] / counts
        square = np.cumsum(logs**2)[counts - 1] / counts
        positive = worst_first[counts] > 0
        return np.where(positive, mean - base, np.nan), np.where(positive, square - 2 * base * mean + base**2, np.nan)


def hill(worst_first: Array, counts: Array) -> Array:
    """Hill's estimate of the shape from the k worst losses: the mean of log(L[i] / L[k+1]) over i <= k.

    It assumes a positive shape, and is NaN where L[k+1] is not above 0.

    Examples
    --------
    >>> round(float(hill(np.exp([3.0, 2.0, 1.0]), 2)), 3)
    1.5
    """
    return _log_excess_moments(worst_first, counts)[0]


def moment(worst_first: Array, counts: Array) -> Array:
    """The estimate of Dekkers, Einmahl and de Haan, for a shape of any sign: M1 + 1 - 1 / (2 (1 - M1^2 / M2)).

    M1 and M2 are the mean and the mean square of Hill's logarithms.
    """
    first, second = _log_excess_moments(worst_first, counts)
    with quietly():
        spread = 1 - first**2 / second
        return np.where(spread > 1e-9, first + 1 - 0.5 / spread, np.nan)


def pickands(worst_first: Array, counts: Array) -> Array:
    """Pickands' estimate from the k worst losses: log2((L[m] - L[2m]) / (L[2m] - L[4m])), with m = floor(k / 4)."""
    quarter = np.asarray(counts) // 4
    top, middle, low = (worst_first[times * quarter - 1] for times in (1, 2, 4))
    with quietly():
        return np.where((top > middle) & (middle > low), np.log2((top - middle) / (middle - low)), np.nan)


def power_law(worst_first: Array, *, weighted: bool = False) -> tuple[float, float]:
    """The index a and the constant c in log(rank) = c - a log(loss), by least squares. The shape is 1 / a.

    The variance of the logarithm of an order statistic falls as 1 / rank, so `weighted` weighs each by its rank.

    Examples
    --------
    >>> round(power_law(np.arange(1, 50) ** -0.5)[0], 6)
    2.0
    """
    if len(worst_first) < 3 or not worst_first[0] > worst_first[-1] > 0:
        return math.nan, math.nan
    ranks = np.arange(1, len(worst_first) + 1)
    weights = ranks if weighted else None
    logs = np.log(worst_first)
    (variance, covariance), _ = np.cov(logs, np.log(ranks), aweights=weights)
    index = -covariance / variance
    return float(index), float(np.average(np.log(ranks) + index * logs, weights=weights))


def mean_excess(worst_first: Array, thresholds: Array) -> tuple[Array, Array]:
    """The mean of (loss - u) over the losses strictly above each threshold u, and its standard error.

    Examples
    --------
    >>> mean_excess(np.array([9.0, 5.0, 1.0]), np.array([1.0]))[0].tolist()
    [6.0]
    """
    centre = np.min(thresholds)
    counts = np.searchsorted(-worst_first, -thresholds)
    shifted = worst_first - centre
    with quietly():
        mean, square = (np.append(0, np.cumsum(shifted**power))[counts] / counts for power in (1, 2))
        return mean + centre - thresholds, np.sqrt(np.maximum(square - mean**2, 0) / (counts - 1))


def normal_scores(ranks: Array, count: int) -> tuple[Array, Array, Array]:
    """The median and the central 95% of the standard normal order statistic of each rank, the worst being 1."""
    middle, low, high = (-special.ndtri(special.betaincinv(ranks, count + 1 - ranks, p)) for p in (0.5, 0.975, 0.025))
    return middle, low, high


def _top_distance(losses: Array) -> Array:
    top = max(1, round(_TOP_SHARE * losses.shape[-1]))
    worst = np.partition(losses, -top, axis=-1)[..., -top:]
    return (worst.mean(axis=-1) - losses.mean(axis=-1)) / losses.std(axis=-1, ddof=1)


def beyond_normal(losses: Array, rng: np.random.Generator) -> tuple[float, float, float]:
    """How many standard deviations the worst 2.5% lie above the mean, what a normal sample would show, and the
    chance that it would show as many. Only the bad side counts.
    """
    simulated = min(len(losses), _LONGEST_SIMULATED)
    null = _top_distance(rng.standard_normal((_SIMULATIONS, simulated)))
    ratio = simulated / len(losses)
    # In a longer sample the bias shrinks as 1 / n and the noise as its root.
    limit = math.exp(-(special.ndtri(_TOP_SHARE) ** 2) / 2) / math.sqrt(2 * math.pi) / _TOP_SHARE
    null = limit + ratio * (null.mean() - limit) + math.sqrt(ratio) * (null - null.mean())
    seen = float(_top_distance(losses))
    return seen, float(null.mean()), simulated_p(null >= seen)


def simulated_p(as_extreme: Array) -> float:
    """The p-value of a Monte Carlo test, in which the data count as one more simulation."""
    return (1 + int(np.sum(as_extreme))) / (1 + len(as_extreme))
