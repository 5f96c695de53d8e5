"""The outcomes that a risk has had, on a basis, and the same risk as it could have been described in the past."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_tail.core.errors import InputError
from bayes_tail.data.horizons import whole_years
from bayes_tail.data.observations import Observations
from bayes_tail.data.values import modelled_series
from bayes_tail.data.years import start_of, year_of
from bayes_tail.elicitation.expert import Expert
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.base import Basis, Risk
from bayes_tail.risks.extremes.frequency import is_about_frequency
from bayes_tail.risks.extremes.gev import GevRisk
from bayes_tail.risks.extremes.gpd import GpdRisk
from bayes_tail.risks.extremes.history.risk import HistoryRisk
from bayes_tail.risks.families.covariates import TIME
from bayes_tail.risks.families.risk import FamilyRisk
from bayes_tail.risks.loss_target import LossTarget
from bayes_tail.risks.series.risk import SeriesRisk

_ANNUAL_KEYS = ("frequency", "states", "past_exposure", "future_exposure", "loss_cap", "decluster")


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Outcome i is made of the rows from firsts[i] up to, but not including, ends[i]."""

    risk: Risk
    basis: Basis
    data: Observations  # in the money of one year, if the risk revalues
    firsts: Array
    ends: Array
    losses: Array
    dates: Array | None  # of each outcome, or of the start of its year; None if there are none
    are_years: bool = False  # each outcome gathers the rows of a year
    worst_year: float = np.nan  # over any run of rows as long as a year, where those add up

    def __len__(self) -> int:
        return len(self.losses)

    @classmethod
    def of(cls, risk: Risk, basis: Basis | None = None) -> Outcomes:
        basis = basis or risk.basis or "observation"
        _refuse_incomparable(risk, basis)
        if basis != risk.basis and risk.worst_possible is not None:  # it caps outcomes on the risk's own basis
            risk = risk.with_keys(worst_possible=None)
        if not isinstance(risk.target, LossTarget):  # only the model knows which of its data are outcomes
            rows = np.arange(len(risk.series))
            return cls(risk, basis, risk.series, rows, rows + 1, risk.losses, risk.series.dates)
        data = risk.data
        if isinstance(risk, HistoryRisk) and risk.revaluation:
            data = risk.revaluation.applied_to(data)
        # Returns were told from percents on the whole history; a wild stretch of it must not reopen that.
        data = replace(data, rows=np.arange(len(data)), percent=bool(data.percent), notices=(), set_aside=())
        series = modelled_series(data, risk.values)
        if risk.window:
            series = risk.window.model_copy(update={"last": None}).cut(series)
        losses, rows = risk.terms.sign * series.values, np.asarray(series.rows)
        if basis == "annual-total" and isinstance(risk, GpdRisk) and risk.loss_cap:
            losses = np.minimum(losses, risk.loss_cap)
        if basis == "observation" or _rows_are_years(risk):
            return cls(risk, basis, data, rows, rows + 1, losses, series.dates)
        firsts, ends, dates = _years(risk, series, basis)
        outcomes = [_outcome_of_year(losses[first:end], basis) for first, end in zip(firsts, ends, strict=True)]
        worst = _worst_run(losses, series.dates, risk.per_year) if basis == "annual-total" else np.nan
        return cls(risk, basis, data, rows[0] + firsts, rows[0] + ends, np.array(outcomes), dates, True, worst)

    @property
    def own_window(self) -> int | None:
        """The number of outcomes that the risk's own `window.last` keeps."""
        last = self.risk.window.last if self.risk.window else None
        if last is None or len(self) == 0:
            return None
        if self.are_years and not isinstance(self.risk, GevRisk):
            return int(np.sum(self.firsts >= len(self.data) - last))
        return min(last, len(self))

    @property
    def experts(self) -> tuple[Expert, ...]:
        """Those whose answers keep their meaning on this basis."""
        alike = self.basis == self.risk.basis or _rows_are_years(self.risk)
        return tuple(expert for expert in self.risk.experts if alike or not expert.outcomes)

    def risk_from(self, first: int, end: int) -> Risk:
        """The risk on this basis, with nothing but the outcomes from `first` up to, but not including, `end`."""
        risk, rows = self.risk, np.arange(self.firsts[first], self.ends[end - 1])
        changes: dict[str, Any] = {"basis": self.basis, "window": None, "experts": self.experts}
        if isinstance(risk, SeriesRisk) and risk.start != "long-run":
            changes["start"] = "today"
        if isinstance(risk, HistoryRisk):
            trend = risk.covariates and risk.covariates.model_copy(update={"at": {}})
            changes |= {"revalue": None, "covariates": trend}
        if isinstance(risk, GpdRisk):
            changes |= {"observed_years": None, "reporting_threshold": None}
            if self.basis != risk.basis:
                changes |= dict.fromkeys(_ANNUAL_KEYS)
                for key, stated in (("prior", risk.prior), ("bounds", risk.bounds)):
                    changes[key] = {name: each for name, each in stated.items() if not is_about_frequency(name)}
            elif self.are_years and self.dates is not None and risk.values != "prices":
                years = year_of(self.dates[first:end], risk.first_month)
                rows = rows[np.isin(year_of(np.asarray(self.data.dates)[rows], risk.first_month), years)]
                changes |= {"observed_years": tuple(years.tolist()), "observations_per_year": None}
        if risk.values == "prices":
            rows = np.append(self.firsts[first] - 1, rows)
        return risk.with_keys(data=self.data.take(rows), **changes)


