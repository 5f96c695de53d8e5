"""A track record: every series of a panel forecast one year ahead, from nothing but what came before that year."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from bayes_tail.capital.backtest.panel_methods import ALONE, Case, panel_forecasts
from bayes_tail.core.display import Showable, Shown
from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.parallel import Workers
from bayes_tail.core.progress import tracked
from bayes_tail.core.schema import Keys
from bayes_tail.core.seeds import DEFAULT_SEED, generator
from bayes_tail.data.terms import Terms
from bayes_tail.data.values import Values
from bayes_tail.distributions.family import Family
from bayes_tail.numerics.backend import Array, quietly
from bayes_tail.risks.base import Risk
from bayes_tail.risks.families.risk import FamilyRisk
from bayes_tail.risks.peers.borrowing import reference_class
from bayes_tail.risks.peers.fitted import WINDOWS, FittedPanel, PeerTable
from bayes_tail.risks.peers.panel import FEWEST_SERIES, FEWEST_VALUES, PeerPanel, Series, is_held, series_in
from bayes_tail.risks.peers.results import MethodScore, TrackRecord
from bayes_tail.risks.peers.traits import is_of_excesses

if TYPE_CHECKING:
    import pandas as pd

LEVELS = (0.9, 0.98, 0.99, 0.995)  # the lower ones are exceeded more often, so they test more sharply

_RESAMPLES = 1000
_FEWEST_YEARS = 3  # for a bootstrap over years to say anything
_SAMPLES_OF_A_YEAR = 6  # of a listing's claims
_FEWEST_OTHER_CLAIMS = 10
_REFITS_FOR_A_REPORT, _FORECASTS_FOR_A_REPORT = 8, 3000


class PanelKeys(Keys):
    """How a panel is backtested."""

    window: int | None = Field(None, ge=FEWEST_VALUES)  # the values that each series is fitted on
    first_year: int | None = None  # the first that is forecast
    refits: int | None = Field(None, ge=1)  # of the peers, at most; by default, one for each year
    most: int = Field(5000, ge=1)  # forecasts; of more, so many are picked at random
    scored_up_to: float | None = None  # in the user's terms: a worse outcome is taken for an error, and is not scored
    pinball: Literal["money", "relative"] | None = None  # relative: over the mean size of the window's values
    workers: int | None = Field(None, ge=1)
    scheduler: str | None = None


@dataclass(frozen=True, eq=False)
class _Piece:
    """The forecasts that one fit of the peers serves. It holds no row from their first year on."""

    past: PeerTable
    model: str
    family: Family
    values: Values
    cases: Sequence[Case]
    levels: Array
    seed: int


def _forecast(piece: _Piece) -> dict[str, Array] | None:
    """None if there were too few peers yet."""
    try:
        panel = PeerPanel.of(piece.past.table, piece.family, Terms(piece.values), piece.past.threshold)
    except InputError:
        return None
    if len(panel.series) <= FEWEST_SERIES:
        return None
    past = FittedPanel(piece.model, piece.values, piece.past, piece.family, panel)
    return panel_forecasts(past, piece.cases, piece.levels, generator(piece.seed, "panel", piece.cases[0].year))


def backtest_panel(fitted: FittedPanel, keys: PanelKeys, level: float, seed: int) -> PanelBacktest:
    window = keys.window or _usual_window(fitted)
    cases = _cases(fitted, keys, window, generator(seed, "cases"))
    levels, source = np.array(sorted({*LEVELS, level})), fitted.source
    years = np.unique([case.year for case in cases])
    pieces = []
    for run in np.array_split(years, min(keys.refits or len(years), len(years))):
        served = [case for case in cases if run[0] <= case.year <= run[-1]]
        past = replace(source, table=source.table.take(source.table.years < run[0]))
        pieces.append(_Piece(past, fitted.model, fitted.family, fitted.values, served, levels, seed))
    answers = Workers(keys.workers, keys.scheduler).map(_forecast, pieces)
    made = [(piece, found) for piece in tracked(pieces, "Backtesting the panel") if (found := next(answers))]
    if not made:
        raise InputError(
            f"no year has more than {FEWEST_SERIES} series with {FEWEST_VALUES} values before it. Add series or years."
        )
    forecast = [case for piece, _ in made for case in piece.cases]
    bounds = {method: np.hstack([found[method] for _, found in made]) for method in made[0][1]}
    in_money = fitted.traits.same_unit and not is_of_excesses(fitted.family)
    is_relative = keys.pinball == "relative" if keys.pinball else not in_money
    return PanelBacktest(
        fitted, window, is_relative, forecast, levels, bounds, len(made), len(cases) - len(forecast), seed
    )


def _usual_window(fitted: FittedPanel, wanted: float = WINDOWS[1]) -> int:
    """As near as may be to that, while leaving half of the longest series to be forecast."""
    if is_of_excesses(fitted.family):
        return WINDOWS[-1]
    return max(FEWEST_VALUES, int(min(wanted, max(len(each.losses) for each in fitted.panel.series) // 2)))


def _cases(fitted: FittedPanel, keys: PanelKeys, window: int, rng: np.random.Generator) -> list[Case]:
    """In order of year. They come from the table as it was given, since hindsight must set nothing aside."""
    terms, are_claims = Terms(fitted.values), is_of_excesses(fitted.family)
    worst = math.inf if keys.scored_up_to is None else terms.to_loss(keys.scored_up_to)
    cases = []
    for series in series_in(fitted.source.table, terms, repeats_allowed=are_claims):
        for case in _claims(series, window, rng) if are_claims else _years(series, window, fitted.family):
            outcomes = case.outcomes[case.outcomes <= worst]
            is_wanted = keys.first_year is None or case.year >= keys.first_year
            if is_wanted and len(outcomes) and len(case.history) >= FEWEST_VALUES and np.ptp(case.history) > 0:
                cases.append(replace(case, outcomes=outcomes))
    if not cases:
        needed = f"{window + _FEWEST_OTHER_CLAIMS} claims in one year" if are_claims else f"more than {window} values"
        raise InputError(f"there is nothing to forecast: a series needs {needed}. Shorten window, or move first_year.")
    return sorted((cases[number] for number in rng.permutation(len(cases))[: keys.most]), key=lambda case: case.year)


def _years(series: Series, window: int, family: Family) -> Iterator[Case]:
    held = series.take(is_held(series.losses, family))
    for year, loss, end in zip(series.years, series.losses, np.searchsorted(held.years, series.years), strict=True):
        if end >= window:
            yield Case(series.name, int(year), held.losses[end - window : end], np.array([loss]))


def _claims(series: Series, window: int, rng: np.random.Generator) -> Iterator[Case]:
    """Some of a year's claims forecast its others, with the least of them as the threshold."""
    for year in np.unique(series.years).tolist():
        claims = series.losses[series.years == year]
        for _ in range(_SAMPLES_OF_A_YEAR if len(claims) >= window + _FEWEST_OTHER_CLAIMS else 0):
            seen, others = np.split(rng.permutation(claims), [window])
            excesses = seen[seen > seen.min()] - seen.min()
            yield Case(series.name, year, excesses, others, float(seen.min()), len(excesses) / (window + 1))


