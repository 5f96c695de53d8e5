"""The observed share of losses that reach each size, where not every observation is an exact value.

In both products, one more is at risk than was seen. A plain sample then has the usual positions, rank / (n + 1).
"""

from __future__ import annotations

import numpy as np

from bayes_tail.numerics.backend import Array
from bayes_tail.risks.families.observations.recording import Recording


def kaplan_meier(values: Array, is_closed: Array, entries: Array) -> Array:
    """For the closed values in rising order: the product of 1 - 1 / (at risk + 1) (Kaplan and Meier, 1958).

    The other values are only lower bounds. A loss is at risk from its entry on, and tied losses leave one by one.
    """
    closed = np.sort(values[is_closed])
    entered = np.searchsorted(np.sort(np.minimum(entries, values)), closed, side="right")
    left = np.arange(len(closed)) + np.searchsorted(np.sort(values[~is_closed]), closed)
    return np.cumprod(1 - 1 / (entered - left + 1))


def _from_the_top(values: Array, is_low: Array) -> Array:
    """The same product, run downwards, for the values that are not `is_low`: only an upper bound is known of those."""
    known = np.sort(values[~is_low])
    at_or_below = np.arange(1, len(known) + 1) + np.searchsorted(np.sort(values[is_low]), known, side="right")
    return 1 - np.cumprod(1 - 1 / (at_or_below[::-1] + 1))[::-1]


def observed_tail(values: Array, recording: Recording) -> tuple[Array, Array] | None:
    """Losses in rising order, and the share of outcomes that reach each; None if the data give no such estimate.

    A band or a rounding interval has one point, at its lower end, since only there is the share known.
    """
    lower, upper = recording.ends_of(values)
    is_low, is_closed = values < recording.floors - recording.steps / 2, np.isfinite(upper)
    if np.ptp(recording.steps) > 0:  # the intervals overlap
        return None
    if recording.gauged.all():
        shown, shares = is_closed, kaplan_meier(values, is_closed, recording.entries)
    elif is_closed.all() and np.all(recording.entries == recording.entries[0]):
        shown, shares = ~is_low, _from_the_top(values, is_low)
    else:
        return None
    order = np.flatnonzero(shown)[np.argsort(values[shown])]
    kept = np.isfinite(lower[order]) & ~is_low[order]
    kept[1:] &= (np.diff(values[order]) > 0) | (lower == upper)[order[1:]]
    return (lower[order][kept], shares[kept]) if kept.any() else None
