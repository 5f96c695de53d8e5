"""A rolling backtest of a risk's model beside the historical comparators."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from bayes_tail.capital.backtest.coverage import breach_tests
from bayes_tail.capital.backtest.forecasts import model_forecasts
from bayes_tail.capital.backtest.historical import METHODS, HistoricalSimulation, default_decay, turbulence
from bayes_tail.capital.backtest.outcomes import Outcomes
from bayes_tail.capital.backtest.panel import PanelBacktest, PanelKeys, backtest_panel
from bayes_tail.capital.results.backtest import BreachTests
from bayes_tail.core.display import Shown
from bayes_tail.core.errors import InputError, Notice, check_level
from bayes_tail.core.formatting import figure, percent
from bayes_tail.core.progress import progress_bars
from bayes_tail.core.records import Json
from bayes_tail.core.schema import Keys
from bayes_tail.core.seeds import DEFAULT_SEED
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.base import Basis, Risk, a_risk, likelihood_of
from bayes_tail.risks.peers.public import Peers, panel_of

if TYPE_CHECKING:
    import pandas as pd

MODEL = "model"
_FEWEST_SEEN = 5  # outcomes in a window
_FEWEST_TESTED = 3
_USUAL_WINDOW = 1000  # at most, by default: four years of trading days
_USUAL_REFITS = 50  # by default, however long the history, to keep the time in bounds
_FEW_BREACHES = 5  # with fewer expected, the tests have little power


class BacktestKeys(Keys):
    """Counts are of outcomes on the basis: observations, or years."""

    level: float | None = Field(None, gt=0.5, lt=1)
    basis: Basis | None = None
    window: int | None = Field(None, ge=_FEWEST_SEEN)
    expanding: bool = False
    last: int = Field(20_000, ge=_FEWEST_TESTED)
    refit_every: int | None = Field(None, ge=1)
    decay: float | None = Field(None, gt=0, le=1)


@dataclass(frozen=True, eq=False)
class BacktestPlan:
    """The keys, checked against a risk, with their defaults settled."""

    record: Outcomes
    keys: BacktestKeys
    window: int
    states: Array | None = None

    @classmethod
    def of(cls, risk: Risk, keys: BacktestKeys, states: ArrayLike | None = None) -> BacktestPlan:
        likelihood_of(risk, "a backtest")
        record = Outcomes.of(risk, keys.basis)
        window = keys.window or _default_window(record)
        if len(record) < window + _FEWEST_TESTED:
            unit = "whole years" if record.are_years else "observations"
            remedy = "Add data, or shorten the window." if window > _FEWEST_SEEN else "Add data."
            raise InputError(
                f"the history has {len(record):,} {unit}, but a window of {window:,} and {_FEWEST_TESTED} more to "
                f"forecast are needed. {remedy}"
            )
        return cls(record, keys, window, checked_states(states, len(record)))

    @property
    def steps(self) -> range:
        return range(max(self.window, len(self.record) - self.keys.last), len(self.record))

    @property
    def refit_every(self) -> int:
        return self.keys.refit_every or (1 if self.record.are_years else math.ceil(len(self.steps) / _USUAL_REFITS))

    @functools.cached_property
    def history(self) -> HistoricalSimulation:
        seen = len(self.record) if self.keys.expanding else self.window
        states = turbulence(self.record.losses, self.window) if self.states is None else self.states
        return HistoricalSimulation(self.record.losses, seen, self.keys.decay or default_decay(self.window), states)

    def run(self, level: float, seed: int) -> Backtest:
        level, steps = self.keys.level or level, self.steps
        own, notices = model_forecasts(self.record, steps, self.history.window, self.refit_every, level, seed)
        tested = np.array(steps)[~np.isnan(own)]
        if len(tested) < _FEWEST_TESTED:
            raise InputError(notices[0].message if notices else "the model gave no forecasts. Lengthen the window.")
        forecasts = {method: self.history.quantiles(method, tested, level) for method in METHODS}
        return Backtest(self, level, tested, {MODEL: own[~np.isnan(own)], **forecasts}, tuple(notices))


def _default_window(outcomes: Outcomes) -> int:
    """The risk's own, if that leaves enough to test; otherwise half the history."""
    own = outcomes.own_window
    if own and _FEWEST_SEEN <= own <= len(outcomes) - _FEWEST_TESTED:
        return own
    return max(min(len(outcomes) // 2, _USUAL_WINDOW), _FEWEST_SEEN)


def checked_states(states: ArrayLike | None, count: int) -> Array | None:
    if states is None:
        return None
    import pandas as pd

    codes = pd.factorize(np.asarray(states))[0] if np.ndim(states) == 1 else np.empty(0)
    if len(codes) != count + 1 or np.any(codes < 0):
        raise InputError(
            f"states: expected {count + 1:,} labels with none missing, but found {int(np.sum(codes >= 0)):,}. Give the "
            f"state that was known before each of the {count:,} outcomes, oldest first, and then today's."
        )
    return codes


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Shown):
    """`table()` gives the tests of each method, and `forecasts()` every forecast."""

    plan: BacktestPlan
    level: float
    steps: Array
    bounds: Mapping[str, Array]  # on the loss scale
    _remarks: tuple[Notice, ...]

    @functools.cached_property
    def _tests(self) -> dict[str, BreachTests]:
        losses = self.plan.record.losses[self.steps]
        return {method: breach_tests(losses, bounds, self.level) for method, bounds in self.bounds.items()}

    @property
    def tests(self) -> dict[str, Json]:
        """For each method, the figures of every test. The joint test has no exact p-value, so that is NaN."""
        found = {method: tests.to_dict() for method, tests in self._tests.items()}
        for tests in found.values():
            tests["conditional_coverage"]["exact_p_value"] = math.nan
        return found

    @property
    def notices(self) -> list[Notice]:
        found = list(self._remarks)
        own = self._tests[MODEL]
        if own.expected < _FEW_BREACHES:
            message = (
                f"The backtest expects only {figure(own.expected, 2)} breaches in {len(self.steps):,} forecasts, so "
                "a poor model could well pass it. A lower backtest.level tests more sharply, though not the far tail."
            )
            found.append(Notice("backtest-weak", message))
        if own.verdict not in ("passes", "too few"):
            message = (
                f"The model fails its backtest at {percent(self.level)} ({own.verdict}): {own.breaches:,} "
                f"breaches where {figure(own.expected, 3)} were expected, {own.repeats:,} of them straight after "
                "another."
            )
            found.append(Notice("backtest-failed", message))
        return found

    def table(self) -> pd.DataFrame:
        """A DataFrame with a row for each method: breaches, p-values, the quantile score and a verdict."""
        import pandas as pd

        rows = [
            {
                "breaches": tests.breaches,
                "expected": tests.expected,
                "kupiec_p": tests.kupiec.exact_p_value,
                "independence_p": tests.independence.exact_p_value,
                "conditional_coverage_p": tests.conditional_coverage.p_value,
                "quantile_score": tests.quantile_score,
                "verdict": tests.verdict,
            }
            for tests in self._tests.values()
        ]
        return pd.DataFrame(rows, pd.Index(self._tests, name="method"))

    def forecasts(self) -> pd.DataFrame:
        """A DataFrame of each outcome and each method's forecast of it, in the user's own terms."""
        import pandas as pd

        record = self.plan.record
        losses = {"outcome": record.losses[self.steps], **self.bounds}
        index = pd.Index(self.steps + 1, name="number") if record.dates is None else record.dates[self.steps]
        return pd.DataFrame({name: record.risk.terms.from_loss(each) for name, each in losses.items()}, index)

    def _shown(self) -> list[object]:
        heading = f"Backtest of {len(self.steps):,} forecasts at {percent(self.level)}."
        return [heading, self.table(), *self.notices]


@overload
def backtest(
    risk: Risk,
    level: float = ...,
    *,
    seed: int = ...,
    states: ArrayLike | None = ...,
    progress: bool = ...,
    **keys: Any,
) -> Backtest: ...
@overload
def backtest(
    risk: Peers, level: float = ..., *, seed: int = ..., progress: bool = ..., **keys: Any
) -> PanelBacktest: ...
def backtest(
    risk: Risk | Peers,
    level: float = 0.995,
    *,
    seed: int = DEFAULT_SEED,
    states: ArrayLike | None = None,
    progress: bool = True,
    **keys: Any,
) -> Backtest | PanelBacktest:
    """Forecast each past outcome from those before it, by the risk's model and by the comparators, and test them.

    A breach is an outcome strictly worse than its forecast. Their share should be 1 - level (Kupiec's test), and one
    should not make the next more likely (Christoffersen's).

    Parameters
    ----------
    risk
        Or what `fit_peers` gave. Every series of the panel is then forecast, with peers cut off before each year.
    states
        For the state-dependent comparator: the label that was known before each outcome, and then today's. By default
        the states are calm and turbulent.
    **keys
        The keys of `backtest` in a study file: `basis`, `window`, `expanding`, `last`, `refit_every` and `decay`.
        For a panel: `window`, `first_year`, `refits`, `most`, `scored_up_to`, `pinball`, `workers`, `scheduler`.

    Examples
    --------
    >>> import bayes_tail as bt
    >>> equity = bt.risk("normal", bt.dataset("us_equity_monthly")["total_return"], values="returns")
    >>> backtest(equity, 0.99, window=120).table().loc["model", "verdict"].startswith("too many")
    True
    """
    if isinstance(risk, Peers):
        if states is not None:
            raise InputError("states belong to the backtest of one risk. Remove them.")
        with progress_bars(progress):
            return backtest_panel(panel_of(risk), PanelKeys.parse(keys), check_level(level), seed)
    plan = BacktestPlan.of(a_risk(risk), BacktestKeys.parse({"level": level, **keys}), states)
    with progress_bars(progress):
        return plan.run(level, seed)