@dataclass(frozen=True, eq=False, repr=False)
class PanelBacktest(Shown):
    """`table()` scores each method at each level, and `forecasts()` gives every forecast."""

    _fitted: FittedPanel
    _window: int
    _is_relative: bool  # the pinball loss is over the mean size of the window's values
    _cases: Sequence[Case]
    _levels: Array
    _bounds: Mapping[str, Array]  # (levels, cases), on the loss scale
    _refits: int
    _too_early: int  # cases before there were enough peers
    _seed: int

    @functools.cached_property
    def _outcomes(self) -> tuple[Array, Array]:
        """Each outcome, and the number of its case."""
        counts = [len(case.outcomes) for case in self._cases]
        return np.concatenate([case.outcomes for case in self._cases]), np.repeat(np.arange(len(counts)), counts)

    @functools.cached_property
    def _is_wild(self) -> Array:
        return np.array([(case.series, case.year) in self._fitted.panel.wild for case in self._cases])

    def _per_case(self, method: str, row: int) -> tuple[Array, Array]:
        """The share of outcomes that exceeded, and the pinball loss (y - q)(level - [y < q]); NaN with no forecast."""
        (losses, of_case), capital = self._outcomes, Terms(self._fitted.values).capital
        bounds, counts = self._bounds[method][row, of_case], np.bincount(of_case)
        with quietly():
            gaps = capital(losses) - capital(bounds)
            exceeded = np.bincount(of_case, np.where(np.isfinite(bounds), losses > bounds, np.nan)) / counts
            pinball = np.bincount(of_case, gaps * (self._levels[row] - (gaps < 0))) / counts
        if self._is_relative:
            pinball /= self._mean_sizes
        return exceeded, np.where(self._is_wild, np.nan, pinball)

    @functools.cached_property
    def _mean_sizes(self) -> Array:
        return np.array([np.abs(case.threshold + case.history).mean() for case in self._cases])

    @functools.cached_property
    def _resampled(self) -> tuple[Array, Array]:
        """The number of each case's year, and how often each year is picked in each resample. The first is the data."""
        years, of_case = np.unique([case.year for case in self._cases], return_inverse=True)
        resamples = _RESAMPLES if len(years) >= _FEWEST_YEARS else 0
        picks = generator(self._seed, "years").multinomial(len(years), np.full(len(years), 1 / len(years)), resamples)
        return of_case, np.vstack([np.ones(len(years)), picks])

    def _ratio(self, above: Array, below: Array) -> tuple[float, float, float, float]:
        """Of two sums over the cases that have both; with its standard error and 95% limits."""
        of_case, picks = self._resampled
        known = np.isfinite(above + below)
        with quietly():
            top, bottom = (picks @ np.bincount(of_case, np.where(known, each, 0)) for each in (above, below))
            ratios = top / bottom
        others = ratios[1:][np.isfinite(ratios[1:])]
        if not others.size:
            return float(ratios[0]), math.nan, math.nan, math.nan
        lower, upper = np.quantile(others, [0.025, 0.975])
        return float(ratios[0]), float(others.std()), float(lower), float(upper)

    def _score(self, method: str, row: int) -> MethodScore:
        exceeded, pinball = self._per_case(method, row)
        ones = np.ones(len(exceeded))
        rate, rate_se, lower, upper = self._ratio(exceeded, ones)
        ratio, ratio_se, *_ = self._ratio(pinball, self._per_case(ALONE, row)[1])
        return MethodScore(
            method=method,
            level=float(self._levels[row]),
            forecasts=int(np.isfinite(exceeded).sum()),
            rate=rate,
            rate_se=rate_se,
            rate_lower=lower,
            rate_upper=upper,
            pinball=self._ratio(pinball, ones)[0],
            pinball_ratio=ratio,
            pinball_ratio_se=ratio_se,
        )

    @functools.cached_property
    def record(self) -> TrackRecord:
        """The scores, as results store them."""
        methods = [method for method, bounds in self._bounds.items() if np.isfinite(bounds).any()]
        return TrackRecord(
            model=self._fitted.model,
            window=self._window,
            series=len({case.series for case in self._cases}),
            first_year=self._cases[0].year,
            last_year=self._cases[-1].year,
            years=len({case.year for case in self._cases}),
            refits=self._refits,
            scores=[self._score(method, row) for row in range(len(self._levels)) for method in methods],
        )

    @property
    def notices(self) -> list[Notice]:
        found = []
        if self._too_early:
            message = f"{self._too_early:,} early forecasts were not made, since too few peers had a past by then."
            found.append(Notice("backtest-too-early", message))
        if wild := int(self._is_wild.sum()):
            message = (
                f"Wild outcomes, {wild:,} in all, count in the rates but not in the pinball loss, which they swamp."
            )
            found.append(Notice("backtest-wild-values", message))
        if self.record.years < _FEWEST_YEARS:
            found.append(Notice("backtest-weak", "Too few years were forecast to give the scores any errors."))
        return found

    def table(self) -> pd.DataFrame:
        """A DataFrame with a row for each level and method: the rate of exceeding and the pinball loss, with errors."""
        import pandas as pd

        return pd.DataFrame([score.to_dict() for score in self.record.scores]).set_index(["level", "method"])

    def forecasts(self, level: float = 0.995) -> pd.DataFrame:
        """A DataFrame of each outcome and each method's forecast of it at one of the levels, in the user's terms."""
        import pandas as pd

        if level not in self._levels:
            raise InputError(f"the backtest has the levels {', '.join(map(str, self._levels))}, and not {level}.")
        (losses, of_case), row = self._outcomes, self._levels.tolist().index(level)
        columns = {"outcome": losses} | {method: bounds[row, of_case] for method, bounds in self._bounds.items()}
        index = pd.MultiIndex.from_tuples([(case.series, case.year) for case in self._cases], names=["series", "year"])
        from_loss = Terms(self._fitted.values).from_loss
        return pd.DataFrame({name: from_loss(each) for name, each in columns.items()}, index[of_case])

    def _shown(self) -> list[Showable]:
        record = self.record
        heading = (
            f"Backtest of {record.series:,} series from {record.first_year} to {record.last_year}, each fitted on "
            f"{record.window} values. Errors come from a bootstrap over the {record.years} years."
        )
        return [heading, self.table().drop(columns=["rate_lower", "rate_upper"]), *self.notices]


def track_record(risk: Risk, level: float = 0.995, seed: int = DEFAULT_SEED) -> TrackRecord | None:
    """Of a risk's peers, for a report: a reference class's own, or else a backtest that is kept to a few seconds.

    It is None if the risk has no peers. An `InputError` says why a panel is too short for one.
    """
    if not isinstance(risk, FamilyRisk) or risk.peers is None:
        return None
    if isinstance(risk.peers, str):
        return reference_class(risk.peers).track_records.get(risk.model)
    fitted = risk.borrowed.fitted
    assert fitted is not None
    window = _usual_window(fitted, min(risk.count or WINDOWS[-1], WINDOWS[-1]))
    return _brief_record(fitted, window, level, seed)


@functools.lru_cache(maxsize=8)
def _brief_record(fitted: FittedPanel, window: int, level: float, seed: int) -> TrackRecord:
    """Kept, since lines of business that are each other's peers all ask for the same."""
    keys = PanelKeys(window=window, refits=_REFITS_FOR_A_REPORT, most=_FORECASTS_FOR_A_REPORT, workers=1)
    return backtest_panel(fitted, keys, level, seed).record
