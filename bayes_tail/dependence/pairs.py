"""Paired observations of losses, and their ranks."""

from __future__ import annotations

import functools
from calendar import month_name
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayes_tail.core.errors import InputError, Notice, located
from bayes_tail.core.formatting import percent
from bayes_tail.data.observations import Observations
from bayes_tail.dependence.families.correlation import refuse_unknown_risks
from bayes_tail.dependence.families.family import pairs_of
from bayes_tail.numerics.backend import Array

FEWEST_PAIRS = 5
_FEW_PAIRS = 100
_MANY_TIES = 0.05
_WIDE_TIE = 0.15  # of all observations
_FEWEST_IN_WIDE_TIE = 3
_MOST_COMPARED_DIRECTLY = 200  # observations; for more, SciPy's sorting is quicker than comparing all with all

LEFT_OUT = (
    "The copula is fitted to ranks alone, as if they were the true probabilities of independent observations. That "
    "leaves out the uncertainty in the ranks themselves, any link between the copula's parameters and those of the "
    "risks, and any clustering in time, so its ranges are somewhat too narrow. It also assumes that losses far "
    "beyond the data move together as those in the data did."
)


@dataclass(frozen=True, eq=False)
class Pairs:
    """Losses of shape (observations, risks). Large is bad in every column."""

    names: tuple[str, ...]
    losses: Array
    joined_on: str = "row"
    remarks: tuple[Notice, ...] = ()

    def __post_init__(self) -> None:
        if len(self) < FEWEST_PAIRS:
            raise InputError(
                f"{' and '.join(self.names)} overlap in only {len(self)} observations, and a copula needs at least "
                f"{FEWEST_PAIRS}. Give series that overlap, or set the copula by judgement."
            )
        for name, column in zip(self.names, self.losses.T, strict=True):
            if np.ptp(column) == 0:
                raise InputError(f"the paired observations of {name} are all equal, so have no ranks. Check the data.")
        for i, j in pairs_of(len(self.names)):
            first, second = self.ranks[:, i], self.ranks[:, j]
            if np.allclose(first, second, 0, 1e-12) or np.allclose(first, 1 - second, 0, 1e-12):
                raise InputError(
                    f"the ranks of {self.names[i]} and {self.names[j]} move as one, so no copula can be fitted. Check "
                    "that the columns differ, or fix the correlation."
                )

    def __len__(self) -> int:
        return len(self.losses)

    @functools.cached_property
    def _places(self) -> Array:
        """For each loss, how many of its risk are below it; and then how many are not above it."""
        columns = list(zip(np.sort(self.losses.T), self.losses.T, strict=True))
        below = [known.searchsorted(column, "left") for known, column in columns]
        not_above = [known.searchsorted(column, "right") for known, column in columns]
        return np.array([below, not_above]).swapaxes(1, 2)

    @functools.cached_property
    def ranks(self) -> Array:
        """Ranks over n + 1, so never 0 or 1. Ties share their average rank, so the order of the rows is immaterial."""
        return (self._places.sum(axis=0) + 1) / (2 * (len(self) + 1))

    @property
    def rank_ranges(self) -> Array:
        """The bottom and the top of the share of 0 to 1 that each loss takes up, with any that equal it."""
        return self._places / len(self)

    def ranges_holding(self, points: Array) -> Array:
        """The `rank_ranges` in which any points between 0 and 1 fall, of shape (2, points, risks)."""
        return np.take_along_axis(np.sort(self.rank_ranges, axis=1), self._ranks_holding(points)[None], axis=1)

    def with_ties(self, points: Array) -> Array:
        """The points as they would be observed: each that falls in a tie takes its average rank."""
        bottoms, tops = self.ranges_holding(points)
        observed = np.take_along_axis(np.sort(self.ranks, axis=0), self._ranks_holding(points), axis=0)
        return np.where((tops - bottoms) * len(self) > 1.5, observed, points)

    def _ranks_holding(self, points: Array) -> Array:
        return np.clip((points * len(self)).astype(int), 0, len(self) - 1)

    @functools.cached_property
    def in_wide_tie(self) -> Array:
        """For each loss, whether so many equal it that their average rank would mislead."""
        sizes = self._places[1] - self._places[0]
        return (sizes > _WIDE_TIE * len(self)) & (sizes >= _FEWEST_IN_WIDE_TIE)

    @property
    def has_wide_tie(self) -> bool:
        return bool(self.in_wide_tie.any())

    @functools.cached_property
    def taus(self) -> Array:
        """Kendall's tau-b of each pair of risks."""
        return kendall_taus(self.losses)

    @property
    def ties(self) -> dict[str, float]:
        """The share of each risk's observations that equal another."""
        shares = (self._places[1] - self._places[0] > 1).mean(axis=0)
        return dict(zip(self.names, shares.tolist(), strict=True))

    @property
    def _treatment_of_ties(self) -> str:
        if not self.has_wide_tie:
            return "Ties share their average rank."
        treatment = (
            "Each counts for the whole range of ranks that it could have. Kendall's tau in the data cannot allow for "
            "that, so it may be far from the copula's."
        )
        if len(self.names) > 2:
            treatment += " The risks are fitted pair by pair, which overstates the evidence."
        return treatment

    @property
    def notices(self) -> list[Notice]:
        found = list(self.remarks)
        if tied := [f"{percent(share)} of {name}" for name, share in self.ties.items() if share > _MANY_TIES]:
            message = f"Many paired observations are tied ({', '.join(tied)}). {self._treatment_of_ties}"
            found.append(Notice("tied-ranks", message))
        if len(self) < _FEW_PAIRS:
            message = (
                f"There are only {len(self)} paired observations. They can show how strongly the losses move "
                "together, but hardly how they do so in the tail: that rests on the choice of copula."
            )
            found.append(Notice("few-pairs", message))
        return found


