"""How far next year moves from the history, learnt from the peers' own one-year forecasts.

    level_move   ~ Normal(level, level_sd)
    spread_move  ~ Normal(spread + reversion x how much wider the window is than the peers' usually are, spread_sd)

Each peer's values are forecast from the window before them, with no allowance for change. An outcome is recorded only
by the band of its forecast in which it fell: milder than the median, beyond the 1-in-4 but not the 1-in-10, and so on.
The counts are multinomial, with chances that depend on the moves, and that is the likelihood. So the mild side, which
no capital figure concerns, has no say in the spread (the censored likelihood of Diks, Panchenko and van Dijk, 2011),
and no outcome, however wild, counts for more than one. Series share their bad years, so the counts are first divided
by their design effect (Rao and Scott, 1981).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_tail.distributions.predictive import Predictive
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Parameters
from bayes_tail.numerics.importance import Proposal
from bayes_tail.numerics.target import Target
from bayes_tail.risks.peers.batch import Batch, BatchPosterior
from bayes_tail.risks.peers.moves import FARTHEST_MOVE, LEVEL_MOVE, SPREAD_MOVE, log_width, moved, moves_of
from bayes_tail.risks.peers.panel import FEWEST_VALUES, PeerPanel
from bayes_tail.risks.peers.results import LearntDrift, Reversion
from bayes_tail.risks.peers.traits import TraitDistribution, Traits

EDGES = np.array([0.5, 0.25, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002])  # chances of being exceeded

# The mean and standard deviation of each normal prior. A year's level may well move by a third of a scale, and its
# spread by a fifth; seldom by four times as much. The level's mean move is never towards milder outcomes: a panel's
# few decades may hold half of one cycle, whose direction earns next year no credit.
_PRIORS = {
    "log_level": (math.log(0.07), 1.2),
    "log_level_sd": (math.log(0.27), 0.7),
    "spread": (0.0, 0.2),
    "log_spread_sd": (math.log(0.18), 0.7),
    "reversion": (0.0, 0.3),
}
_MOST_WINDOWS = 4000  # 20 outcomes beyond the 1-in-200; shared years leave little to gain from more
_MOST_OUTCOMES_IN_A_YEAR = 40  # of one listing of claims
_WINDOW_DRAWS, _DRIFT_DRAWS = 96, 1000
_WIDTH_CLASSES = (0.02, 0.1, 0.3, 0.7, 0.9, 0.98)  # shares of the windows; narrow where the widths are far apart
_CLUSTERED_BEYOND = 0.1  # the design effect is that of the outcomes beyond this chance

# The chances are computed for a few windows on a coarse grid of moves, and interpolated to a fine one.
_TYPICAL_WINDOWS = 6
_COARSE, _FINE = 9, 101
_FARTHEST_LEVEL, _FARTHEST_SPREAD = 4.0, 2.0
_LEAST_CHANCE = 1e-9


@dataclass(frozen=True, eq=False)
class _DriftTarget(Target):
    """The posterior of the drift, given the count in each class of width and each band."""

    chances: Array  # (level moves, spread moves, bands)
    widths: Array  # the mean of each class
    counts: Array  # (classes, bands)

    @property
    def coordinates(self) -> tuple[str, ...]:
        return tuple(_PRIORS)

    @property
    def count(self) -> int:
        return _FINE * len(EDGES)

    def starts(self) -> Array:
        return np.array([mean for mean, _ in _PRIORS.values()])[:, None, None]

    def constrain(self, xp: Namespace, free: Array) -> tuple[Parameters, Array]:
        return _with_level(dict(zip(_PRIORS, free, strict=True))), np.zeros(())

    def log_prior(self, xp: Namespace, parameters: Parameters) -> Array:
        return -sum((((parameters[name] - mean) / sd) ** 2 for name, (mean, sd) in _PRIORS.items()), np.zeros(())) / 2

    def log_likelihood(self, xp: Namespace, parameters: Parameters) -> Array:
        return (self.log_chances(parameters) @ self.counts.ravel())[:, None]

    def log_chances(self, parameters: Parameters) -> Array:
        """Shape (trials, classes x bands), from parameters of the shape (trials, 1)."""
        levels = _on_grid(_FARTHEST_LEVEL, parameters["level"], np.exp(parameters["log_level_sd"]))[:, 0]
        means = parameters["spread"] + parameters["reversion"] * self.widths
        spreads = _on_grid(_FARTHEST_SPREAD, means, np.exp(parameters["log_spread_sd"]))
        return np.log(spreads @ np.tensordot(levels, self.chances, 1)).reshape(len(levels), -1)


def _with_level(parameters: Parameters) -> Parameters:
    return parameters | {"level": np.exp(parameters["log_level"])}


def _on_grid(farthest: float, mean: Array, sd: Array) -> Array:
    """The weight of each node under a move's distribution. Its cut is smoothed, since an optimiser must climb this."""
    squares = ((np.linspace(-farthest, farthest, _FINE) - NUMPY.across(mean)) / NUMPY.across(sd)) ** 2
    beyond = np.maximum(squares - FARTHEST_MOVE**2, 0)
    return special.softmax(-(squares + beyond**2) / 2, axis=-1)


