"""The tail of equally likely losses."""

from __future__ import annotations

import math

import numpy as np

from bayes_tail.core.errors import InputError
from bayes_tail.numerics.backend import Array
from bayes_tail.numerics.empirical import sample_quantile

FEWEST_IN_TAIL = 10


def tail_size(count: int, level: float) -> float:
    """Rounded, so that 1,000 losses at 99.5% have a tail of exactly 5."""
    return round(count * (1 - level), 6)


def require_tail(count: int, level: float, what: str, fewest: int = FEWEST_IN_TAIL) -> None:
    if not 0.5 <= level < 1:
        raise InputError(f"level must be at least 0.5 and below 1, but is {level:g}. Write 99.5% as 0.995.")
    if tail_size(count, level) < fewest:
        needed = math.ceil(round(fewest / (1 - level), 6))
        raise InputError(
            f"{count:,} {what} put only {tail_size(count, level):.3g} beyond the {100 * level:g}% point, too few for "
            f"the tail. Use at least {needed:,}, or a lower level."
        )


def value_at_risk(losses: Array, level: float) -> float:
    return float(sample_quantile(losses, level))


def tail_terms(losses: Array, level: float) -> Array:
    """``VaR + max(loss - VaR, 0) / (1 - level)``: their mean is the CTE, and their spread gives its standard error."""
    threshold = value_at_risk(losses, level)
    return threshold + np.maximum(losses - threshold, 0) / (1 - level)