def kendall_taus(losses: Array) -> Array:
    from scipy import stats

    pairs = pairs_of(losses.shape[1])
    if len(losses) > _MOST_COMPARED_DIRECTLY:
        return np.array([stats.kendalltau(losses[:, i], losses[:, j], method="asymptotic")[0] for i, j in pairs])
    signs = np.sign(losses[:, None, :] - losses[None, :, :]).reshape(-1, losses.shape[1])
    agreement = signs.T @ signs
    return np.array([agreement[i, j] / np.sqrt(agreement[i, i] * agreement[j, j]) for i, j in pairs])


def calendar_step(dates: Array) -> str | None:
    """ "year", "quarter" or "month" if the dates are regularly that far apart, gaps aside; otherwise None."""
    days = np.diff(dates) / np.timedelta64(1, "D")
    for step, length in (("year", 365.25), ("quarter", 91.3), ("month", 30.44)):
        periods = np.round(days / length)
        on_time = np.all(np.abs(days - periods * length) < 10)
        if len(days) and on_time and np.median(periods) == periods.min() == 1:
            return step
    return None


def paired(series: Mapping[str, Observations], lag: Mapping[str, int] | None = None) -> Pairs:
    """Join series of losses on their dates, or row by row if none has any.

    Yearly, quarterly and monthly series are joined on the period, whichever day stands for it. A lag of k pairs that
    series' observation k periods later with the others' of now.
    """
    names = tuple(series)
    lag = lag or {}
    with located("lag"):
        refuse_unknown_risks(lag, names)
    if empty := [name for name in names if len(series[name]) == 0]:
        raise InputError(f"{empty[0]} has no observations to pair. Give it data, or set the copula by judgement.")
    undated = [name for name in names if series[name].dates is None]
    if undated and len(undated) < len(names):
        raise InputError(
            f"there are no dates for {', '.join(undated)}, so it cannot be paired with series that have them. Name "
            "its column of dates in data.date, or set the copula by judgement."
        )
    joined_on, times = ("row", _rows(series)) if undated else _periods(series)
    times = [time - lag.get(name, 0) for name, time in zip(names, times, strict=True)]
    shared = functools.reduce(np.intersect1d, times)
    if len(shared) == 0:
        raise InputError(_no_overlap(series))
    losses = [series[name].values[np.searchsorted(time, shared)] for name, time in zip(names, times, strict=True)]
    remarks = []
    if lost := [f"{len(series[name]) - len(shared):,} of {name}" for name in names if len(series[name]) > len(shared)]:
        message = f"Joined by {joined_on}, there are {len(shared):,} paired observations. Left out of the copula, "
        remarks.append(Notice("unpaired", f"{message}for want of a partner: {', '.join(lost)}."))
    if joined_on == "year":
        remarks += _unlike_years(series)
    if undated:
        remarks.append(Notice("paired-by-row", "The series have no dates, so they were paired row by row."))
    if any(lag.values()):
        message = "The copula is fitted with a lag, and the total adds the linked losses as if they fell in one period."
        remarks.append(Notice("lagged-pairs", message))
    return Pairs(names, np.column_stack(losses), joined_on, tuple(remarks))


