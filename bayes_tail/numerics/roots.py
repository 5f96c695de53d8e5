"""Roots of many decreasing functions at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bayes_tail.numerics.backend import Array, Numeric, quietly

_MOST_STEPS = 200
_MOST_DOUBLINGS = 14  # which reach 16,000 steps from the guess


def decreasing_root(
    function: Callable[[Array], Array], guess: Numeric, step: float = 0.25, tolerance: float = 1e-12
) -> Array:
    """The least x at which `function(x) <= 0`, element by element; infinite where no sign change is found.

    The function may jump, and may be infinite. Work on a scale where `step` is a modest move.
    """
    with quietly():
        low, high, at_low, at_high = _bracket(function, np.asarray(guess, dtype=float), step)
        found = (at_low > 0) & (at_high <= 0)
        missing = np.where(at_high > 0, np.inf, np.where(at_low <= 0, -np.inf, np.nan))
        return np.where(found, _narrow(function, low, high, at_low, at_high, ~found, tolerance), missing)


def _bracket(function: Callable[[Array], Array], guess: Array, step: float) -> tuple[Array, Array, Array, Array]:
    at_low = at_high = np.asarray(function(guess))
    low = high = np.broadcast_to(guess, at_low.shape)
    for _ in range(_MOST_DOUBLINGS):
        up, down = at_high > 0, at_low <= 0
        if not np.any(up | down):
            break
        trial = np.where(up, high + step, np.where(down, low - step, high))
        value = function(trial)
        low, high = np.where(up, high, np.where(down, trial, low)), np.where(down, low, trial)
        at_low, at_high = np.where(up, at_high, np.where(down, value, at_low)), np.where(down, at_low, value)
        step *= 2
    return low, high, at_low, at_high


def _narrow(
    function: Callable[[Array], Array],
    low: Array,
    high: Array,
    at_low: Array,
    at_high: Array,
    done: Array,
    tolerance: float,
) -> Array:
    """Anderson and Bjorck's (1973) false position, with a halving whenever the bracket has not shrunk for a while."""
    root, moved_low, earlier_width = high, np.zeros(low.shape, dtype=int), high - low
    for count in range(1, _MOST_STEPS):
        width = high - low
        trial = low + width * at_low / (at_low - at_high)
        slow = (count % 5 == 0) & (width > earlier_width / 4)
        trial = np.where((trial > low) & (trial < high) & ~slow, trial, low + width / 2)
        earlier_width = width if count % 5 == 0 else earlier_width
        value = function(trial)
        above = value > 0
        damping = 1 - value / np.where(above, at_low, at_high)
        damping = np.where(moved_low == np.where(above, 1, -1), np.where(damping > 0, damping, 0.5), 1.0)
        low, high = np.where(above, trial, low), np.where(above, high, trial)
        at_low, at_high = np.where(above, value, at_low * damping), np.where(above, at_high * damping, value)
        moved_low = np.where(above, 1, -1)
        hit = np.abs(value) < tolerance
        root = np.where(done, root, np.where(hit, trial, high))
        done = done | hit | np.isnan(value) | (high - low < 1e-14 * (1 + np.abs(high)))
        if np.all(done):
            break
    return root