@dataclass(frozen=True, eq=False)
class Forecasts:
    """An entry for each outcome that was forecast."""

    series: Array
    years: Array
    bands: Array  # how many of the `EDGES` the outcome exceeded
    classes: Array  # of its window's width
    lengths: Array  # of its window

    def without(self, number: int | None) -> Forecasts:
        if number is None:
            return self
        return Forecasts(**{name: column[self.series != number] for name, column in vars(self).items()})

    @property
    def design_effect(self) -> float:
        """The variance of the count of bad outcomes with years as clusters, over that with none; at least 1."""
        is_bad = self.bands >= np.sum(EDGES >= _CLUSTERED_BEYOND)
        if not is_bad.any() or is_bad.all():
            return 1.0
        excess = is_bad - is_bad.mean()
        by_year = np.bincount(self.years - self.years.min(), excess)
        return max(1.0, float(by_year @ by_year / (excess @ excess)))

    def effective_counts(self, classes: int) -> Array:
        cells = self.classes * (len(EDGES) + 1) + self.bands
        return np.bincount(cells, minlength=classes * (len(EDGES) + 1)).reshape(classes, -1) / self.design_effect


class _Widths(NamedTuple):
    """Of the peers' windows. See `Reversion`."""

    usual: float
    size_effect: float
    least: float
    most: float


def _moments(draws: Array, weights: Array) -> tuple[float, float]:
    mean = float(weights @ draws)
    return mean, float(weights @ (draws - mean) ** 2)


