"""Losses beyond a threshold, with figures for one loss, for the greatest of a year, or for a year's total."""

from __future__ import annotations

import copy
import functools
import math
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.formatting import figure, percent
from bayes_tail.data.observations import listed
from bayes_tail.distributions.priors import Prior
from bayes_tail.elicitation.belief import Belief
from bayes_tail.elicitation.setting import Setting
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.base import Positive
from bayes_tail.risks.cautions import start_notices
from bayes_tail.risks.extremes.annual_target import AnnualTarget, MaximumTarget, TotalTarget
from bayes_tail.risks.extremes.claims_risk import ClaimsRisk
from bayes_tail.risks.extremes.claims_target import ClaimsTarget
from bayes_tail.risks.extremes.frequency import (
    LABELS,
    Frequency,
    frequency_target,
    is_about_frequency,
    next_year,
    poisson_notices,
)
from bayes_tail.risks.extremes.splice import Body
from bayes_tail.risks.extremes.threshold_average import AveragedTarget, Candidate
from bayes_tail.risks.extremes.threshold_target import PROBABILITY, ThresholdTarget
from bayes_tail.risks.extremes.total_belief import TotalBelief, TotalSetting, total_distribution
from bayes_tail.risks.families.resolution import Defaults, refuse_improper_posterior, resolve

