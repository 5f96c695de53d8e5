"""Whether a short series, such as one figure for each year, drifts."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from bayes_tail.explore.clustering import autocorrelation
from bayes_tail.explore.findings import Trend
from bayes_tail.numerics.backend import Array


def mann_kendall(times: Array, series: Array) -> Trend:
    """Kendall's tau against time, with a two-sided test.

    Runs of good and bad years mimic a trend, so the variance is multiplied by (1 + r) / (1 - r), where r is the lag-1
    autocorrelation of the ranks about the line, corrected for its bias, if that is positive.

    Examples
    --------
    >>> mann_kendall(np.arange(8.0), np.array([1, 3, 2, 5, 4, 7, 6, 9.0])).slope
    1.0
    """
    from scipy import stats

    if np.ptp(series) == 0:
        return Trend(slope=0.0, intercept=series[0], tau=0.0, p_value=1.0)
    slope, intercept, *_ = stats.theilslopes(series, times, method="joint")
    tau, p_value = stats.kendalltau(times, series, method="asymptotic")
    memory = float(np.nan_to_num(autocorrelation(stats.rankdata(series - slope * times), 1)[0]))
    memory = min(max(memory + (1 + 3 * memory) / len(series), 0.0), 0.9)
    score = special.ndtri(p_value / 2) * math.sqrt((1 - memory) / (1 + memory))
    return Trend(slope=slope, intercept=intercept, tau=tau, p_value=2 * special.ndtr(score))
