"""Which risks may be added."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.formatting import figure
from bayes_tail.data.years import year_of
from bayes_tail.dependence.pairs import calendar_step
from bayes_tail.risks.base import Basis, Risk

_YEAR = "the total of a year"
_WORST_OF_YEAR = "the worst of a year"
ONE_EVENT = "one claim or event"
_UNKNOWN = "one observation of unknown length"
_STEPS_IN_A_YEAR = {"quarter": (4, 4), "month": (12, 12), "week": (51, 53), "day": (240, 366)}
_LONG_WEEKEND = 3


@dataclass(frozen=True)
class Footing:
    """What a total is the total of."""

    basis: Basis
    period: str
    unit: str
    notices: tuple[Notice, ...]


def period_of(risk: Risk) -> str:
    """What one outcome of a risk covers. An observation is a year's total only if the dates or the user say so."""
    if risk.basis != "observation":
        return _YEAR if risk.basis == "annual-total" else _WORST_OF_YEAR
    dates, rate = risk.series.dates, risk.outcomes_per_year
    if dates is not None and len(dates) > 1:
        step = calendar_step(dates)
        if rate == 1 and (step == "year" or (risk.observations_per_year and np.all(np.diff(year_of(dates)) > 0))):
            return _YEAR
        days = np.diff(dates) / np.timedelta64(1, "D")
        if step is None and (days.min() == 0 or np.quantile(days, 0.9) > np.median(days) + _LONG_WEEKEND):
            return ONE_EVENT
        if step is None and np.median(days) == 1:
            return "one day"
    if rate is None:
        return _UNKNOWN
    if rate == 1:
        return _YEAR if dates is None or len(dates) < 2 else ONE_EVENT
    steps = [step for step, (least, most) in _STEPS_IN_A_YEAR.items() if least <= rate <= most]
    return f"one {steps[0]}" if steps else f"one of {figure(rate, 3)} observations a year"


def common_footing(risks: Sequence[Risk]) -> Footing:
    """The basis and unit that the risks share; a refusal if they share none."""
    periods = {risk.name: period_of(risk) for risk in risks}
    period = periods[risks[0].name]
    if len(set(periods.values())) > 1:
        raise InputError(
            "risks on different bases cannot be added: "
            f"{'; '.join(f'{name} is {found}' for name, found in periods.items())}. "
            'Put each on the basis "annual-total". Where each observation is a whole year, name the column of years in '
            "data.date, or set observations_per_year = 1."
        )
    units = {risk.unit: risk.name for risk in risks if risk.unit}
    if len(units) > 1:
        found = "; ".join(f"{name} is in {unit}" for unit, name in units.items())
        raise InputError(
            f"risks in different units cannot be added: {found}. Convert with exposure, and give one unit."
        )
    _refuse_unlike_observations(risks, period)
    basis: Basis = "annual-total" if period == _YEAR else risks[0].basis or "observation"
    return Footing(basis, period, next(iter(units), ""), tuple(_footing_notices(risks, period)))


def _refuse_unlike_observations(risks: Sequence[Risk], period: str) -> None:
    """Where nothing says how long an observation is, only rows that belong together can be added."""
    observed = [risk for risk in risks if len(risk.series)]
    for risk in observed[1:]:
        first, other = observed[0].series, risk.series
        if period == ONE_EVENT and not np.array_equal(np.asarray(first.dates), np.asarray(other.dates)):
            raise InputError(
                f"{observed[0].name} and {risk.name} are each for one claim or event, and not for the same ones, so "
                'their sum has no meaning. Put both on the basis "annual-total".'
            )
        if period == _UNKNOWN and len(first.with_blanks()) != len(other.with_blanks()):
            raise InputError(
                f"{observed[0].name} and {risk.name} have no dates and differ in length ({len(first):,} and "
                f"{len(other):,}), so nothing shows that they are on the same basis. Name the column of dates in "
                "data.date, or set observations_per_year on each (1 for yearly data)."
            )


def _footing_notices(risks: Sequence[Risk], period: str) -> list[Notice]:
    if period == _YEAR:
        yearly = [risk.name for risk in risks if risk.basis == "observation"]
        message = (
            f"Each observation of {', '.join(yearly)} covers one year, so it is taken as that year's whole loss and "
            "added to the annual totals of the other risks."
        )
        return [Notice("yearly-observations", message)] if 0 < len(yearly) < len(risks) else []
    if period == _WORST_OF_YEAR:
        message = "The total adds each risk's worst loss of the year. It leaves out the year's other losses."
        return [Notice("total-of-maxima", message)]
    message = f"The total is for {period}, and is not known to be a yearly figure."
    if period == _UNKNOWN and len(risks) > 1:
        message += " The risks' observations are taken to cover the same period."
    return [Notice("total-not-annual", message)]
