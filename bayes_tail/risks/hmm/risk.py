"""Hidden Markov models: a series that switches between a few states, each with a distribution of its own."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.formatting import figure, percent
from bayes_tail.distributions.priors import FLAT, LOG_FLAT
from bayes_tail.distributions.shocks import FINITE_VARIANCE_DF
from bayes_tail.elicitation.setting import Setting
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.families.resolution import Defaults, resolve
from bayes_tail.risks.hmm.baum_welch import Restarts, baum_welch
from bayes_tail.risks.hmm.emissions import CategoricalEmissions, Emissions, PoissonEmissions, SymmetricEmissions
from bayes_tail.risks.hmm.priors import Levels, Rows
from bayes_tail.risks.hmm.target import HmmTarget
from bayes_tail.risks.series.risk import SeriesRisk
from bayes_tail.risks.series.target import Start

Matrix = tuple[tuple[float, ...], ...]

# The name of each emission in a sentence, in the order in which the kernels number them.
_KINDS = {
    "poisson-hmm": "Poisson",
    "categorical-hmm": "categorical",
    "normal-hmm": "normal",
    "student-t-hmm": "Student-t",
}
_ONLY_FOR = {
    ("categorical-hmm",): ("categories", "emission", "emission_counts"),
    ("normal-hmm", "student-t-hmm"): ("order",),
    ("student-t-hmm",): ("df",),
    ("poisson-hmm", "normal-hmm", "student-t-hmm"): ("mean",),
}
_MOST_CATEGORIES, _WIDEST_CATEGORIES = 12, 100
_LONG_SERIES = 2000


@dataclass(eq=False)
class _Once:
    """A search that is run when first called. Unlike `functools.cache`, it can be sent to another process."""

    run: Callable[[], Restarts]
    found: Restarts | None = None

    def __call__(self) -> Restarts:
        self.found = self.found or self.run()
        return self.found


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HmmRisk(SeriesRisk):
    """`transition` and `emission` fix those matrices; the keys that end in `_counts` give their Dirichlet priors."""

    states: Annotated[int, Field(ge=2, le=4)] = 2
    order: Literal["scale", "loc"] | None = None
    restarts: Annotated[int, Field(ge=1, le=1000)] | None = None
    transition: Matrix | None = None
    transition_counts: Matrix | None = None
    categories: tuple[int, ...] | None = None
    emission: Matrix | None = None
    emission_counts: Matrix | None = None

    @property
    def label(self) -> str:
        return f"{('two', 'three', 'four')[self.states - 2]}-state {_KINDS[self.model]} hidden Markov"

    @property
    def is_count(self) -> bool:
        return self.model in ("poisson-hmm", "categorical-hmm")

    @property
    def centre_name(self) -> str:
        return "rate" if self.is_count else "loc"

    def checked_start(self, start: Any) -> Start:
        if isinstance(start, bool) or start not in ("today", "long-run", *range(1, self.states + 1)):
            raise InputError(f'start is {start!r}. Give "today", "long-run", or a state from 1 to {self.states}.')
        return start

    def start_in_words(self, start: Start) -> str:
        words: dict[Start, str] = {"today": "from today's state", "long-run": "in the long run"}
        return words.get(start) or f"from state {int(start)}"

    @functools.cached_property
    def timeline(self) -> tuple[Array, Array | None]:
        """Yearly, quarterly or monthly data may also show a missing observation by having no row for it."""
        series, blanks = self.series, np.array(self.series.blanks, dtype=np.intp)
        if series.dates is not None and self.per_year in (1, 2, 4, 12):
            months, step = series.dates.astype("datetime64[M]"), 12 // int(self.per_year)
            places, off = np.divmod((months - months[0]).astype(int), step)
            if not off.any() and np.all(np.diff(places) > 0):
                losses = np.full(places[-1] + 1 + np.sum(blanks == len(series)), np.nan)
                dates = (months[0] + step * np.arange(len(losses))).astype(series.dates.dtype)
                losses[places], dates[places] = self.losses, series.dates
                return losses, dates
        dated = None if series.dates is None else np.insert(series.dates, blanks, np.datetime64("NaT", "s"))
        return np.insert(self.losses, blanks, np.nan), dated

    @property
    def setting(self) -> Setting | None:
        if self.is_count:
            return Setting(self.terms, 0.0, "no events") if self.model == "poisson-hmm" else None
        return super().setting

    # Building the target

    def build_target(self) -> HmmTarget:
        return self.target_with()

    def target_with(self, exposures: Array = None) -> HmmTarget:
        """The target. `exposures`, one for each step, multiply the rates of a Poisson model."""
        for models, keys in _ONLY_FOR.items():
            for key in (key for key in keys if getattr(self, key) is not None and self.model not in models):
                raise InputError(f"the {self.model} model has no key '{key}'. Remove it, or use {' or '.join(models)}.")
        self._refuse_unfit_data()
        emissions = self._categorical() if self.model == "categorical-hmm" else self._with_levels(exposures)
        names = [[f"p_{i + 1}_{j + 1}" for j in range(self.states)] for i in range(self.states)]
        moves = self._rows("transition", names, 1 + (2 * self.states - 3) * np.eye(self.states))
        if moves.given is not None and not np.all(np.linalg.matrix_power(moves.given + np.eye(self.states), 4) > 0):
            raise InputError("transition: some state cannot be reached from another. Give that move a chance above 0.")
        if emissions.coordinates or moves.coordinates:
            self.refuse_thin_data(3 * self.states)
        search = _Once(functools.partial(self._search, emissions, self.states, exposures))
        if isinstance(emissions, SymmetricEmissions):
            emissions = self._in_order(emissions, search)
        for group in (group for group in emissions.groups if group.own and group.chance_of_order < 1e-3):
            raise InputError(
                f"prior: states are numbered by rising {emissions.order}, but the priors of {', '.join(group.names)} "
                "are in another order. Renumber them."
            )
        belief = self.belief([name for g in emissions.groups for name in [*g.names, *[g.name] * g.positive]])
        shared = {"outcome": self.predicted, "sign": self.terms.sign, "belief": belief, "exposures": exposures}
        target = HmmTarget(sequence=self.timeline[0], emissions=emissions, moves=moves, search=search, **shared)
        if not target.coordinates and not np.isfinite(target.likelihood_objective()(np.empty((0, 1, 1)), [0])).all():
            raise InputError("the data are impossible under the fixed parameters. Give what was seen a chance above 0.")
        return target

    def _search(self, emissions: Emissions, states: int, exposures: Array = None) -> Restarts:
        runs = self.restarts or (40 if self.count < _LONG_SERIES / 4 else 16 if self.count < _LONG_SERIES else 8)
        categories = len(emissions.categories) if isinstance(emissions, CategoricalEmissions) else 0
        return baum_welch(emissions.kind, emissions.encoded(self.timeline[0], exposures), states, runs, categories)

    def _refuse_unfit_data(self) -> None:
        self.refuse_thin_data(1)
        losses = self.losses
        if not self.is_count:
            different = len(np.unique(losses))
            if different < min(3 * self.states, len(losses)):
                raise InputError(
                    f"the data take only {different} different value{'s' * (different > 1)}, so a state would shrink "
                    "onto one of them. For counts use poisson-hmm or categorical-hmm; otherwise use unrounded data."
                )
            return
        if self.values != "losses":
            raise InputError(
                f'the {self.model} model is for counts. Remove values = "{self.values}", or use normal-hmm.'
            )
        wrong = np.flatnonzero((losses != np.round(losses)) | (losses < 0))
        if wrong.size:
            raise InputError(
                f"{self.series.place_of(wrong[0])}: {losses[wrong[0]]:g} is not a count. The {self.model} model needs "
                "whole numbers from 0 up. Correct it, or use normal-hmm."
            )

    def _with_levels(self, exposures: Array) -> Emissions:
        whole, positive = (FLAT, (-math.inf, math.inf)), (LOG_FLAT, (0.0, math.inf))
        groups = {"rate": positive} if self.is_count else {"scale": positive, "loc": whole}
        defaults: Defaults = {**groups, **{f"{g}_{k + 1}": groups[g] for g in groups for k in range(self.states)}}
        if self.model == "student-t-hmm":
            defaults["df"] = (FINITE_VARIANCE_DF.prior, (FINITE_VARIANCE_DF.lower, FINITE_VARIANCE_DF.upper))
        stated = self.stated_priors
        for name in (name for name in (*stated, *self.bounds) if name.startswith("p_")):
            raise InputError(f"{name}: the moves between states take their prior from transition_counts. Use that key.")
        priors, ranges = resolve(defaults, stated, self.bounds)
        centre, spread = float(self.losses.mean()), float(self.losses.std()) or 1.0
        if self.is_count:
            spread = (centre or 0.5 / self.count) / (1.0 if exposures is None else float(np.mean(exposures)))
        levels = []
        for name in groups:
            each = [f"{name}_{k + 1}" for k in range(self.states)]
            own = tuple(priors[key] for key in each) if {*each} & {*stated, *self.bounds} else None
            if own and not all(prior.is_proper for prior in own):
                raise InputError(
                    f"prior: give a proper prior or a value to every one of {', '.join(each)}, or to none."
                )
            if own and name in (*stated, *self.bounds):
                raise InputError(
                    f"prior: {name} follows from {', '.join(each)}. Remove its prior, bounds or mean, or theirs."
                )
            sign = self.terms.sign if name == "loc" else 1
            levels.append(Levels(name, self.states, priors[name], own, ranges, centre, spread, sign))
        if "df" in priors and not priors["df"].is_proper:
            raise InputError("prior.df: the posterior needs a proper prior here. Give one, or remove it.")
        if self.is_count and centre == 0 and not (levels[0].own or levels[0].overall.is_proper or self.experts):
            raise InputError("every count is 0, which makes the posterior improper. Give rate a proper prior.")
        return (
            PoissonEmissions(*levels) if self.is_count else SymmetricEmissions(levels[0], levels[1], priors.get("df"))
        )

    def _in_order(self, emissions: SymmetricEmissions, search: Any) -> SymmetricEmissions:
        """Returns go from calm to volatile. Other series go by whichever of loc and scale tells the states apart."""
        scales, locs = emissions.scales, emissions.locs
        by_scale = self.order != "loc"
        if self.order is None and (scales.own or locs.own):
            by_scale = bool(scales.own) and (scales.chance_of_order > 1e-3 or not locs.own)
        elif self.order is None and not self.terms.compounding:
            loc, scale = search().emissions.T[:2]
            by_scale = math.sqrt(2) * np.diff(np.sort(np.log(scale))).min() > np.diff(np.sort(loc)).min() / scale.mean()
        return replace(emissions, scales=replace(scales, ordered=by_scale), locs=replace(locs, ordered=not by_scale))

    def _categorical(self) -> CategoricalEmissions:
        if self.experts or self.prior or self.bounds:
            raise InputError(
                "the categorical-hmm model takes judgement as imagined observations: give emission_counts and "
                "transition_counts in place of experts, prior and bounds."
            )
        seen = np.unique(self.losses)
        categories = np.unique(self.categories) if self.categories else seen[0] + np.arange(min(np.ptp(seen), 99) + 1)
        if not 2 <= len(categories) <= _MOST_CATEGORIES or np.ptp(categories) > _WIDEST_CATEGORIES:
            raise InputError(
                f"the categorical-hmm model takes 2 to {_MOST_CATEGORIES} categories, no more than "
                f"{_WIDEST_CATEGORIES} apart, but these run from {categories[0]:g} to "
                f"{max(categories[-1], seen[-1]):g}. List them in categories, or use poisson-hmm."
            )
        if self.categories and list(self.categories) != categories.tolist():
            raise InputError("categories: list each value once, in rising order.")
        for index in np.flatnonzero(~np.isin(self.losses, categories))[:1]:
            raise InputError(
                f"{self.series.place_of(index)}: {self.losses[index]:g} is not in categories. Add it there."
            )
        names = [[f"emission_{k + 1}_{value:g}" for value in categories] for k in range(self.states)]
        below = np.searchsorted(np.sort(self.losses), categories[1:]) / self.count
        rows = replace(
            self._rows("emission", names, np.ones(np.shape(names))), split=1 + int(np.abs(below - 0.5).argmin())
        )
        emissions = CategoricalEmissions(categories.astype(float), rows)
        means = 0 if rows.given is None else np.diff(rows.given @ categories)
        if rows.chance_of_order < 1e-3 or np.any(means < 0):
            raise InputError(
                "the rows of emission or emission_counts must go from the mildest state to the worst. Swap them."
            )
        return emissions

    def _rows(self, key: str, names: list[list[str]], default: Array) -> Rows:
        tables: dict[str, Array] = {}
        for name in (name for name in (key, f"{key}_counts") if getattr(self, name) is not None):
            given = getattr(self, name)
            if [len(row) for row in given] != [len(row) for row in names]:
                raise InputError(
                    f"{name}: give {len(names)} rows, one for each state, of {len(names[0])} numbers each."
                )
            tables[name] = np.array(given, dtype=float)
        if len(tables) > 1:
            raise InputError(f"{key} fixes what {key}_counts gives a prior for. Remove one of the two.")
        fixed, counts = tables.get(key), np.asarray(tables.get(f"{key}_counts", default))
        if np.any(counts <= 0):
            raise InputError(
                f"{key}_counts: every count must be above 0. Use a small one, such as 0.5, for a rare case."
            )
        if fixed is not None and (fixed.min() < 0 or np.any(np.abs(fixed.sum(axis=1) - 1) > 2e-3)):
            raise InputError(f"{key}: each row must hold probabilities that add up to 1. Correct it.")
        return Rows(names, counts, None if fixed is None else fixed / fixed.sum(axis=1, keepdims=True))

    # Cautions

    def notices(self, level: float) -> list[Notice]:
        found, target = super().notices(level), self.target
        assert isinstance(target, HmmTarget)
        if missing := len(target.sequence) - self.count:
            message = (
                f"The chain moves on through the steps with no observation: {missing:,} of {len(target.sequence):,}."
            )
            found.append(Notice("missing-steps", message))
        if isinstance(target.emissions, CategoricalEmissions):
            message = (
                f"This model allows no observation above {target.emissions.categories[-1]:g}, its largest category. "
                "List more in categories, or use poisson-hmm, if worse can happen."
            )
            found.append(Notice("bounded-categories", message))
        values, ties = np.unique(self.losses, return_counts=True)
        if not self.is_count and ties.max() >= max(5, 0.03 * self.count):
            message = (
                f"{percent(ties.max() / self.count, 2)} of the observations are "
                f"{self.terms.show_loss(values[ties.argmax()])}. A state could shrink onto that value; the fit starts "
                "from the best peak at which none does. If these are days without trading, leave them out."
            )
            found.append(Notice("tied-values", message))
        return found + (self._spare_state(target) if target.emissions.coordinates else [])

    def _spare_state(self, target: HmmTarget) -> list[Notice]:
        best, fewer = target.search(), self._search(target.emissions, self.states - 1)
        extra = 2 * (self.states - 1) + min(best.emissions.shape[1], 2)
        if isinstance(target.emissions, CategoricalEmissions):
            extra += best.emissions.shape[1] - 3
        if not math.isfinite(best.height):
            cause = "in every Baum-Welch run one shrinks onto a single value"
        elif (least := best.visits(target.encoded).min()) < 2:
            cause = f"at the best fit, one of them holds about {figure(least, 1)} observations"
        elif best.height - fewer.height < extra:
            cause = f"one state fewer fits about as well, with {extra} fewer parameters"
        else:
            return []
        remedy = "fewer states" if self.states > 2 else "a model without states"
        message = (
            f"The data do not support {self.states} states: {cause}. The spare one comes from the prior. Try {remedy}."
        )
        return [Notice("empty-regime", message)]
