"""A user's own estimators, measured on the same histories as the statements."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayes_tail.core.errors import InputError
from bayes_tail.data.terms import Terms
from bayes_tail.numerics.backend import Array

OwnEstimator = Callable[[Array, float], ArrayLike]
_LOSS_OF_EVERYTHING = 40.0  # minus a log return; what is left is below the rounding of a float


@dataclass(frozen=True, eq=False)
class OwnEstimators:
    """Functions of (history, level) that give a bound or an interval, all in the user's own terms."""

    functions: Mapping[str, OwnEstimator]
    terms: Terms
    level: float
    threshold: float | None  # the history holds the excesses over this, padded with zeros

    def estimates(self, history: Array, rng: np.random.Generator, codes: Collection[str]) -> dict[str, Array]:
        rows = [row if self.threshold is None else self.threshold + row[row > 0] for row in history]
        found = {}
        for name, function in self.functions.items():
            answers = [_attempt(function, self.terms.unlimited.from_loss(row), self.level) for row in rows]
            shapes = {answer.shape for answer in answers if not np.isnan(answer).all()} or {()}
            if shapes not in ({()}, {(2,)}):
                raise InputError(f"the estimator '{name}' must always give one number, or always a pair of limits.")
            (shape,) = shapes
            losses = self.terms.to_loss(np.array([np.broadcast_to(answer, shape) for answer in answers]))
            if self.terms.simple_returns:  # a bound of -100% or worse is never exceeded, which is no failure
                losses = np.minimum(losses, _LOSS_OF_EVERYTHING)
            found[name] = losses if losses.ndim == 1 else np.sort(losses, axis=1).T
        return found


def _attempt(function: OwnEstimator, history: Array, level: float) -> Array:
    try:
        return np.squeeze(np.asarray(function(history, level), dtype=float))
    except (ArithmeticError, ValueError, RuntimeError):  # a failed fit is counted; a mistake in the code is not hidden
        return np.array(np.nan)
