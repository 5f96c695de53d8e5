"""From a risk's keys to what is known about each of its observations, and to what the reader is told of that."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.schema import Keys
from bayes_tail.data.observations import Observations
from bayes_tail.data.rounding import snapped
from bayes_tail.data.terms import Terms
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.families.covariates import companion
from bayes_tail.risks.families.observations.banded import ends_of_bands, shared_edges
from bayes_tail.risks.families.observations.historic import HistoricPeriod
from bayes_tail.risks.families.observations.observed import ObservedLosses
from bayes_tail.risks.families.observations.recording import ON_THE_GRID, Ends, Recording

OBSERVATION_KEYS = (
    "policy_limit",
    "reporting_threshold",
    "rounded_to",
    "bands",
    "intervals",
    "historic",
    "low_outlier_threshold",
    "zero_mass",
)
_CLASHES = {
    "bands": (
        "policy_limit",
        "rounded_to",
        "intervals",
        "historic",
        "low_outlier_threshold",
        "zero_mass",
        "revalue",
        "covariates",
        "blocks",
        "decluster",
    ),
    "intervals": ("policy_limit", "rounded_to", "zero_mass"),
    "historic": ("reporting_threshold", "zero_mass", "covariates"),
    "zero_mass": ("reporting_threshold", "low_outlier_threshold", "covariates"),
}
_VALUES = {"rounded_to": ("losses", "gains", "log-returns"), "historic": ("losses", "gains", "log-returns", "returns")}
_MOST_ROWS_LISTED = 1000


class Intervals(Keys):
    """The columns between which each loss is known to lie. They are equal for a loss that is known exactly."""

    lower: str
    upper: str


def refuse_clashes(given: list[str], values: str) -> None:
    """`given` are the keys that the risk has set."""
    for key in given:
        if clashing := [other for other in _CLASHES.get(key, ()) if other in given]:
            raise InputError(f"{key} cannot be used with {clashing[0]}. Remove one of them.")
        if key in OBSERVATION_KEYS and values not in _VALUES.get(key, ("losses",)):
            raise InputError(f'{key} applies to claims and other amounts, with values = "losses". Remove it.')


@dataclass(frozen=True, eq=False, kw_only=True)
class Knowledge:
    """The first three are each an amount or the name of a column, in the money of the row's own date."""

    policy_limit: float | str | None
    reporting_threshold: float | str | None
    rounded_to: float | str | None
    every_band: Array | None  # the labels of the whole table, also of the bands that hold no loss
    intervals: Intervals | None
    low_outlier_threshold: float | None
    zero_mass: bool
    terms: Terms
    revaluing: Callable[[Observations], Array] | None  # gives each row's factor

    @property
    def has_intervals(self) -> bool:
        return self.rounded_to is not None or self.every_band is not None or self.intervals is not None

    def obscuring_key(self, series: Observations) -> str | None:
        """A key under which the recorded values are not the outcomes that the model predicts, if there is one."""
        entries = self.entries(series)
        obscures = {
            "policy_limit": np.any(series.values >= self.limits(series)),
            "a reporting_threshold that varies": np.any(entries != entries[0]),
            "bands": self.every_band is not None,
            "intervals": self.intervals is not None,
        }
        return next((key for key, is_so in obscures.items() if is_so), None)

    # One array for each key

    def _amounts(self, key: str, given: float | str | None, series: Observations, absent: float) -> Array:
        """The key's amount for each row, revalued as the row is. `absent` stands for no amount, and for a blank."""
        if given is None:
            return np.broadcast_to(absent, len(series))
        amounts = companion(series, given, key, blank=absent) if isinstance(given, str) else np.full(len(series), given)
        return amounts * self.revaluing(series) if self.revaluing else amounts

    def limits(self, series: Observations) -> Array:
        claims, limits = series.values, self._amounts("policy_limit", self.policy_limit, series, math.inf)
        if self.policy_limit is None:
            return limits
        limits = np.where(np.isfinite(limits), snapped(np.where(np.isfinite(limits), limits, claims), claims), limits)
        if np.any(beyond := claims > limits):
            first = int(beyond.argmax())
            raise InputError(
                f"policy_limit: {series.place_of(first)} is {self.terms.show(claims[first])}, above its "
                f"limit of {self.terms.show(limits[first])}. Correct the claim or the limit."
            )
        return limits

    def entries(self, series: Observations) -> Array:
        return self._amounts("reporting_threshold", self.reporting_threshold, series, -math.inf)

    def steps(self, series: Observations) -> Array:
        steps = self._amounts("rounded_to", self.rounded_to, series, 0.0)
        if self.rounded_to is None:
            return steps
        multiples = series.values / np.where(steps > 0, steps, np.inf)
        is_off = np.abs(multiples - multiples.round()) > ON_THE_GRID * (1 + ON_THE_GRID * np.abs(multiples))
        if np.any(is_odd := (steps < 0) | (is_off & (series.values < self.limits(series)))):
            first = int(is_odd.argmax())
            raise InputError(
                f"rounded_to: {series.place_of(first)} is {series.values[first]:.10g}, which is no multiple of "
                f"{steps[first]:g}. Correct it, or name a column that holds each row's step, with 0 for an exact value."
            )
        return steps

    def _stated_ends(self, series: Observations) -> Ends | None:
        """Of intervals that follow no rule by which a simulated loss could be recorded."""
        if self.every_band is not None and shared_edges(self.every_band) is None:
            return ends_of_bands(np.asarray(series.bands), self.every_band)
        if self.intervals is None:
            return None
        lower = self._amounts("intervals.lower", self.intervals.lower, series, -math.inf)
        upper = self._amounts("intervals.upper", self.intervals.upper, series, math.inf)
        if np.any(is_odd := (series.values < lower) | (series.values > upper) | (np.isinf(lower) & np.isinf(upper))):
            first = int(is_odd.argmax())
            raise InputError(
                f"intervals: {series.place_of(first)} is {series.values[first]:g}, and its interval runs from "
                f"{lower[first]:g} to {upper[first]:g}. Give an interval that holds the value and has an end."
            )
        return lower, upper

    # The observations

    def recording(self, series: Observations) -> Recording:
        floor = -math.inf if self.low_outlier_threshold is None else self.low_outlier_threshold
        edges = None if self.every_band is None else shared_edges(self.every_band)
        parts = self.entries(series), self.limits(series), np.broadcast_to(floor, len(series)), self.steps(series)
        return Recording(*parts, edges, skips_zeros=self.zero_mass)

    def observed(self, series: Observations, historic: HistoricPeriod | None = None) -> ObservedLosses:
        """The years of a historic period that have no row come last."""
        losses, recording, stated = self.terms.sign * series.values, self.recording(series), self._stated_ends(series)
        if historic is not None:
            rows = np.append(np.arange(len(series)), np.zeros(historic.absent, dtype=int))
            is_absent = np.arange(len(rows)) >= len(series)
            recording = recording.take(rows)
            floors = np.where(is_absent | historic.rows[rows], historic.threshold, -np.inf)
            recording = replace(recording, floors=np.maximum(recording.floors, floors))
            losses = np.where(is_absent, -np.inf, losses[rows])
            stated = stated and (stated[0][rows], stated[1][rows])
        values = recording.hiding_low_values(losses)
        if stated is None:
            return ObservedLosses.recorded(values, recording)
        return ObservedLosses(values, recording.ends_of(values, stated), recording.entries)

    def unreported(self, series: Observations, entries: Array) -> Array:
        """Which rows lie wholly below these reporting thresholds."""
        if not self.has_intervals:
            return series.values < snapped(np.where(np.isfinite(entries), entries, series.values), series.values)
        upper = self.recording(series).ends_of(series.values, self._stated_ends(series))[1]
        return (upper <= entries) & (series.values < entries)

    def without(self, series: Observations, unreported: Array, message: str) -> Observations:
        """The series less the rows that are `unreported`, which are listed, and with a notice."""
        if unreported.all():
            raise InputError("reporting_threshold: every claim is below it. Check its unit.")
        rows = np.arange(1, len(series) + 1) if series.rows is None else series.rows
        listed = np.unique(rows[unreported])[:_MOST_ROWS_LISTED].tolist()
        set_aside = (*series.set_aside, *((row, "below the reporting threshold") for row in listed))
        notices = (*series.notices, Notice("truncated", message))
        return replace(series.take(~unreported), set_aside=set_aside, notices=notices)

    def reported(self, series: Observations) -> Observations:
        """For a model of every loss, which allows for each row's own reporting threshold."""
        entries = self.entries(series)
        unreported = self.unreported(series, entries)
        lowest = entries[~unreported].min(initial=math.inf)
        if lowest > 0:
            message = (
                f"The figures are for a reported loss: one above {self.terms.show(lowest)}, the "
                f"{'lowest ' if np.any(entries != lowest) else ''}reporting threshold. The parameters are those of all "
                "losses, from the ground up, and say little about the smaller ones, which were never seen."
            )
        else:
            message = "Some rows have no reporting threshold, so the figures are for any loss, from the ground up."
        if unreported.any():
            message += f" Claims below their own reporting threshold were set aside: {unreported.sum():,}."
        return self.without(series, unreported, message)

    # Notices

    def notices(self, series: Observations) -> list[Notice]:
        found, show = [], self.terms.show
        if capped := int(np.sum(series.values >= self.limits(series))):
            who = "1 claim stands at its" if capped == 1 else f"{capped:,} claims stand at their"
            message = (
                f"{who} policy limit, and count{'s' if capped == 1 else ''} as at least that large. The figures are "
                "for losses before any limit, unless another key caps them."
            )
            found.append(Notice("censored", message))
        if self.rounded_to is not None:
            step = f"its step in '{self.rounded_to}'" if isinstance(self.rounded_to, str) else f"{self.rounded_to:g}"
            message = (
                f"Each value is rounded to {step}, and counts as lying within half of that of the true one. The "
                "figures are for unrounded values. The tests of fit need exact values, and are left out."
            )
            found.append(Notice("rounded", message))
        if self.every_band is not None:
            found += self._band_notices(series, self.every_band)
        if self._stated_ends(series) is not None:
            message = (
                "Each loss counts as lying anywhere in its interval. The intervals follow no rule that a simulation "
                "could repeat, so the predictive checks, the tests of fit and the plots against the data are left out."
            )
            found.append(Notice("intervals", message))
        if self.low_outlier_threshold is not None and (low := int(np.sum(series.values < self.low_outlier_threshold))):
            message = (
                f"Of the {len(series):,} observations, {low:,} count{'s' if low == 1 else ''} only as being below "
                f"{show(self.low_outlier_threshold)}. The model says nothing of use about losses that small, and the "
                "tests of fit are left out."
            )
            found.append(Notice("low-outliers-censored", message))
        if self.zero_mass and (zeros := int(np.sum(series.values == 0))):
            message = (
                f"No loss at all was seen in {zeros:,} of the {len(series):,} observations. The family is fitted to "
                "the rest, and the figures allow for the chance of no loss."
            )
            found.append(Notice("zero-mass", message))
        elif self.zero_mass:
            message = "zero_mass is set, but no observation is 0. A year without a loss needs a row of its own, with 0."
            found.append(Notice("no-zeros", message))
        return found

    def _band_notices(self, series: Observations, every: Array) -> list[Notice]:
        lower, upper = ends_of_bands(every, every)
        show, edges = self.terms.show, np.unique([lower, upper])
        edges = edges[np.isfinite(edges)]
        message = (
            f"The data are counts of {len(series):,} losses in {len(np.unique(every))} bands, with edges from "
            f"{show(edges[0])} to {show(edges[-1])}. The tests of fit need exact values, and are left out."
        )
        found = [Notice("banded", message)]
        if lower.min() > 1 and self.reporting_threshold is None:
            message = (
                f"The first band starts at {show(lower.min())}, and the model takes it that no loss was smaller. If "
                f"smaller ones were not counted, set reporting_threshold = {lower.min():.10g}."
            )
            found.append(Notice("looks-truncated", message))
        return found
