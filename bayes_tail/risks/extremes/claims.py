"""A history of losses as a threshold model sees it, and the model of one loss that is assembled from it."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from bayes_tail.core.errors import InputError
from bayes_tail.data.observations import Observations
from bayes_tail.data.terms import Terms
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.extremes.annual.splice import Body
from bayes_tail.risks.families.observations.observed import ObservedLosses

_SAME_EDGE = 1e-9  # an edge and a threshold are worked out separately, and may then differ by rounding


@dataclass(frozen=True, eq=False)
class Claims:
    """Each array has a value for each row of `series`, on the loss scale."""

    series: Observations
    terms: Terms
    losses: Array
    peaks: Array  # the losses after declustering
    limits: Array
    entries: Array  # the reporting thresholds
    counted: Array  # which losses the frequency counts, and the exceedance probability is a share of
    floor: float  # the lowest threshold
    intervals: ObservedLosses | None = None  # if the losses are rounded, banded or otherwise not exact

    @functools.cached_property
    def counted_in_order(self) -> Array:
        return np.sort(self.peaks[self.counted])

    def share_above(self, threshold: float) -> float:
        return float(np.mean(self.counted_in_order > threshold))

    def body_below(self, threshold: float) -> Body:
        """The counted losses up to the threshold, led by the floor if none is that low; or else the threshold alone."""
        ordered = self.counted_in_order
        lesser = ordered[: np.searchsorted(ordered, threshold, side="right")]
        if len(lesser) == 0:
            return Body(np.array([threshold]))
        return Body(np.insert(lesser, 0, self.floor) if lesser[0] > self.floor else lesser)

    def excesses_over(self, threshold: float, *, limited: bool) -> ObservedLosses:
        above = self.peaks > threshold
        self._refuse_unfit_tail(threshold, above)
        excesses = self.peaks[above] - threshold
        if self.intervals is not None:
            return self._intervals_over(threshold, above, self.intervals)
        entries = self.entries[above] - threshold
        truncation = np.where(entries > 0, entries, -np.inf) if np.any(entries > 0) else None
        if limited:
            return ObservedLosses.under_limits(excesses, self.limits[above] - threshold, truncation)
        return ObservedLosses(excesses, entries=truncation)

    def _intervals_over(self, threshold: float, above: Array, every: ObservedLosses) -> ObservedLosses:
        lower, upper = every.end("lower"), every.end("upper")
        slack = _SAME_EDGE * abs(threshold)
        if np.any(unknown := (lower < threshold - slack) & (upper > threshold + slack)):
            first, show = int(unknown.argmax()), self.terms.show_loss
            raise InputError(
                f"threshold: {self.series.place_of(first)} lies between {show(lower[first])} and "
                f"{show(upper[first])}, so it is not known whether it exceeded {show(threshold)}. Put "
                "the threshold where no band or interval crosses it."
            )
        if lower[above].max() <= upper[above].min():
            raise InputError("the observations above the threshold show no spread. Lower it, or give finer data.")
        taken, excesses = every.take(above), self.peaks[above] - threshold
        if taken.recording is not None:
            return ObservedLosses.recorded(excesses, taken.recording.over(threshold))
        entries = np.where(self.entries[above] > threshold, self.entries[above] - threshold, -np.inf)
        return ObservedLosses(excesses, (taken.end("lower") - threshold, taken.end("upper") - threshold), entries)

    def _refuse_unfit_tail(self, threshold: float, above: Array) -> None:
        show = self.terms.show_loss
        if not np.any(above & self.counted):
            worst = self.peaks[self.entries <= self.floor].max(initial=-math.inf)
            raise InputError(
                f"nothing is above the threshold of {show(threshold)}: the worst observation is "
                f"{show(worst)}. Choose a milder threshold."
            )
        if above.sum() > 1 and np.ptp(self.peaks[above]) == 0:
            raise InputError("the observations above the threshold are constant. Check the column, or lower it.")
        if np.any(unknown := (self.losses >= self.limits) & (self.losses <= threshold)):
            raise InputError(
                f"policy_limit: {self.series.place_of(int(unknown.argmax()))} stands at its limit, so it is not known "
                f"whether it exceeded the threshold. Set the threshold below {show(self.losses[unknown].min())}, or "
                "leave out the policies with such low limits."
            )
