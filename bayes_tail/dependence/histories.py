"""The past losses of a risk on its own basis, which are what a copula pairs."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.data.observations import Observations
from bayes_tail.data.years import start_of, year_of
from bayes_tail.dependence.pairs import calendar_step
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.base import Risk
from bayes_tail.risks.extremes.gpd import GpdRisk
from bayes_tail.risks.extremes.history.risk import HistoryRisk
from bayes_tail.risks.families.risk import FamilyRisk

_NEARLY_WHOLE = 0.92  # more than eleven months


def loss_history(risk: Risk) -> Observations:
    """The past outcomes on the risk's basis, as losses: a return has its sign turned, and claims are added by year."""
    series = replace(risk.series, values=np.array(risk.losses))
    if isinstance(risk, FamilyRisk) and len(series):
        series = _in_true_order(risk, series)
    if risk.basis == "observation" or len(series) == 0:
        return series
    first_month = risk.first_month if isinstance(risk, HistoryRisk) else 1
    if isinstance(risk, GpdRisk):
        yearly = _years_of_claims(risk)
    elif isinstance(risk, FamilyRisk) or risk.outcomes_seen == risk.count:
        return _dated_by_year(series, first_month)
    else:
        yearly = _whole_years(series, np.add if risk.basis == "annual-total" else np.maximum)
    if yearly is None:
        raise InputError(
            f"{risk.name} has no dates, so its losses cannot be gathered by year and paired. Name the column of "
            "dates in data.date, or set the copula by judgement."
        )
    years, outcomes = yearly
    return Observations(outcomes, start_of(years, first_month).astype("datetime64[s]"), name=risk.name)


def _in_true_order(risk: FamilyRisk, series: Observations) -> Observations:
    """A copula needs the ranks of the true losses, in periods that were not picked for their size."""
    key = risk.knowledge.obscuring_key(risk.series)
    limits = risk.knowledge.limits(risk.series)
    keeps_ranks = key == "policy_limit" and np.all(limits == limits[0])  # but for ties, which are allowed for
    is_gathered = isinstance(risk, GpdRisk) and not risk.knowledge.has_intervals
    if key and not keeps_ranks and not is_gathered:
        raise InputError(
            f"{risk.name}: with {key}, the order of the true losses is not known, so they cannot be paired. Set the "
            "copula by judgement."
        )
    return series.take(~risk.historic_period.rows) if risk.historic_period else series


def summed_history(risks: Sequence[Risk]) -> Observations:
    """The money that outcomes of one model lost together."""
    histories = [loss_history(risk) for risk in risks]
    if not all(len(each) and _same_rows(each, histories[0]) for each in histories):
        raise InputError(
            f"{' and '.join(risk.name for risk in risks)} have no observations of just the same periods, so "
            "their sum has none to pair. Set the copula by judgement."
        )
    money = [risk.terms.capital(each.values) for risk, each in zip(risks, histories, strict=True)]
    return replace(histories[0], values=np.sum(money, axis=0))


def _same_rows(first: Observations, second: Observations) -> bool:
    if first.dates is not None and second.dates is not None:
        return np.array_equal(first.dates, second.dates)
    undated = first.dates is None and second.dates is None
    return undated and np.array_equal(np.isnan(first.with_blanks()), np.isnan(second.with_blanks()))


def _years_of_claims(risk: GpdRisk) -> tuple[Array, Array] | None:
    if risk.past_years is None or risk.basis != "annual-total" or not risk.past_exposure:
        return risk.past_years
    years, totals = risk.past_years
    # The margin allows for growth already, and left in, growth would be taken for dependence.
    return years, totals / np.array([risk.past_exposure[year] for year in years.tolist()])


def _dated_by_year(series: Observations, first_month: int) -> Observations:
    """Yearly maxima may carry the day on which each happened, but they are paired by year."""
    if series.dates is None or len(series) < 2 or calendar_step(series.dates) == "year":
        return series
    starts = start_of(year_of(series.dates, first_month), first_month).astype("datetime64[s]")
    return replace(series, dates=starts) if len(np.unique(starts)) == len(starts) else series


def _whole_years(series: Observations, gather: np.ufunc) -> tuple[Array, Array] | None:
    if series.dates is None:
        return None
    years, firsts, counts = np.unique(year_of(series.dates), return_index=True, return_counts=True)
    whole = counts > _NEARLY_WHOLE * np.median(counts)
    return years[whole], gather.reduceat(series.values, firsts)[whole]


def shared_trends(sources: Iterable[object]) -> list[Notice]:
    moving = [risk.name for risk in sources if isinstance(risk, Risk) and _history_has_trend(risk)]
    if not moving:
        return []
    message = (
        f"The models of {' and '.join(moving)} allow for a trend, a covariate or growth, but the copula is fitted "
        "to the raw outcomes. Movement that the risks share for those reasons is counted again, as dependence."
    )
    return [Notice("trend-as-dependence", message)]


def _history_has_trend(risk: Risk) -> bool:
    if isinstance(risk, HistoryRisk) and risk.covariates:
        return True
    return isinstance(risk, GpdRisk) and bool(risk.past_exposure) and risk.basis != "annual-total"