def _outcome_of_year(losses: Array, basis: Basis) -> float:
    if not len(losses):
        return 0.0
    return float(losses.sum() if basis == "annual-total" else losses.max())


def _refuse_incomparable(risk: Risk, basis: Basis) -> None:
    if not len(risk.series):
        raise InputError("there are no data to compare forecasts with. Add data, or remove backtest.")
    bases = [risk.basis]
    if isinstance(risk, SeriesRisk):
        bases += risk.bases
    elif isinstance(risk, GpdRisk):
        bases.append("observation")
    if basis not in bases:
        choices = " or ".join(f"'{each}'" for each in dict.fromkeys(bases))
        raise InputError(f"basis: this risk cannot be tested on the basis '{basis}'. Use {choices}.")
    if isinstance(risk, GpdRisk) and basis != "observation":
        exposures = {"past_exposure": risk.past_exposure, "future_exposure": risk.future_exposure}
        if stated := [key for key, exposure in exposures.items() if exposure is not None]:
            raise InputError(
                f"with {stated[0]}, past years are not like the one that is predicted. Test single losses, with "
                'basis = "observation" in backtest.'
            )
    if isinstance(risk, HistoryRisk) and risk.covariates and set(risk.covariates.names) - {TIME}:
        raise InputError("covariates other than time were not known in advance. Test a copy of the risk without them.")
    if isinstance(risk, FamilyRisk):
        if risk.policy_limit is not None:
            raise InputError(
                "with policy_limit, the largest outcomes are not known. Test a copy of the risk without it."
            )
        if risk.knowledge.has_intervals or risk.historic:
            raise InputError(
                "with rounded_to, bands, intervals or historic, not every past outcome is known. Test a copy of the "
                "risk that has only the exact ones."
            )
        if risk.reporting_threshold is not None and (
            np.ptp(risk.knowledge.entries(risk.series)) > 0 or _drops_rows(risk)
        ):
            raise InputError(
                "with a reporting_threshold that varies or sets claims aside, the past outcomes are not alike. Test a "
                "copy of the risk that has only the claims above the highest one."
            )


def _drops_rows(risk: FamilyRisk) -> bool:
    return len(risk.series.set_aside) > len(risk.data.set_aside)


def _rows_are_years(risk: Risk) -> bool:
    if isinstance(risk, SeriesRisk):
        return risk.year == 1
    return isinstance(risk, GevRisk) and not risk.blocks


def _years(risk: Risk, series: Observations, basis: Basis) -> tuple[Array, Array, Array | None]:
    """The first row, the end and the starting date of each year that was observed throughout."""
    if series.dates is None:
        if risk.observations_per_year is None or (basis == "annual-total" and not isinstance(risk, SeriesRisk)):
            raise InputError(
                "the data have no dates, so what each year brought is not known. Name the column of dates in "
                'data.date, or test single losses, with basis = "observation" in backtest.'
            )
        size = max(round(risk.observations_per_year), 1)
        firsts = np.arange(len(series) % size, len(series) - size + 1, size)
        return firsts, firsts + size, None
    month = risk.first_month if isinstance(risk, HistoryRisk) else 1
    years, of_row = whole_years(series.dates, month), year_of(series.dates, month)
    if isinstance(risk, GpdRisk) and risk.record.years is not None:
        years = risk.record.years[risk.record.shares == 1]
    firsts, ends = np.searchsorted(of_row, np.array([years, years + 1]))
    # A year without a claim cost nothing; a year without a reading was not observed.
    kept = (ends > firsts) | (isinstance(risk, GpdRisk) and risk.values == "losses")
    return firsts[kept], ends[kept], start_of(years[kept], month)


def _worst_run(losses: Array, dates: Array | None, per_year: float | None) -> float:
    """The greatest total over twelve months that start at any row."""
    if dates is None:
        ends = np.arange(len(losses)) + round(per_year or 1)
        whole = ends <= len(losses)
    else:
        months = dates.astype("datetime64[M]")
        year_on = (months + np.timedelta64(12, "M")).astype(dates.dtype) + (dates - months)
        ends, whole = np.searchsorted(dates, year_on), year_on <= dates[-1]
    running = np.append(0, np.cumsum(losses))
    return float(np.max(running[ends[whole]] - running[:-1][whole], initial=-np.inf))