def _unlike_years(series: Mapping[str, Observations]) -> list[Notice]:
    """A calendar year is dated in January or December. Any other month suggests a year that starts elsewhere."""
    dates = [each.dates for each in series.values() if each.dates is not None]
    months = [int(days[-1].astype("datetime64[M]").astype(int)) % 12 + 1 for days in dates]
    if len(set(months)) == 1 or set(months) == {1, 12}:
        return []
    found = ", ".join(f"{name} in {month_name[month]}" for name, month in zip(series, months, strict=True))
    message = (
        f"The yearly series are dated in different months ({found}), and are paired by the calendar year of the date. "
        "If their years overlap only in part, the dependence is understated."
    )
    return [Notice("unlike-years", message)]


def _rows(series: Mapping[str, Observations]) -> list[Array]:
    whole = {name: observations.with_blanks() for name, observations in series.items()}
    if len({len(values) for values in whole.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(values):,}" for name, values in whole.items())
        raise InputError(
            f"series without dates are paired row by row, but these differ in length ({lengths}). Name the column "
            "of dates in data.date, or set the copula by judgement."
        )
    return [np.flatnonzero(~np.isnan(values)) for values in whole.values()]


def _periods(series: Mapping[str, Observations]) -> tuple[str, list[Array]]:
    """What the series are joined on, and each observation's place in time, counted in periods."""
    dates = [each.dates for each in series.values() if each.dates is not None]
    steps = [calendar_step(days) for days in dates]
    if steps[0] and len(set(steps)) == 1:
        months = {"year": 12, "quarter": 3, "month": 1}[steps[0]]
        periods = [days.astype("datetime64[M]").astype(int) // months for days in dates]
        if all(np.all(np.diff(period) > 0) for period in periods):
            return steps[0], periods
    if all(np.array_equal(days, dates[0]) for days in dates):
        return "date", [np.arange(len(dates[0]))] * len(dates)
    if len(set(steps)) > 1 and min(map(len, dates)) >= FEWEST_PAIRS:
        found = ", ".join(f"{name} by the {step or 'day or event'}" for name, step in zip(series, steps, strict=True))
        raise InputError(f"the series cover periods of different lengths ({found}). Give them all at one frequency.")
    for name, days in zip(series, dates, strict=True):
        if len(repeats := days[1:][days[1:] == days[:-1]]):
            raise InputError(
                f"{name} has several observations on {repeats[0].astype('datetime64[D]')}, so it cannot be paired by "
                "date. Give one total for each period, or set the copula by judgement."
            )
    calendar = functools.reduce(np.union1d, dates)
    return "date", [np.searchsorted(calendar, days) for days in dates]


def _no_overlap(series: Mapping[str, Observations]) -> str:
    spans = [
        f"{name} runs from {' to '.join(map(str, found.dates[[0, -1]].astype('datetime64[D]')))}"
        for name, found in series.items()
        if found.dates is not None
    ]
    cause = f" ({'; '.join(spans)})" if spans else ""
    return f"the series do not overlap{cause}. Give series with dates in common, or set the copula by judgement."
