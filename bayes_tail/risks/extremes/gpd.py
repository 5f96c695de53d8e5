"""Losses beyond a threshold, with figures for one loss, for the greatest of a year, or for a year's total."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal, TypeVar

import numpy as np
from pydantic import Field

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.formatting import figure, percent
from bayes_tail.data.observations import Observations
from bayes_tail.data.rounding import snapped
from bayes_tail.distributions.priors import Prior
from bayes_tail.elicitation.belief import Belief
from bayes_tail.elicitation.setting import Setting
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.base import Positive
from bayes_tail.risks.cautions import start_notices
from bayes_tail.risks.extremes.annual_target import AnnualTarget
from bayes_tail.risks.extremes.candidate import Candidate
from bayes_tail.risks.extremes.claim_years import ClaimYears
from bayes_tail.risks.extremes.claims import Claims
from bayes_tail.risks.extremes.frequency import (
    LABELS,
    CountTarget,
    Frequency,
    FrequencyModel,
    is_about_frequency,
    poisson_notices,
)
from bayes_tail.risks.extremes.history.claim_terms import ClaimTerms
from bayes_tail.risks.extremes.history.declustering import Decluster, cluster_notice, declustered, shortest_cycle
from bayes_tail.risks.extremes.history.record import ObservedTime, ObservedYears, gap_notices, record_of
from bayes_tail.risks.extremes.history.risk import HistoryRisk
from bayes_tail.risks.extremes.threshold import PROBABILITY, Threshold
from bayes_tail.risks.extremes.threshold_average import AveragedTarget
from bayes_tail.risks.extremes.threshold_choice import ThresholdChoice
from bayes_tail.risks.extremes.threshold_target import ThresholdTarget
from bayes_tail.risks.extremes.total_belief import TotalBelief, TotalSetting
from bayes_tail.risks.families.joint_prior import JointPrior
from bayes_tail.risks.families.resolution import JEFFREYS, Defaults, resolve
from bayes_tail.risks.families.signs import Sign, are_dated_maxima, rounding_sign
from bayes_tail.risks.peers.borrowing import Borrower
from bayes_tail.risks.peers.prior import PeerPrior

_Given = TypeVar("_Given")

_ANNUAL = ("annual-maximum", "annual-total")
_BASES_OF_KEY = {
    **dict.fromkeys(("frequency", "states", "past_exposure", "future_exposure"), _ANNUAL),
    "loss_cap": ("annual-total",),
    "decluster": ("observation", "annual-maximum"),
}
_HEAVIEST_TABULATED = 3.0  # the shape up to which an expert's answer about a total is carried exactly


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GpdRisk(HistoryRisk):
    """`threshold` is in the user's own terms, and is exceeded strictly. The data hold every loss, large or small.

    `future_exposure` is in the unit of `past_exposure`, a table of years; without that, it is a multiple of the past.
    The keys are handed to parts: `ThresholdChoice`, `ClaimTerms`, `Claims` and `ClaimYears`.
    """

    threshold: float | Literal["auto"] | None = None
    thresholds: tuple[float, ...] | None = None
    decluster: Decluster | None = None
    observed_years: ObservedYears | None = None
    frequency: Frequency | None = None
    states: Annotated[int, Field(ge=2, le=4)] | None = None
    past_exposure: dict[int, Positive] | None = None
    future_exposure: Positive | None = None
    loss_cap: Positive | None = None

    bases = ("observation", "annual-maximum", "annual-total")
    rows_are_events = True
    unsuited_keys = ("historic", "low_outlier_threshold", "zero_mass")  # the threshold serves for the last two

    @property
    def label(self) -> str:
        if self.basis == "observation":
            return super().label
        return f"{super().label}, {LABELS[self.frequency or 'poisson']} frequency"

    def build_target(self) -> ThresholdTarget | AveragedTarget | AnnualTarget:
        if self.count == 0:
            raise InputError(
                f"the {self.model} model needs data, to see how often the threshold is exceeded. Add data."
            )
        self._refuse_mismatched_keys()
        severity, has_covariates = self.severity, bool(self.design.at)
        if self.basis == "annual-maximum":
            return self.years.maximum_target(severity, has_covariates=has_covariates)
        if self.basis == "annual-total":
            return self.years.total_target(severity, has_covariates=has_covariates)
        return severity

    def _refuse_mismatched_keys(self) -> None:
        for key, bases in _BASES_OF_KEY.items():
            if vars(self)[key] is not None and self.basis not in bases:
                raise InputError(
                    f"{key} has no meaning on the basis {self.basis}. Set basis to {' or '.join(bases)}, or remove it."
                )
        if self.states is not None and self.frequency != "hmm":
            raise InputError('states belongs to frequency = "hmm". Set that, or remove it.')
        if self.threshold == "auto" and self.covariates is not None and self.covariates.names:
            raise InputError('covariates cannot be used with threshold = "auto". State a threshold.')
        if self.threshold == "auto" and self.knowledge.has_intervals and not self._choice.step:
            raise InputError('threshold = "auto" cannot tell where bands or intervals end. State a threshold.')
        if self.threshold == "auto" and np.any(self.entries > self.floor):
            raise InputError("thresholds: the lowest is below some reporting threshold. Raise it.")
        if self.basis == "annual-total" and self.values != "losses":
            raise InputError(
                f'a total adds up claims, with values = "losses". For a year of {self.values}, use garch or normal-hmm.'
            )
        if self.basis == "annual-total" and np.any(negative := self.losses < 0):
            raise InputError(
                f"{self.series.place_of(int(negative.argmax()))}: a total cannot hold a negative loss, and there are "
                f"{negative.sum():,}. Net each recovery against its claim."
            )

    # The claims

    @functools.cached_property
    def _choice(self) -> ThresholdChoice:
        if self.threshold is None:
            raise InputError(
                f'the {self.model} model needs a threshold. Give the loss above which the tail starts, or "auto".'
            )
        step = self.rounded_to if isinstance(self.rounded_to, float) and self.revalue is None else 0.0
        return ThresholdChoice(self.threshold, self.thresholds, self.terms, step)

    @functools.cached_property
    def losses(self) -> Array:
        """A loss that equals a threshold but for rounding is made equal to it, and so does not exceed it."""
        losses = self.terms.sign * self.series.values
        for threshold in self._choice.stated if self.threshold is not None else ():
            losses = snapped(losses, threshold)
        losses.flags.writeable = False
        return losses

    @functools.cached_property
    def _claim_terms(self) -> ClaimTerms:
        return ClaimTerms(self.knowledge, self.revaluation)

    def _reported(self, series: Observations) -> Observations:
        return self._claim_terms.reported_throughout(series, self._choice.stated.min(initial=math.inf))

    @functools.cached_property
    def floor(self) -> float:
        """The lowest threshold, on the loss scale. Clusters are formed above it."""
        return self._choice.floor(self.losses, shortest_cycle(self.decluster))

    @functools.cached_property
    def peaks(self) -> Array:
        if self.decluster is None:
            return self.losses
        return declustered(self.decluster, self.series, self.losses, self.floor)

    @functools.cached_property
    def entries(self) -> Array:
        return self.knowledge.entries(self.series)

    @functools.cached_property
    def counted(self) -> Array:
        complete = self.entries <= self.floor
        if self.basis == "annual-maximum" and not self._share_matters:
            return complete & (self.peaks > self.floor)
        return complete

    @property
    def _share_matters(self) -> bool:
        """Whether the user speaks of the share of all losses that exceed, so that all of them must be counted."""
        certain = (1, Prior("fixed", value=1), {"family": "fixed", "value": 1})
        judged = any(PROBABILITY in table for table in (self.bounds, *(each.parameters for each in self.experts)))
        moved = self.covariates is not None and bool(self.covariates.loc)
        return self.prior.get(PROBABILITY, 1) not in certain or judged or moved

    @functools.cached_property
    def claims(self) -> Claims:
        rows = self.losses, self.peaks, self.knowledge.limits(self.series), self.entries, self.counted
        intervals = self.observations if self.knowledge.has_intervals else None
        return Claims(self.series, self.terms, *rows, self.floor, intervals)

    # The severity

    @functools.cached_property
    def candidates(self) -> Array:
        return self._choice.candidates(self.peaks, self.claims.limits, self.floor)

    @functools.cached_property
    def severity(self) -> ThresholdTarget | AveragedTarget:
        """The target for one loss."""
        targets = [self._severity_at(threshold) for threshold in self.candidates.tolist()]
        return AveragedTarget(list(map(Candidate, targets))) if self.threshold == "auto" else targets[0]

    def _severity_at(self, threshold: float) -> ThresholdTarget:
        excesses = self.claims.excesses_over(threshold, limited=self.policy_limit is not None)
        above = self.peaks > threshold
        lesser = self.design.take(self.counted & ~above)
        tail = Threshold(threshold, np.asarray(self.counted.sum()), self.claims.body_below(threshold), lesser)
        prior = self.prior_without_experts
        if self.experts:
            prior = prior.believing(self.belief_in(self.completed(self._setting_at(threshold))))
        prior = self.with_borrowed(prior, self._peers_at(threshold))
        target = ThresholdTarget(self.family, prior, excesses, design=self.design.take(above), tail=tail)
        target.refuse_improper_posterior()
        return target

    @property
    def borrower(self) -> Borrower:
        count = int(np.sum(self.peaks > self.floor))
        return Borrower(self.name, self.model, self.family, self.values, count, self.losses, False, self.size)

    def _peers_at(self, threshold: float) -> PeerPrior | None:
        """The peers' scales are multiples of their thresholds. The members of an average share one prior."""
        peers = self.borrowed.prior
        if peers is None:
            return None
        return peers.in_unit(threshold) if threshold > 0 and self.threshold != "auto" else peers.without(["scale"])

    @property
    def threshold_loss(self) -> float:
        """The threshold on the loss scale; of several, the one with the greatest weight."""
        return self.severity.best.threshold if isinstance(self.severity, AveragedTarget) else self.floor

    @property
    def loss_spread(self) -> float:
        excesses = self.peaks[self.peaks > self.floor] - self.floor
        return float(excesses.mean()) if len(excesses) else 1.0

    @property
    def defaults(self) -> Defaults:
        all_exceed = self.basis != "observation" and np.all(self.peaks[self.counted] > self.candidates[-1])
        prior = Prior("fixed", value=1) if all_exceed else JEFFREYS
        return super().defaults | {PROBABILITY: (prior, (0.0, 1.0))}

    def _split(self, table: Mapping[str, _Given]) -> tuple[dict[str, _Given], dict[str, _Given]]:
        """The entries about the severity, and those about the frequency."""
        annual = self.basis != "observation"
        frequency = {name: given for name, given in table.items() if annual and is_about_frequency(name)}
        return {name: given for name, given in table.items() if name not in frequency}, frequency

    @functools.cached_property
    def prior_without_experts(self) -> JointPrior:
        return JointPrior(*resolve(self.defaults, self._split(self.prior)[0], self._split(self.bounds)[0]))

    # The year

    @functools.cached_property
    def record(self) -> ObservedTime:
        """The time in which every loss above the threshold would have been seen."""
        if self.observations_per_year is None:
            record = record_of(self.whole_series, self.observed_years, self.first_month, self.window)
            return self._claim_terms.complete_years(record, self.floor)
        if self.observed_years is not None:
            raise InputError("observed_years and observations_per_year say the same thing. Keep one.")
        return ObservedTime(None, np.array([self.count / self.observations_per_year]))

    @functools.cached_property
    def per_year(self) -> float | None:
        has_incomplete_years = self._claim_terms.yearly_revaluation and np.any(self.entries > self.floor)
        if self.observed_years is None and not has_incomplete_years:
            return super().per_year
        rate = float(np.sum(self.record.cells(self.series) >= 0) / self.record.length)
        return 1.0 if math.isclose(rate, 1) else rate

    @functools.cached_property
    def years(self) -> ClaimYears:
        prior, bounds = self._split(self.prior)[1], self._split(self.bounds)[1]
        model = FrequencyModel(self.frequency or "poisson", self.states or 2, prior, bounds)
        cap = self.loss_cap or math.inf
        return ClaimYears(self.claims, self.record, model, self.past_exposure, self.future_exposure, cap)

    @property
    def yearly_counts(self) -> Array:
        return self.years.counts

    @property
    def volumes(self) -> tuple[Array, float]:
        return self.years.volumes

    @functools.cached_property
    def past_years(self) -> tuple[Array, Array] | None:
        """Each whole year, and its outcome on the risk's annual basis; None if the losses are not dated."""
        return self.years.totals() if self.basis == "annual-total" else self.years.maxima()

    @property
    def outcomes_seen(self) -> float:
        return self.count if self.basis == "observation" else self.record.length

    @property
    def outcome(self) -> str:
        terms = [f"with each loss capped at {self.terms.show(self.loss_cap)}"] if self.loss_cap else []
        if self.basis != "observation" and self.volumes[1] != 1:
            which = "latest" if self.past_exposure else "past"
            terms.append(f"at {figure(self.volumes[1], 3)} times the {which} exposure")
        return f"{super().outcome} ({', '.join(terms)})" if terms else super().outcome

    # Experts

    @property
    def setting(self) -> Setting:
        return self._setting_at(self.threshold_loss)

    def _setting_at(self, threshold: float) -> Setting:
        if self.basis == "annual-total":
            return self.years.total_setting(threshold)
        per_period = 1.0 if self.basis == "observation" else self.years.expected_count
        share = self.claims.share_above(threshold)
        return Setting(self.terms, threshold, "the threshold", exceedance=share, per_period=per_period)

    def belief_in(self, setting: Setting) -> Belief:
        answers = [expert.outcomes for expert in self.experts]
        if not isinstance(setting, TotalSetting) or not any(answers):
            return super().belief_in(setting)
        if len({tuple(answer.period for answer in each) for each in answers}) > 1 or len(answers[0]) > 1:
            raise InputError(
                "experts: for an annual total, every expert gives best and bound, at one and the same return period."
            )
        belief = super().belief_in(setting)
        shape = setting.priors.get("shape", Prior("fixed", value=0))
        low, high = shape.ppf(np.array([1e-7, 1 - 1e-7])) if shape.is_proper else (shape.lower, shape.upper)
        shapes = low, min(high, max(low, _HEAVIEST_TABULATED))
        return TotalBelief.of(belief, setting.survival(answers[0][0].period), setting, shapes)

    # Notices

    def notices(self, level: float) -> list[Notice]:
        return [*super().notices(level), *self._history_notices(), *self._model_notices(), *self._level_notices(level)]

    def _history_notices(self) -> list[Notice]:
        found: list[Notice] = []
        if self.basis != "observation":
            found += [*self.record.notices, *self.years.notices(has_every_year=self.window is None)]
        elif self.observed_years is None and self.observations_per_year is None and self.per_year != 1:
            found += gap_notices(self.series)
        excesses = self.peaks[self.peaks > self.floor] - self.floor
        if self.decluster is not None:
            above, shown = int(np.sum(self.losses > self.floor)), self.terms.show_loss(self.floor)
            found.append(cluster_notice(above, len(excesses), shown, per_observation=self.basis == "observation"))
        return found if self.bands else found + start_notices(excesses, self.floor, self.terms)

    def _signs_in_values(self) -> list[Sign | None]:
        is_above = self.peaks > self.floor
        return [rounding_sign(self.losses[is_above], float(np.mean(self.peaks[is_above])) - self.floor)]

    def _model_notices(self) -> list[Notice]:
        found = []
        shown = self.terms.show_loss(self.threshold_loss)
        if self.terms.compounding and isinstance(self.threshold, float) and self.threshold > 0:
            found.append(Notice("threshold-sign", f"The positive threshold was read as the size of a fall: {shown}."))
        is_moved = isinstance(self.threshold, float) and not math.isclose(abs(self.threshold), abs(self.floor))
        if self._choice.step and is_moved:
            message = (
                f"The threshold lies inside a rounding interval, so it was moved to the end of one, {shown}. The same "
                "recorded values lie beyond it."
            )
            found.append(Notice("threshold-moved", message))
        if self.basis == "annual-total" and (self.bands or self.intervals):
            message = "In the total, each loss below the threshold counts at its stated value, or its band's middle."
            found.append(Notice("body-approximated", message))
        if self.basis != "observation" and are_dated_maxima(self.series):
            message = (
                "There is one row in each year, as in a record of annual maxima or totals, but the rows are counted "
                'as events that arrive at random. If each is the worst of its year, use model = "gev".'
            )
            found.append(Notice("one-to-a-year", message))
        if isinstance(self.severity, AveragedTarget):
            message = (
                f"The Bayesian figures average over {np.count_nonzero(self.severity.weights)} of "
                f"{len(self.candidates)} thresholds. The classical ones take the best, {shown}, as given."
            )
            found.append(Notice("threshold-averaged", message))
        if self.basis == "observation" and self.per_year is None:
            message = "The figures are for one observation, not for a year, and the observations in a year are unknown."
            found.append(Notice("not-annual", message))
        if self.basis != "observation" and self.frequency in (None, "poisson"):
            assert isinstance(self.years.frequency, CountTarget)
            found += poisson_notices(self.years.frequency, regular_is_fine=self.basis == "annual-maximum")
        return found

    def _level_notices(self, level: float) -> list[Notice]:
        share = self.claims.share_above(self.threshold_loss)
        what = "the observations"
        if self.basis != "observation":
            share = -math.expm1(-share * self.years.expected_count)
            what = "years"
        if share > 1 - level:
            return []
        message = (
            f"Only {percent(share)} of {what} exceed the threshold of {self.terms.show_loss(self.threshold_loss)}, so "
            f"the {percent(level)} point lies at or below it. It is read from the data, not from the fitted tail, and "
            "its ranges are too narrow. Choose a milder threshold."
        )
        return [Notice("level-below-threshold", message)]
