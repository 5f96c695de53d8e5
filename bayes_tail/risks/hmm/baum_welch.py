"""Baum-Welch with restarts: the maximum likelihood of a hidden Markov model whose first state is estimated too."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bayes_tail.core.seeds import generator
from bayes_tail.numerics.backend import Array
from bayes_tail.numerics.recursion import as_series
from bayes_tail.risks.hmm.emissions import Kind

COLLAPSED = 2e-3  # a state this narrow, in standard deviations of the data, has settled on one value
_FIRST_STEPS = 300  # for every run, which is enough to rank them
_LAST_STEPS = 3000  # for the best
_SAME_PEAK = 0.02  # in log likelihood
_TRIAL_DF = (4.0, 8.0, 30.0)  # the runs hold df, so they take turns with these


@dataclass(frozen=True, eq=False)
class Restarts:
    """The best of several runs. If every run collapsed, `height` is minus infinity and the rest is a starting point."""

    row: Array  # as the kernels read it
    height: float  # the kernel's log likelihood
    converged: bool  # running out of steps is not convergence
    runs: int
    reached_best: int
    collapsed: int

    @property
    def states(self) -> int:
        return int(self.row[1])

    @property
    def first_state(self) -> int:
        return int(self.row[2 : 2 + self.states].argmax())

    @property
    def transition(self) -> Array:
        return self.row[2 + self.states :][: self.states**2].reshape(self.states, -1)

    @property
    def emissions(self) -> Array:
        """For each state: its rate; or its category probabilities; or its loc, scale and df."""
        own = self.row[2 + self.states + self.states**2 :]
        if self.row[0] < Kind.NORMAL:
            return own.reshape(self.states, -1)
        return np.column_stack([*own[:-1].reshape(2, -1), np.full(self.states, own[-1])])

    def visits(self, series: Array) -> Array:
        """The expected number of steps in each state."""
        from bayes_tail.risks.hmm import kernels

        series = as_series(series)
        ratios, chances, terms = kernels.workspace(self.row, series)
        kernels.forward(self.row, series, ratios, chances, terms)
        kernels.backward(self.row, series, ratios, chances)
        return chances.sum(axis=0)


@dataclass(eq=False)
class Search:
    """`baum_welch`, run when it is first called for. What it found travels with it to another process."""

    kind: Kind
    series: Array
    states: int
    runs: int
    categories: int = 0
    found: Restarts | None = None

    def __call__(self) -> Restarts:
        if self.found is None:
            self.found = baum_welch(self.kind, self.series, self.states, self.runs, self.categories)
        return self.found


def baum_welch(kind: Kind, series: Array, states: int, runs: int, categories: int = 0) -> Restarts:
    """Run from `runs` scattered starts, which depend on no seed of the user's, and carry the best to convergence.

    A normal likelihood is unbounded where a state shrinks onto one value. Runs that go that way are set aside.
    """
    from bayes_tail.risks.hmm import kernels

    series = as_series(series)
    values = np.divide(*series.reshape(2, -1)) if kind == Kind.POISSON else series
    values = values[~np.isnan(values)]
    least_scale = COLLAPSED * float(values.std())
    rough = 1e-5 * max(1.0, len(values) / 100)  # the gain in log likelihood at which a first run stops

    def run(start: Array, steps: int, tolerance: float) -> tuple[float, int, Array]:
        row = start.copy()
        height, ending = kernels.expect_and_maximise(row, series, steps, tolerance, least_scale)
        return height, ending, row

    rng = generator(0, "baum-welch")
    starts = [_start(kind, values, states, categories, rng, number) for number in range(runs)]
    ends = sorted((run(start, _FIRST_STEPS, rough) for start in starts), key=lambda end: -end[0])
    collapsed = sum(ending < 0 for _, ending, _ in ends)
    for height, _, row in ends[: runs - collapsed]:
        # The likelihood is linear in the first state's probabilities, so its maximum gives one state all of them.
        trials = [np.concatenate([row[:2], first, row[2 + states :]]) for first in np.eye(states)]
        best, ending, final = max((run(trial, _LAST_STEPS, rough * 1e-4) for trial in trials), key=lambda end: end[0])
        if math.isfinite(best):
            reached = sum(abs(other - height) < _SAME_PEAK for other, _, _ in ends)
            return Restarts(final, best, ending == 1, runs, reached, collapsed)
    return Restarts(starts[0], -math.inf, False, runs, 0, runs)


def _start(kind: Kind, values: Array, states: int, categories: int, rng: np.random.Generator, number: int) -> Array:
    """A row with the states at random quantiles of the data. Every fourth gives the worst value a state of its own."""
    stay = rng.uniform(0.3, 0.98, (states, 1)) if number else 0.9
    transition = stay * np.eye(states) + (1 - stay) * rng.dirichlet(np.full(states, 3.0), states)
    places = np.quantile(values, (np.arange(states) + rng.random(states)) / states)
    if number % 4 == 3:
        places[-1] = values.max()
    if kind == Kind.POISSON:
        own = (places + 0.1 * values.mean()) * rng.uniform(0.8, 1.1, states)
    elif kind == Kind.CATEGORICAL:
        shares = np.bincount(values.astype(int), minlength=categories) + 0.5
        own = shares * np.exp(-np.abs(np.arange(categories) - places[:, None]) * rng.random() * 4 / categories)
        own *= rng.gamma(3.0, size=own.shape)
        own /= own.sum(axis=1, keepdims=True)
    else:
        # Regimes differ in their spread, or in their level, so the starts take turns.
        locs = places if number % 2 else np.full(states, np.median(values))
        widths = np.full(states, 0.6) if number % 2 else np.exp(np.linspace(-1, 1, states) * rng.uniform(0.3, 0.9))
        own = np.concatenate([locs, values.std() * widths, [_TRIAL_DF[number % 3] if kind == Kind.STUDENT_T else 0]])
    return np.concatenate([[kind, states], np.full(states, 1 / states), transition.ravel(), own.ravel()])