_ANNUAL_KEYS = ("frequency", "states", "past_exposure", "future_exposure")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GpdRisk(ClaimsRisk):
    """`threshold` is in the user's own terms, and is exceeded strictly. The data hold every loss, large or small.

    `future_exposure` is in the unit of `past_exposure`, a table of years; without that, it is a multiple of the past.
    """

    frequency: Frequency | None = None
    states: Annotated[int, Field(ge=2, le=4)] | None = None
    past_exposure: dict[int, Positive] | None = None
    future_exposure: Positive | None = None
    loss_cap: Positive | None = None

    bases = ("observation", "annual-maximum", "annual-total")

    @property
    def label(self) -> str:
        counts = "" if self.basis == "observation" else f", {LABELS[self.frequency or 'poisson']} frequency"
        return super().label + counts

    def build_target(self) -> Any:
        if self.count == 0:
            raise InputError(f"the {self.model} model needs data, to see how often the threshold is passed. Add data.")
        self._refuse_mismatched_keys()
        targets = [self._at(float(threshold))._severity() for threshold in self.candidates]
        severity = AveragedTarget(list(map(Candidate, targets))) if self.threshold == "auto" else targets[0]
        return severity if self.basis == "observation" else self._annual(severity)

    def _refuse_mismatched_keys(self) -> None:
        needs = dict.fromkeys(_ANNUAL_KEYS, self.bases[1:]) | {"loss_cap": self.bases[2:], "decluster": self.bases[:2]}
        for key, bases in needs.items():
            if getattr(self, key) is not None and self.basis not in bases:
                raise InputError(
                    f"{key} has no meaning on the basis {self.basis}. Set basis to {' or '.join(bases)}, or remove it."
                )
        if self.states is not None and self.frequency != "hmm":
            raise InputError('states belongs to frequency = "hmm". Set that, or remove it.')
        if self.threshold == "auto" and self.covariates is not None and self.covariates.names:
            raise InputError('covariates cannot be used with threshold = "auto". State a threshold.')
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

    # The severity

    @functools.cached_property
    def threshold_loss(self) -> float:
        """The threshold on the loss scale; of several, the one with the greatest weight."""
        return float(self.severity.best.threshold) if self.threshold == "auto" else self.floor

    @property
    def severity(self) -> Any:
        """The target for one loss."""
        return self.target.severity if isinstance(self.target, AnnualTarget) else self.target

    def _at(self, threshold: float) -> Self:
        """A view of this risk at one of its candidate thresholds, sharing all the work on the data."""
        view = copy.copy(self)
        vars(view)["threshold_loss"] = threshold
        return view

    @functools.cached_property
    def counted(self) -> Array:
        """Which losses the frequency counts, and the exceedance probability is a share of."""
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

    @property
    def loss_spread(self) -> float:
        excesses = self.peaks[self.peaks > self.floor] - self.floor
        return float(excesses.mean()) if len(excesses) else 1.0

    @property
    def defaults(self) -> Defaults:
        all_exceed = self.basis != "observation" and np.all(self.peaks[self.counted] > self.candidates[-1])
        prior = Prior("fixed", value=1) if all_exceed else Prior("beta", alpha=0.5, beta=0.5)
        return super().defaults | {PROBABILITY: (prior, (0.0, 1.0))}

    def _own(self, table: Any, *, frequency: bool) -> dict[str, Any]:
        annual = self.basis != "observation"
        return {name: given for name, given in table.items() if (annual and is_about_frequency(name)) == frequency}

    @functools.cached_property
    def _resolved(self) -> tuple[dict[str, Any], dict[str, tuple[float, float]]]:
        return resolve(self.defaults, *(self._own(table, frequency=False) for table in (self.prior, self.bounds)))

    @functools.cached_property
    def _counted_in_order(self) -> Array:
        return np.sort(self.peaks[self.counted])

    def _body(self) -> Array:
        """The counted losses up to the threshold, or the floor if none is that low; and then the threshold."""
        ordered = self._counted_in_order
        lesser = ordered[: np.searchsorted(ordered, self.threshold_loss, side="right")]
        needs_floor = len(lesser) > 0 and lesser[0] > self.floor
        return np.concatenate([[self.floor] * int(needs_floor), lesser, [self.threshold_loss]])

    def _severity(self) -> ThresholdTarget:
        threshold, losses = self.threshold_loss, self.peaks
        above = losses > threshold
        excesses = losses[above] - threshold
        self._refuse_unfit_tail(above)
        parts = {"threshold": threshold, "trials": int(self.counted.sum()), "body": self._body(), **self.prior_parts()}
        target = ThresholdTarget(self.family, excesses, **parts)
        if self.policy_limit is None and not self.design.at and np.all(self.entries <= threshold):
            refuse_improper_posterior(target, "observations above the threshold")
            return target
        exact = replace(target, history=excesses[losses[above] < self.limits[above]])
        refuse_improper_posterior(exact, "observations above the threshold and below their limit")
        return ClaimsTarget(
            self.family,
            excesses,
            design=self.design.take(above),
            lesser=self.design.take(self.counted & ~above),
            limits=self.limits[above] - threshold,
            entries=np.maximum(self.entries[above] - threshold, 0.0),
            **parts,
        )

    def _refuse_unfit_tail(self, above: Array) -> None:
        losses, show = self.peaks, self.terms.show_loss
        if not np.any(above & self.counted):
            worst = losses[self.entries <= self.floor].max(initial=-math.inf)
            raise InputError(
                f"nothing is above the threshold of {show(self.threshold_loss)}: the worst observation is "
                f"{show(worst)}. Choose a milder threshold."
            )
        if above.sum() > 1 and np.ptp(losses[above]) == 0:
            raise InputError("the observations above the threshold are constant. Check the column, or lower it.")
        if np.any(unknown := (self.losses >= self.limits) & (self.losses <= self.threshold_loss)):
            raise InputError(
                f"policy_limit: {self.series.place_of(int(unknown.argmax()))} stands at its limit, so it is not known "
                f"whether it passed the threshold. Set the threshold below {show(self.losses[unknown].min())}, or "
                "leave out the policies with such low limits."
            )

    # The year

    @functools.cached_property
    def volumes(self) -> tuple[Array, float]:
        """The exposure of each past year and of next year, over that of the last past year."""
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
    def yearly_counts(self) -> Array:
        if np.any(self.record.cells(self.series)[self.entries > self.floor] >= 0):
            raise InputError(
                "reporting_threshold: some lie above the threshold, so the yearly number of losses is unknown. Raise "
                f"the threshold to {self.terms.show(self.entries.max())} or more."
            )
        return self.record.tally(self.series, 1.0 * self.counted)

    @functools.cached_property
    def _frequency(self) -> Any:
        keys: dict[str, Any] = {key: self._own(getattr(self, key), frequency=True) for key in ("prior", "bounds")}
        keys |= {"states": self.states or 2} if self.frequency == "hmm" else {}
        return frequency_target(self.frequency or "poisson", self.yearly_counts, self.record, self.volumes[0], **keys)

    @property
    def _expected_count(self) -> float:
        past, future = self.volumes
        return float(self.yearly_counts.sum() / (self.record.shares @ past) * future)

    @functools.cached_property
    def past_years(self) -> tuple[Array, Array] | None:
        """Each whole year, and its outcome on the risk's annual basis; None if the losses are not dated."""
        record = self.record
        if record.years is None:
            return None
        if self.basis == "annual-total":
            outcomes = record.tally(self.series, np.minimum(self.losses, self.loss_cap or math.inf))
        else:
            outcomes, cells = np.full(len(record.years), self._no_loss), record.cells(self.series)
            np.maximum.at(outcomes, cells[cells >= 0], self.losses[cells >= 0])
        return record.years[record.shares == 1], outcomes[record.shares == 1]

    @property
    def _no_loss(self) -> float:
        return min(0.0, float(self.losses.min()), self.floor)

    @property
    def _grid(self) -> dict[str, Any]:
        # Caps and rare losses make edges, and a vague shape makes far tails. Both call for a finer grid.
        rough = self._expected_count < 3 or np.sum(self.peaks > self.floor) < 50
        return {"cap": self.loss_cap or math.inf, "points": 512 * 2 ** (int(rough) + (self.loss_cap is not None))}

    def _annual(self, severity: Any) -> AnnualTarget:
        past, future = self.volumes
        unchanged = future == 1 and np.all(past == 1) and not self.design.at and np.all(self.losses < self.limits)
        parts = severity, self._frequency, future, self.past_years[1] if self.past_years and unchanged else None
        if self.basis == "annual-maximum":
            lesser = np.sort(self.losses[~self.counted & (self.losses <= self.floor) & (self.entries <= self.floor)])
            return MaximumTarget(*parts, lesser=lesser, counted=int(self.counted.sum()), least=self._no_loss)
        capped, count = np.minimum(self._counted_in_order, self.loss_cap or math.inf), self._expected_count
        usual = count * capped.mean(), math.sqrt(count * np.mean(capped**2))
        return TotalTarget(*parts, usual=usual, **self._grid)

    @property
    def outcomes_seen(self) -> float:
        return self.count if self.basis == "observation" else self.record.length

    # Experts

    @property
    def setting(self) -> Setting:
        threshold, ordered = self.threshold_loss, self._counted_in_order
        share = float(np.mean(ordered > threshold))
        if self.basis != "annual-total":
            per_period = 1.0 if self.basis == "observation" else self._expected_count
            return Setting(self.terms, threshold, "the threshold", exceedance=share, per_period=per_period)
        frequency = self._frequency
        estimates = frequency.parameters_at(frequency.maximise(frequency.posterior_objective()).point)
        counts = next_year(frequency, {name: values[0] for name, values in estimates.items()}, self.volumes[1])
        body = Body(self._body()[: max(len(self._body()) - 1, 1)])
        return TotalSetting(
            self.terms,
            float(counts.mean * np.minimum(ordered, min(threshold, self.loss_cap or math.inf)).mean()),
            "an average year of the data with every loss cut at the threshold",
            exceedance=1.0,
            total_of=functools.partial(total_distribution, counts, (body, threshold, share), self._grid),
            usual_scale=float(np.median(ordered[ordered > threshold]) - threshold),
        )

    def _belief(self) -> Belief | None:
        answers = [expert.outcomes for expert in self.experts]
        if self.basis != "annual-total" or not any(answers):
            return super()._belief()
        if len({tuple(answer.period for answer in each) for each in answers}) > 1 or len(answers[0]) > 1:
            raise InputError(
                "experts: for an annual total, every expert gives best and bound, at one and the same return period."
            )
        belief, setting = super()._belief(), self.full_setting
        assert belief is not None and isinstance(setting, TotalSetting)
        shape = setting.priors.get("shape", Prior("fixed", value=0))
        low, high = shape.ppf(np.array([1e-7, 1 - 1e-7])) if shape.is_proper else (shape.lower, shape.upper)
        return TotalBelief.of(belief, setting.survival(answers[0][0].period), setting, (low, min(high, max(low, 3.0))))

    # Notices

    def notices(self, level: float) -> list[Notice]:
        found, shown = super().notices(level), self.terms.show_loss(self.threshold_loss)
        found += start_notices(self.peaks[self.peaks > self.floor] - self.floor, self.floor, self.terms)
        if self.terms.compounding and isinstance(self.threshold, float) and self.threshold > 0:
            found.append(Notice("threshold-sign", f"The positive threshold was read as the size of a fall: {shown}."))
        if self.threshold == "auto":
            message = (
                f"The Bayesian figures average over {np.count_nonzero(self.severity.weights)} of "
                f"{len(self.candidates)} thresholds. The classical ones take the best, {shown}, as given."
            )
            found.append(Notice("threshold-averaged", message))
        if self.basis == "observation" and self.per_year is None:
            message = "The figures are for one observation, not for a year, and the observations in a year are unknown."
            found.append(Notice("not-annual", message))
        if self.basis != "observation" and self.frequency in (None, "poisson"):
            found += poisson_notices(self._frequency, regular_is_fine=self.basis == "annual-maximum")
        share, what = float(np.mean(self._counted_in_order > self.threshold_loss)), "the observations"
        if self.basis != "observation":
            share, what = -math.expm1(-share * self._expected_count), "years"
        if share <= 1 - level:
            message = (
                f"Only {percent(share)} of {what} pass the threshold of {shown}, so the {percent(level)} "
                "point lies at or below it. It is read from the data, not from the fitted tail, and its ranges are "
                "too narrow. Choose a milder threshold."
            )
            found.append(Notice("level-below-threshold", message))
        return found

    @property
    def outcome(self) -> str:
        terms = [f"with each loss capped at {self.terms.show(self.loss_cap)}"] if self.loss_cap else []
        if self.basis != "observation" and self.volumes[1] != 1:
            terms.append(
                f"at {figure(self.volumes[1], 3)} times the {'latest' if self.past_exposure else 'past'} exposure"
            )
        return f"{super().outcome} ({', '.join(terms)})" if terms else super().outcome
