"""Claims year by year, and the model of a year that is assembled from them and the model of one loss."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.data.observations import listed
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.extremes.annual_target import MaximumTarget
from bayes_tail.risks.extremes.claims import Claims
from bayes_tail.risks.extremes.frequency import FrequencyModel, FrequencyTarget, next_year
from bayes_tail.risks.extremes.history.record import ObservedTime
from bayes_tail.risks.extremes.threshold_average import AveragedTarget
from bayes_tail.risks.extremes.threshold_target import ThresholdTarget
from bayes_tail.risks.extremes.total_belief import TotalSetting, total_distribution
from bayes_tail.risks.extremes.total_target import TotalTarget

_FEWEST_POINTS = 512  # of the Fourier transform
_MOST_GROWTH = 1000  # of exposure in a year; more is surely an amount of money, or another unit
_MOST_LARGE_LOSSES = 20_000  # in a year of a total, whose check simulates each of them for 1,000 years


@dataclass(frozen=True, eq=False)
class ClaimYears:
    claims: Claims
    record: ObservedTime
    model: FrequencyModel
    past_exposure: Mapping[int, float] | None
    future_exposure: float | None
    cap: float  # on each loss in a total

    @functools.cached_property
    def volumes(self) -> tuple[Array, float]:
        """The exposure of each past year and of next year, over that of the last past year."""
        past, future = self._volumes()
        if not 1 / _MOST_GROWTH**2 <= future <= _MOST_GROWTH:
            unit = "in the unit of past_exposure" if self.past_exposure else "as a multiple, such as 1.1"
            raise InputError(
                f"future_exposure makes next year {future:,.6g} times the size of the last. Give it {unit}"
                f"{'' if self.past_exposure else ', or give past_exposure in the same unit'}."
            )
        return past, future

    def _volumes(self) -> tuple[Array, float]:
        years, stated = self.record.years, self.past_exposure
        if stated is None:
            return np.ones(len(self.record.shares)), self.future_exposure or 1.0
        if years is None:
            raise InputError("past_exposure needs dated losses, and observed_years, if given, as a list of years.")
        if absent := sorted(set(years.tolist()) - set(stated)):
            raise InputError(f"past_exposure: there is no figure for the {listed('year', absent)}. Add it.")
        past = np.array([stated[year] for year in years.tolist()])
        return past / past[-1], (self.future_exposure or past[-1]) / past[-1]

    @functools.cached_property
    def counts(self) -> Array:
        claims = self.claims
        if np.any(self.record.cells(claims.series)[claims.entries > claims.floor] >= 0):
            raise InputError(
                "reporting_threshold: some lie above the threshold, so the yearly number of losses is unknown. Raise "
                f"the threshold to {claims.terms.show(claims.entries.max())} or more."
            )
        return self.record.tally(claims.series, claims.counted.astype(float))

    @functools.cached_property
    def frequency(self) -> FrequencyTarget:
        return self.model.target(self.counts, self.record, self.volumes[0])

    @property
    def expected_count(self) -> float:
        past, future = self.volumes
        return float(self.counts.sum() / (self.record.shares @ past) * future)

    def notices(self, *, has_every_year: bool) -> list[Notice]:
        """Of the figures in `past_exposure` that go unused. A window leaves years out on purpose."""
        years, stated = self.record.years, self.past_exposure
        if stated is None or years is None or not has_every_year:
            return []
        unused, following = sorted(set(stated) - set(years.tolist())), int(years[-1]) + 1
        if stated.get(following) == self.future_exposure:
            unused = [year for year in unused if year != following]
        if not unused:
            return []
        message = f"past_exposure is not used for the {listed('year', unused)}, outside the record of losses."
        if following in unused and self.future_exposure is None:
            message += (
                f" The figures are for the exposure of {years[-1]}. If {following} is the year to predict, set "
                f"future_exposure = {stated[following]:.10g}."
            )
        if unused != [following]:
            message += " If a past year was observed and had no loss, list it in observed_years."
        return [Notice("unused-exposure", message)]

    def _refuse_too_many_large_losses(self) -> None:
        large = self.expected_count * self.claims.share_above(self.claims.floor)
        if self.volumes[1] > 1 and large > _MOST_LARGE_LOSSES:
            raise InputError(
                f"future_exposure gives about {large:,.0f} losses a year above the threshold, and a total can hold "
                f"{_MOST_LARGE_LOSSES:,}. Check it, or raise the threshold."
            )

    # Past years

    @property
    def _no_loss(self) -> float:
        return min(0.0, float(self.claims.losses.min()), self.claims.floor)

    def totals(self) -> tuple[Array, Array] | None:
        return self._whole_years(self.record.tally(self.claims.series, np.minimum(self.claims.losses, self.cap)))

    def maxima(self) -> tuple[Array, Array] | None:
        cells = self.record.cells(self.claims.series)
        maxima = np.full(len(self.record.shares), self._no_loss)
        np.maximum.at(maxima, cells[cells >= 0], self.claims.losses[cells >= 0])
        return self._whole_years(maxima)

    def _whole_years(self, outcomes: Array) -> tuple[Array, Array] | None:
        """Each whole year and its outcome; None if the losses are not dated, or are known only by their bands."""
        if (intervals := self.claims.intervals) and not (intervals.recording and intervals.recording.edges is None):
            return None
        whole = self.record.shares == 1
        return None if self.record.years is None else (self.record.years[whole], outcomes[whole])

    def _like_next_year(self, past_years: tuple[Array, Array] | None, *, has_covariates: bool) -> Array | None:
        past, future = self.volumes
        unchanged = future == 1 and np.all(past == 1) and not has_covariates
        uncensored = np.all(self.claims.losses < self.claims.limits)
        return past_years[1] if past_years and unchanged and uncensored else None

    # Next year

    def maximum_target(self, severity: ThresholdTarget | AveragedTarget, *, has_covariates: bool) -> MaximumTarget:
        claims = self.claims
        mild = ~claims.counted & (claims.losses <= claims.floor) & (claims.entries <= claims.floor)
        return MaximumTarget(
            severity,
            self.frequency,
            self.volumes[1],
            self._like_next_year(self.maxima(), has_covariates=has_covariates),
            lesser=np.sort(claims.losses[mild]),
            counted=int(claims.counted.sum()),
            least=self._no_loss,
        )

    def total_target(self, severity: ThresholdTarget | AveragedTarget, *, has_covariates: bool) -> TotalTarget:
        self._refuse_too_many_large_losses()
        capped, count = np.minimum(self.claims.counted_in_order, self.cap), self.expected_count
        return TotalTarget(
            severity,
            self.frequency,
            self.volumes[1],
            self._like_next_year(self.totals(), has_covariates=has_covariates),
            usual=(count * capped.mean(), math.sqrt(count * np.mean(capped**2))),
            cap=self.cap,
            points=self._points,
        ).with_uncertain_body()

    @property
    def _points(self) -> int:
        """Caps and rare losses make edges, and a vague shape makes far tails. Both call for a finer grid."""
        points = _FEWEST_POINTS
        if self.expected_count < 3 or np.sum(self.claims.peaks > self.claims.floor) < 50:
            points *= 2
        if math.isfinite(self.cap):
            points *= 2
        return points

    def total_setting(self, threshold: float) -> TotalSetting:
        """What experts' answers about the total are measured from, with the frequency at its estimate."""
        claims, frequency = self.claims, self.frequency
        estimates = frequency.parameters_at(frequency.maximise(frequency.posterior_objective()).point)
        counts = next_year(frequency, {name: values[0] for name, values in estimates.items()}, self.volumes[1])
        ordered = claims.counted_in_order
        foot = claims.body_below(threshold), threshold, claims.share_above(threshold)
        return TotalSetting(
            claims.terms,
            float(counts.mean * np.minimum(ordered, min(threshold, self.cap)).mean()),
            "an average year of the data with every loss cut at the threshold",
            exceedance=1.0,
            total_of=functools.partial(total_distribution, counts, foot, self.cap, self._points),
            usual_scale=float(np.median(ordered[ordered > threshold]) - threshold),
        )
