"""Checks on the arrays and risks that the balance-sheet tools are given."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from bayes_tail.core.errors import InputError
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.base import Risk


def finite_array(values: ArrayLike, name: str) -> Array:
    """`values` as floats, with at least one dimension and no gaps."""
    try:
        array = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, in rows of equal length.") from None
    if array.size == 0:
        raise InputError(f"{name} is empty. Give at least one number.")
    if not np.isfinite(array).all():
        position = int(np.argmin(np.isfinite(array).ravel())) + 1
        raise InputError(f"{name}: value {position} is missing or infinite. Give a finite number.")
    return array


def finite_vector(values: ArrayLike, name: str) -> Array:
    array = finite_array(values, name)
    if array.ndim != 1:
        raise InputError(f"{name} must be one column of numbers, but has the shape {array.shape}.")
    return array


def require_returns(risk: Risk, per_year: int) -> None:
    """Refuse a risk whose parameters are not known to be those of log returns over the right period."""
    period = "monthly" if per_year == 12 else "yearly"
    if not risk.terms.compounding:
        raise InputError(f"'{risk.name}' models {risk.values}. Set its values to returns, log-returns or prices.")
    if risk.per_year is None:
        raise InputError(
            f"'{risk.name}' must be {period}, and has no dates to show that it is. Name its date column, or set "
            f"observations_per_year = {per_year}."
        )
    if risk.per_year != per_year:
        raise InputError(f"'{risk.name}' has {risk.per_year:.3g} observations a year. Fit it to {period} data.")