@dataclass(frozen=True, eq=False)
class Change:
    """Weighted draws of the drift, from windows of one length."""

    traits: Traits
    window: int
    forecasts: Forecasts
    draws: Parameters
    log_prior_weights: Array  # with the likelihood taken out, so that a series can be left out at little cost
    log_chances: Array  # (draws, classes x bands)
    widths: _Widths | None

    def drift(self, without: int | None = None) -> LearntDrift:
        """Each standard deviation includes what is unknown about the mean."""
        forecasts = self.forecasts.without(without)
        counts = forecasts.effective_counts(self.log_chances.shape[1] // (len(EDGES) + 1))
        weights = special.softmax(self.log_prior_weights + self.log_chances @ counts.ravel())

        def move(name: str, is_possible: bool) -> tuple[float, float]:
            mean, variance = _moments(self.draws[name], weights)
            variance += weights @ np.exp(2 * self.draws[f"log_{name}_sd"])
            return (mean, math.sqrt(variance)) if is_possible else (0.0, 0.0)

        moves = moves_of(self.traits.family)
        level, level_sd = move("level", LEVEL_MOVE in moves)
        spread, spread_sd = move("spread", SPREAD_MOVE in moves)
        reversion = None
        if self.widths is not None and len(forecasts.lengths):
            slope, variance = _moments(self.draws["reversion"], weights)
            longest = int(forecasts.lengths.max())
            reversion = Reversion(slope=slope, slope_sd=math.sqrt(variance), longest=longest, **self.widths._asdict())
        return LearntDrift(
            window=self.window,
            forecasts=len(forecasts.years),
            design_effect=forecasts.design_effect,
            level=level,
            level_sd=level_sd,
            spread=spread,
            spread_sd=spread_sd,
            reversion=reversion,
        )


def learn_change(
    panel: PeerPanel, traits: Traits, prior: TraitDistribution, window: int, rng: np.random.Generator
) -> Change:
    """From windows of this many values, or as many as there are. `prior` is for all series, or has one for each."""
    windows = _windows(panel, window, rng)
    if not windows:
        draws = _with_level({name: rng.normal(mean, sd, _DRIFT_DRAWS) for name, (mean, sd) in _PRIORS.items()})
        none = Forecasts(*np.empty((5, 0), dtype=int))
        return Change(
            traits, window, none, draws, np.zeros(_DRIFT_DRAWS), np.zeros((_DRIFT_DRAWS, len(EDGES) + 1)), None
        )
    numbers, years, histories, outcomes = zip(*windows, strict=True)
    series = np.array(numbers)
    posterior = Batch.of(traits, prior.select(series), histories).sample(rng, _WINDOW_DRAWS)
    of_window = np.repeat(np.arange(len(windows)), [len(each) for each in outcomes])
    distribution = posterior.distribution({name: x[:, of_window] for name, x in posterior.parameters.items()})
    survival = (posterior.weights[:, of_window] * np.exp(distribution.logsf(np.concatenate(outcomes)))).sum(axis=0)

    excess, widths = _excess_widths(posterior.batch, None if panel.log_sizes is None else panel.log_sizes[series])
    classes = np.unique(np.searchsorted(np.quantile(excess, _WIDTH_CLASSES), excess), return_inverse=True)[1]
    fitted = np.isfinite(survival)
    rows = of_window[fitted]
    bands = (survival[fitted, None] < EDGES).sum(axis=1)
    forecasts = Forecasts(series[rows], np.array(years)[rows], bands, classes[rows], posterior.batch.lengths[rows])

    means = np.bincount(classes, excess) / np.bincount(classes)
    target = _DriftTarget(_chances(posterior), means, forecasts.effective_counts(len(means)))
    sample = Proposal.adapted(target, rng, _DRIFT_DRAWS // 2, rounds=2).weigh(target, rng, _DRIFT_DRAWS)
    possible = sample.weights[:, 0] > 0
    parameters = target.parameters_at(sample.free[:, possible])
    log_chances = target.log_chances(parameters)
    log_prior_weights = sample.log_weights[possible, 0] - log_chances @ target.counts.ravel()
    draws = {name: np.ascontiguousarray(values[:, 0]) for name, values in parameters.items()}
    return Change(traits, window, forecasts, draws, log_prior_weights, log_chances, widths)


def _excess_widths(batch: Batch, log_sizes: Array | None) -> tuple[Array, _Widths | None]:
    """How much wider each window is than is usual at its size."""
    widths = log_width(batch.traits, batch.losses, batch.shares)
    if widths is None:
        return np.zeros(batch.histories), None
    slope = 0.0
    if log_sizes is not None and np.ptp(log_sizes) > 0:
        slope = float(np.polyfit(log_sizes, widths, 1)[0])
        widths = widths - slope * log_sizes
    excess = widths - np.median(widths)
    return excess, _Widths(float(np.median(widths)), slope, float(excess.min()), float(excess.max()))


def _windows(panel: PeerPanel, length: int, rng: np.random.Generator) -> list[tuple[int, int, Array, Array]]:
    """The series, the year, the values before that year and the values in it."""
    losses, places = [], []
    for number, series in enumerate(panel.series):
        # A listing may be in order of size within each year.
        losses.append(series.losses[np.lexsort((rng.random(len(series.years)), series.years))])
        years, firsts, counts = np.unique(series.years, return_index=True, return_counts=True)
        places += [(number, *place) for place in zip(years, firsts, counts, strict=True) if place[1] >= FEWEST_VALUES]
    windows = []
    for chosen in np.sort(rng.permutation(len(places))[:_MOST_WINDOWS]):
        number, year, first, count = places[chosen]
        history = losses[number][max(first - length, 0) : first]
        if history.max() > history.min():
            windows.append(
                (number, year, history, losses[number][first : first + min(count, _MOST_OUTCOMES_IN_A_YEAR)])
            )
    return windows


def _chances(posterior: BatchPosterior) -> Array:
    """Of each band after each pair of moves, averaged over a few windows of the usual lengths.

    In its own scales one window's posterior is much like another's, so a few stand for all.
    """
    from scipy.interpolate import Akima1DInterpolator

    batch = posterior.batch
    sound = np.flatnonzero(posterior.sample.efficiency >= np.median(posterior.sample.efficiency))
    middles = (np.arange(_TYPICAL_WINDOWS) + 0.5) / _TYPICAL_WINDOWS
    typical = sound[np.argsort(batch.lengths[sound], kind="stable")][(middles * len(sound)).astype(int)]
    parameters = {name: x[:, None, typical] for name, x in posterior.parameters.items()}
    weights = posterior.weights[:, None, typical]
    unmoved = Predictive([(posterior.distribution(parameters), weights)], batch.centre[typical], batch.spread[typical])
    edges = unmoved.isf(EDGES[:, None], tolerance=1e-4)

    levels, spreads = (np.linspace(-end, end, _COARSE) for end in (_FARTHEST_LEVEL, _FARTHEST_SPREAD))
    beyond = np.empty((_COARSE, _COARSE, len(EDGES)))
    for row, column in np.ndindex(_COARSE, _COARSE):
        moves = {LEVEL_MOVE: levels[row], SPREAD_MOVE: spreads[column]}
        distribution = posterior.distribution(moved(batch.traits.family, parameters | moves))
        beyond[row, column] = replace(unmoved, parts=[(distribution, weights)]).survival(edges).mean(axis=1)

    scores = special.ndtri(np.clip(beyond, _LEAST_CHANCE, 1 - _LEAST_CHANCE))  # nearly straight in both moves
    for axis, nodes in enumerate((levels, spreads)):
        scores = Akima1DInterpolator(nodes, scores, axis=axis)(np.linspace(nodes[0], nodes[-1], _FINE))
    return np.maximum(-np.diff(special.ndtr(scores), prepend=1.0, append=0.0), _LEAST_CHANCE)
