"""The inverse gamma prior on a variance that meets a best estimate and a bound."""

from __future__ import annotations

import numpy as np
from scipy import special

from bayes_tail.numerics.backend import Array
from bayes_tail.numerics.roots import decreasing_root


def through_median(best: float, bound: float, confidence: float) -> tuple[float, float]:
    """(alpha, beta) with the median at the variance `best` and the `confidence` point at `bound`."""

    def gap(log_alpha: Array) -> Array:
        alpha = np.exp(log_alpha)
        return np.log(special.gammainccinv(alpha, 0.5) / special.gammainccinv(alpha, confidence) * best / bound)

    alpha = float(np.exp(decreasing_root(gap, 1.0)))
    return alpha, best * float(special.gammainccinv(alpha, 0.5))


def widest_about_mean(confidence: float) -> tuple[float, float]:
    """The alpha at which the `confidence` point is the greatest multiple of the mean, and that multiple."""
    alphas = 1 + np.exp(np.linspace(-7, 9, 8001))
    multiples = _multiple_of_mean(alphas, confidence)
    return float(alphas[multiples.argmax()]), float(multiples.max())


def through_mean(best: float, bound: float, confidence: float) -> tuple[float, float] | None:
    """As `through_median` with `best` as the mean: the larger alpha of the two that fit, or None if none does."""
    turning_alpha, greatest = widest_about_mean(confidence)
    if bound / best > greatest:
        return None

    def gap(log_excess: Array) -> Array:
        return np.log(_multiple_of_mean(turning_alpha + np.exp(log_excess), confidence) * best / bound)

    alpha = turning_alpha + float(np.exp(decreasing_root(gap, 0.0)))
    return alpha, best * (alpha - 1)


def _multiple_of_mean(alpha: Array, confidence: float) -> Array:
    return (alpha - 1) / special.gammainccinv(alpha, confidence)
