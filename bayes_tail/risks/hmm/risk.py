"""Hidden Markov models: a series that switches between a few states, each with a distribution of its own."""

from __future__ import annotations

import functools
import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.formatting import figure
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.hmm.baum_welch import Search
from bayes_tail.risks.hmm.emissions import Emissions
from bayes_tail.risks.hmm.rows import Rows
from bayes_tail.risks.hmm.target import HmmTarget
from bayes_tail.risks.series.priors import LEAST_PRIOR_CHANCE
from bayes_tail.risks.series.risk import SeriesRisk
from bayes_tail.risks.series.target import Start

Matrix = tuple[tuple[float, ...], ...]

OBSERVATIONS_PER_STATE = 3  # the fewest from which anything is estimated
_ROW_SUM_TOLERANCE = 2e-3  # lets in published probabilities that were rounded to three places

# The keys that only some emissions take, and the models to suggest.
_EMISSION_KEYS = {
    "categories": "categorical-hmm",
    "emission": "categorical-hmm",
    "emission_counts": "categorical-hmm",
    "order": "normal-hmm or student-t-hmm",
    "df": "student-t-hmm",
    "mean": "poisson-hmm or normal-hmm or student-t-hmm",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HmmRisk(SeriesRisk):
    """The chain. A subclass in `models` supplies what the states emit.

    `transition` and `emission` fix those matrices; the keys that end in `_counts` give their Dirichlet priors.
    """

    states: Annotated[int, Field(ge=2, le=4)] = 2
    order: Literal["scale", "loc"] | None = None
    restarts: Annotated[int, Field(ge=1, le=1000)] | None = None
    transition: Matrix | None = None
    transition_counts: Matrix | None = None
    categories: tuple[int, ...] | None = None
    emission: Matrix | None = None
    emission_counts: Matrix | None = None

    _emission_label: ClassVar[str]
    _emission_keys: ClassVar[tuple[str, ...]]

    @abstractmethod
    def _build_emissions(self, exposures: Array | None) -> Emissions:
        """Check the data and the keys, and give what the states emit."""

    def _in_order(self, emissions: Emissions, search: Search) -> Emissions:
        """Settles what numbers the states, where there is a choice."""
        return emissions

    def _emission_notices(self) -> list[Notice]:
        return []

    @property
    def label(self) -> str:
        return f"{('two', 'three', 'four')[self.states - 2]}-state {self._emission_label} hidden Markov"

    def checked_start(self, start: str | float) -> Start:
        if start == "today":
            return "today"
        if start == "long-run":
            return "long-run"
        if isinstance(start, bool | str) or start not in range(1, self.states + 1):
            raise InputError(f'start is {start!r}. Give "today", "long-run", or a state from 1 to {self.states}.')
        return start

    def start_in_words(self, start: Start) -> str:
        if isinstance(start, str):
            return "from today's state" if start == "today" else "in the long run"
        return f"from state {int(start)}"

    @functools.cached_property
    def timeline(self) -> tuple[Array, Array | None]:
        """Yearly, quarterly or monthly data may also show a missing observation by having no row for it."""
        series = self.series
        blanks = np.array(series.blanks, dtype=np.intp)
        if series.dates is not None and self.per_year in (1, 2, 4, 12):
            months = series.dates.astype("datetime64[M]")
            step = 12 // int(self.per_year)
            places, off = np.divmod((months - months[0]).astype(int), step)
            if not off.any() and np.all(np.diff(places) > 0):
                losses = np.full(places[-1] + 1 + np.sum(blanks == len(series)), np.nan)
                losses[places] = self.losses
                dates = (months[0] + step * np.arange(len(losses))).astype(series.dates.dtype)
                dates[places] = series.dates
                return losses, dates
        dated = None if series.dates is None else np.insert(series.dates, blanks, np.datetime64("NaT", "s"))
        return np.insert(self.losses, blanks, np.nan), dated

    # Building the target

    @functools.cached_property
    def target(self) -> HmmTarget:
        return self.build_target()

    def build_target(self) -> HmmTarget:
        return self._target(None)

    def target_with(self, exposures: Array | None = None) -> HmmTarget:
        """The target as the frequency of a larger model. `exposures`, one for each step, multiply Poisson rates."""
        return replace(self._target(exposures), is_frequency=True)

    def _target(self, exposures: Array | None) -> HmmTarget:
        for key, takers in _EMISSION_KEYS.items():
            if vars(self)[key] is not None and key not in self._emission_keys:
                raise InputError(f"the {self.model} model has no key '{key}'. Remove it, or use {takers}.")
        self.refuse_thin_data(1)
        emissions = self._build_emissions(exposures)
        moves = self._moves()
        if emissions.coordinates or moves.coordinates:
            self.refuse_thin_data(OBSERVATIONS_PER_STATE * self.states)
        search = self._search(emissions, self.states, exposures)
        emissions = self._in_order(emissions, search)
        for group in emissions.groups:
            if group.own and group.chance_of_order < LEAST_PRIOR_CHANCE:
                raise InputError(
                    f"prior: states are numbered by rising {emissions.order}, but the priors of "
                    f"{', '.join(group.names)} are in another order. Renumber them."
                )
        target = HmmTarget(
            sequence=self.timeline[0],
            outcome=self.predicted,
            sign=self.terms.sign,
            belief=self.belief(emissions.stretched),
            emissions=emissions,
            moves=moves,
            search=search,
            exposures=exposures,
        )
        if not target.coordinates:
            height = target.likelihood_objective()(np.empty((0, 1, 1)), np.arange(1))
            if not np.isfinite(height).all():
                raise InputError(
                    "the data are impossible under the fixed parameters. Give what was seen a chance above 0."
                )
        return target

    def _moves(self) -> Rows:
        states = range(1, self.states + 1)
        names = [[f"p_{i}_{j}" for j in states] for i in states]
        # One imagined move to each other state, and twice as many stays as moves.
        default = 1 + (2 * self.states - 3) * np.eye(self.states)
        moves = checked_rows("transition", names, self.transition, self.transition_counts, default)
        if moves.given is not None:
            reachable = np.linalg.matrix_power(moves.given + np.eye(self.states), self.states) > 0
            if not reachable.all():
                raise InputError(
                    "transition: some state cannot be reached from another. Give that move a chance above 0."
                )
        return moves

    def _search(self, emissions: Emissions, states: int, exposures: Array | None = None) -> Search:
        # A long series costs more for each run, and has fewer false peaks.
        runs = 8
        if self.count < 2000:
            runs = 40 if self.count < 500 else 16
        series = emissions.encoded(self.timeline[0], exposures)
        return Search(emissions.kind, series, states, self.restarts or runs, emissions.category_count)

    # Cautions

    def notices(self, level: float) -> list[Notice]:
        found = super().notices(level)
        steps = len(self.target.sequence)
        if missing := steps - self.count:
            message = f"The chain moves on through the steps with no observation: {missing:,} of {steps:,}."
            found.append(Notice("missing-steps", message))
        found += self._emission_notices()
        if self.target.emissions.coordinates and (cause := self._why_a_state_is_spare()):
            remedy = "fewer states" if self.states > 2 else "a model without states"
            message = (
                f"The data do not support {self.states} states: {cause}. The spare one comes from the prior. "
                f"Try {remedy}."
            )
            found.append(Notice("empty-regime", message))
        return found

    def _why_a_state_is_spare(self) -> str | None:
        """The last test is Akaike's: a state must add more log likelihood than it adds parameters."""
        target = self.target
        best = target.search()
        if not math.isfinite(best.height):
            return "in every Baum-Welch run one shrinks onto a single value"
        if (least := best.visits(target.encoded).min()) < 2:
            return f"at the best fit, one of them holds about {figure(least, 1)} observations"
        fewer = self._search(target.emissions, self.states - 1)()
        extra = 2 * (self.states - 1) + target.emissions.parameters_per_state
        if best.height - fewer.height < extra:
            return f"one state fewer fits about as well, with {extra} fewer parameters"
        return None


def checked_rows(key: str, names: list[list[str]], fixed: Matrix | None, counts: Matrix | None, default: Array) -> Rows:
    """Rows of probabilities from the key that fixes them, or from the one that gives their Dirichlet counts."""
    for name, given in ((key, fixed), (f"{key}_counts", counts)):
        if given is not None and [len(row) for row in given] != [len(row) for row in names]:
            raise InputError(f"{name}: give {len(names)} rows, one for each state, of {len(names[0])} numbers each.")
    if fixed is None:
        table = default if counts is None else np.array(counts, dtype=float)
        if np.any(table <= 0):
            raise InputError(
                f"{key}_counts: every count must be above 0. Use a small one, such as 0.5, for a rare case."
            )
        return Rows(names, table)
    if counts is not None:
        raise InputError(f"{key} fixes what {key}_counts gives a prior for. Remove one of the two.")
    table = np.array(fixed, dtype=float)
    if table.min() < 0 or np.any(np.abs(table.sum(axis=1) - 1) > _ROW_SUM_TOLERANCE):
        raise InputError(f"{key}: each row must hold probabilities that add up to 1. Correct it.")
    return Rows(names, default, table / table.sum(axis=1, keepdims=True))
