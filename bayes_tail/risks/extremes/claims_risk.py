"""A history of losses as a threshold model sees it: limits, reporting thresholds, clusters and exposure time."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.schema import Keys
from bayes_tail.data.clusters import cluster_peaks
from bayes_tail.data.observations import Observations, listed
from bayes_tail.data.years import dates_for
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.base import Positive
from bayes_tail.risks.extremes.history_risk import HistoryRisk
from bayes_tail.risks.extremes.record import ObservedYears, Record, gap_notices, record_of
from bayes_tail.risks.extremes.revaluation import companion
from bayes_tail.risks.extremes.threshold_average import FEWEST_ABOVE, candidate_thresholds, lowest_threshold

_MOST_ROWS_LISTED = 1000
_ASSUMED_RUN = 3


class Decluster(Keys):
    """A cluster ends after `run` observations in a row at or below the threshold, or more than `days` without one."""

    run: int | None = Field(None, ge=1)
    days: float | None = Field(None, ge=0)

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        if (self.run is None) == (self.days is None):
            raise InputError("give exactly one of run and days, as in decluster = { run = 3 }.")
        return self


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ClaimsRisk(HistoryRisk):
    """`policy_limit` and `reporting_threshold` are each an amount or a column, in the money of the claim's own date."""

    threshold: float | Literal["auto"] | None = None
    thresholds: tuple[float, ...] | None = None
    decluster: Decluster | None = None
    policy_limit: Positive | str | None = None
    reporting_threshold: Positive | str | None = None
    observed_years: ObservedYears | None = None

    @classmethod
    def companion_columns(cls, keys: Mapping[str, Any]) -> tuple[str, ...]:
        named = [keys[key] for key in ("policy_limit", "reporting_threshold") if isinstance(keys.get(key), str)]
        return tuple(dict.fromkeys([*super().companion_columns(keys), *named]))

    # Thresholds

    @functools.cached_property
    def _stated_thresholds(self) -> Array:
        """On the loss scale, in rising order; empty if the data are to suggest them."""
        if self.threshold is None:
            raise InputError(
                f'the {self.model} model needs a threshold. Give the loss above which the tail starts, or "auto".'
            )
        if self.thresholds is not None and (self.threshold != "auto" or len(set(self.thresholds)) < 2):
            raise InputError('thresholds lists two or more candidates for threshold = "auto". Set both, or remove it.')
        stated = np.array(self.thresholds or () if self.threshold == "auto" else [self.threshold], dtype=float)
        losses = self.terms.to_loss(-np.abs(stated) if self.terms.compounding else stated)
        if np.isinf(losses).any():
            raise InputError("threshold: no return is below -100%. Give it as a fraction: -0.025 for a fall of 2.5%.")
        return np.unique(losses)

    @functools.cached_property
    def floor(self) -> float:
        """The lowest threshold, on the loss scale. Clusters are formed above it."""
        if len(self._stated_thresholds):
            return float(self._stated_thresholds[0])
        sparing = 1 if self.decluster is None else 1 + (self.decluster.run or _ASSUMED_RUN)
        return lowest_threshold(self.losses, sparing)

    @functools.cached_property
    def candidates(self) -> Array:
        """Every threshold that is fitted, on the loss scale."""
        if self.threshold != "auto":
            return self._stated_thresholds
        losses = self.peaks
        found = self._stated_thresholds if self.thresholds else candidate_thresholds(losses, self.floor)
        exact = losses[losses < self.limits]
        # A claim at its limit must lie above every candidate, or it is not known whether it exceeds.
        lowest_limit = losses[losses >= self.limits].min(initial=math.inf)
        usable = np.array([np.sum(exact > each) >= FEWEST_ABOVE and each < lowest_limit for each in found])
        if self.thresholds and not usable.all():
            raise InputError(
                f"thresholds: {self.terms.show_loss(found[~usable][0])} has fewer than {FEWEST_ABOVE} exact losses "
                "above it, or is not below every claim at its policy limit. Remove it."
            )
        if usable.sum() < 2:
            raise InputError('threshold = "auto" finds too few distinct large losses to compare. State a threshold.')
        return found[usable]

    # Limits and reporting thresholds

    def _amounts(self, key: str, series: Observations, absent: float) -> Array:
        """The key's amount for each claim, revalued as the claim is."""
        given = getattr(self, key)
        if given is None:
            return np.broadcast_to(absent, len(series))
        if self.values != "losses":
            raise InputError(f'{key} applies to claims, with values = "losses". Remove it.')
        amounts = companion(series, given, key) if isinstance(given, str) else np.full(len(series), given)
        return amounts * self.revaluation.factors(series) if self.revaluation else amounts

    @functools.cached_property
    def limits(self) -> Array:
        limits = self._amounts("policy_limit", self.series, math.inf)
        if np.any(beyond := self.losses > limits * (1 + 1e-9)):
            first = int(beyond.argmax())
            raise InputError(
                f"policy_limit: {self.series.place_of(first)} is {self.terms.show(self.losses[first])}, above its "
                f"limit of {self.terms.show(limits[first])}. Correct the claim or the limit."
            )
        return np.where(self.losses >= limits * (1 - 1e-9), self.losses, limits)

    @functools.cached_property
    def entries(self) -> Array:
        return self._amounts("reporting_threshold", self.series, -math.inf)

    def prepared(self, series: Observations) -> Observations:
        series = super().prepared(series)
        if self.reporting_threshold is None:
            return series
        entries, show = self._amounts("reporting_threshold", series, -math.inf), self.terms.show
        threshold = self._stated_thresholds.min(initial=math.inf)
        if entries.min() > threshold:
            raise InputError(
                f"the threshold of {show(threshold)} is below the reporting threshold of {show(entries.min())}, so "
                "the claims between them are unknown. Raise the threshold."
            )
        common = entries[entries <= threshold].max()
        dropped = series.values < np.maximum(entries, common) * (1 - 1e-12)
        if dropped.all():
            raise InputError("reporting_threshold: every claim is below it. Check its unit.")
        message = f"The figures are for claims of {show(common)} or more, the least that was reported throughout."
        if dropped.any():
            message += f" {dropped.sum():,} claims below that, or below their own reporting threshold, were set aside."
        rows = (np.arange(1, len(series) + 1) if series.rows is None else series.rows)[dropped][:_MOST_ROWS_LISTED]
        reasons = [(row, "below the reporting threshold") for row in rows.tolist()]
        notices = (*series.notices, Notice("truncated", message))
        return replace(series.take(~dropped), set_aside=(*series.set_aside, *reasons), notices=notices)

    # Clusters

    @functools.cached_property
    def peaks(self) -> Array:
        """The losses, with each exceedance that is not the peak of its cluster brought down to the floor."""
        if self.decluster is None:
            return self.losses
        times, run = None, self.decluster.run or self.decluster.days or 0
        if self.decluster.days is not None:
            dates = dates_for(self.series, "decluster.days")
            times = (dates - dates[0]) / np.timedelta64(1, "D")
        elif self.series.blanks:
            times = np.flatnonzero(~np.isnan(self.series.with_blanks())).astype(float)
        kept, peaks = cluster_peaks(self.losses, self.floor, run, times), np.minimum(self.losses, self.floor)
        peaks[kept] = self.losses[kept]
        return peaks

    # Exposure time

    @functools.cached_property
    def record(self) -> Record:
        """The time in which every loss above the threshold would have been seen."""
        if self.observations_per_year is None:
            record = record_of(self.whole_series, self.observed_years, self.first_month, self.window)
        elif self.observed_years is None:
            record = Record(None, np.array([self.count / self.observations_per_year]))
        else:
            raise InputError("observed_years and observations_per_year say the same thing. Keep one.")
        if not isinstance(self.reporting_threshold, float) or record.years is None or not self._has_yearly_index:
            return record
        assert self.revaluation is not None
        complete = self.reporting_threshold * self.revaluation.by_year(record.years) <= self.floor
        if complete.all():
            return record
        message = (
            f"In the {listed('year', record.years[~complete].tolist())}, the revalued reporting threshold is above the "
            "threshold. Those claims inform the sizes of losses, but not their number."
        )
        return replace(record.only(complete), notices=(*record.notices, Notice("incomplete-years", message)))

    @property
    def _has_yearly_index(self) -> bool:
        return self.revalue is not None and self.revalue.column is None

    @functools.cached_property
    def per_year(self) -> float | None:
        if self.observed_years is None and not (self._has_yearly_index and np.any(self.entries > self.floor)):
            return super().per_year
        rate = float(np.sum(self.record.cells(self.series) >= 0) / self.record.length)
        return 1.0 if math.isclose(rate, 1) else rate

    def notices(self, level: float) -> list[Notice]:
        found = super().notices(level)
        if self.basis != "observation":
            found += self.record.notices
        elif self.observed_years is None and self.observations_per_year is None and self.per_year != 1:
            found += gap_notices(self.series)
        if self.policy_limit is not None:
            message = (
                f"{np.sum(self.losses >= self.limits):,} claims stand at their policy limit, and count as at least "
                "that large. The figures are for losses before any limit, unless loss_cap sets one for the total."
            )
            found.append(Notice("censored", message))
        if self.decluster is not None:
            above, clusters = (int(np.sum(losses > self.floor)) for losses in (self.losses, self.peaks))
            message = (
                f"The {above:,} observations beyond {self.terms.show_loss(self.floor)} form {clusters:,} clusters (an "
                f"extremal index of {clusters / above:.2f}), and the tail is fitted to their peaks."
            )
            if self.basis == "observation":
                message += " The figures count clusters, so single observations pass them more often than stated."
            found.append(Notice("declustered", message))
        return found
