"""From answers at several return periods to the prior on their gaps that gives those answers back."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field
from scipy import special

from bayes_tail.core.errors import InputError
from bayes_tail.core.formatting import figure, one_in
from bayes_tail.core.schema import Keys
from bayes_tail.distributions.extreme import Gev, Gumbel
from bayes_tail.distributions.priors import Prior
from bayes_tail.elicitation.gaps import (
    GapBelief,
    at_scores,
    cut_lognormal,
    lattice,
    log_ratio,
    normal_lattice,
    reach_in,
)
from bayes_tail.elicitation.setting import Setting
from bayes_tail.numerics.backend import NUMPY, Array, Parameters, quietly

_POINTS = 4093
_LOG_SDS = (0.05, 3.0)  # below, a gap is as good as known; above, the answers say nothing
_NUDGE = 0.01


class ReturnLevel(Keys):
    """The best estimate of the outcome exceeded once in `period`, and the bound that it is no worse than.

    Examples
    --------
    >>> ReturnLevel(period=50, best=120, bound=300).period
    50.0
    """

    period: float = Field(ge=2, le=1e9)
    best: float
    bound: float | None = None


@dataclass(frozen=True)
class Level:
    """An answer on the loss scale."""

    period: float
    best: float
    bound: float

    @property
    def name(self) -> str:
        return one_in(1 / self.period)


def loss_of(answer: float, setting: Setting) -> float:
    if setting.terms.simple_returns and answer <= -1:
        raise InputError(
            f"a return of {answer:g} is a loss of everything or more. "
            "Give returns as fractions: -0.40 for a fall of 40%."
        )
    return float(setting.terms.to_loss(answer))


def refuse_mild_best(best: float, setting: Setting, which: str = "") -> None:
    if best <= setting.centre:
        hint = " A fall is a negative number." if setting.terms.sign < 0 else ""
        raise InputError(
            f"the best estimate{which}, {setting.terms.show_loss(best)}, is no worse than {setting.centre_in_words}. "
            f"Give the extreme outcome on the bad side.{hint}"
        )


def refuse_mild_bound(best: float, bound: float, setting: Setting, origin: float, which: str = "") -> None:
    if bound - best <= 1e-4 * abs(best - origin):
        show = setting.terms.show_loss
        raise InputError(
            f"the bound{which}, {show(bound)}, is milder than the best estimate, {show(best)}, or "
            "equal to it. The bound is the worse of the two answers: swap them, or widen the bound."
        )


def levels_of(answers: Sequence[ReturnLevel], setting: Setting) -> list[Level]:
    """The answers in rising order, checked. A missing bound is in the proportion of the nearest that is given."""
    if setting.family is None or not takes_return_levels(setting):
        raise InputError(
            "return_levels need a model of extremes, such as gev or gpd, whose scale is uncertain. "
            "Give one best estimate and bound instead."
        )
    answers, show = sorted(answers, key=lambda answer: answer.period), setting.terms.show_loss
    bests = [loss_of(answer.best, setting) for answer in answers]
    origin = _origin_of(bests, setting)
    given = {i: loss_of(answer.bound, setting) for i, answer in enumerate(answers) if answer.bound is not None}
    if not given:
        raise InputError("best estimates alone do not say how sure the expert is. Give a bound for at least one.")
    if setting.exceedance:
        refuse_frequent(answers[0].period, setting)
        refuse_mild_best(bests[0], setting, f" of the {one_in(1 / answers[0].period)}")
    for (near, low), (far, high) in itertools.pairwise(zip(answers, bests, strict=True)):
        if near.period == far.period:
            raise InputError(f"the {one_in(1 / far.period)} is answered twice. Keep one answer.")
        if high <= low:
            raise InputError(
                f"the {one_in(1 / far.period)}, {show(high)}, is no worse than the {one_in(1 / near.period)}, "
                f"{show(low)}. A rarer outcome must be a worse one."
            )
    for index, bound in given.items():
        refuse_mild_bound(bests[index], bound, setting, origin, f" on the {one_in(1 / answers[index].period)}")
    levels = []
    for index, (answer, best) in enumerate(zip(answers, bests, strict=True)):
        nearest = min(given, key=lambda other: abs(other - index))
        bound = origin + (best - origin) * (given[nearest] - origin) / (bests[nearest] - origin)
        levels.append(Level(answer.period, best, given.get(index, bound)))
    return levels


def _origin_of(bests: Sequence[float], setting: Setting) -> float:
    """The loss from which proportions are taken. It lies below every best estimate."""
    if setting.exceedance:
        return setting.centre
    return 0.0 if bests[0] > 0 else 2 * bests[0] - bests[-1]


def takes_return_levels(setting: Setting) -> bool:
    if not (isinstance(setting.family, Gev | Gumbel) or (setting.family and setting.exceedance)):
        return False
    return not any(setting.priors[name].is_fixed for name in ("loc", "scale") if name in setting.priors)


def refuse_frequent(period: float, setting: Setting) -> None:
    share = setting.exceedance or 1.0
    if setting.survival(period) >= 0.8 * share:
        shortest = "" if setting.blind else f" from {figure(1.05 + 1.25 / share / setting.per_period, 2)} up"
        raise InputError(
            f"the {one_in(1 / period)} is too frequent to lie clearly beyond the threshold. "
            f"Ask about longer return periods{shortest}, or choose a milder threshold."
        )


def outline(levels: Sequence[Level], setting: Setting) -> tuple[GapBelief, list[Level]]:
    """The form of the belief, with its spreads still to be fitted, and the levels that it passes through.

    A model has room for as many levels as it has free parameters; where there are more, the rest are checks.
    """
    shape = setting.priors.get("shape")
    locs = 0 if setting.exceedance else 1
    shapes = 0 if shape is None or shape.is_fixed else 1
    room = locs + 1 + shapes
    anchors = list(levels) if len(levels) <= room else [levels[0], levels[-1]][-room:]
    unit = Prior("lognormal", median=1, log_sd=1)
    gaps = (unit,) * (len(anchors) - locs)
    ends = (shape.lower, shape.upper) if shape is not None and len(gaps) == 2 else None
    survivals = tuple(setting.survival(level.period) for level in anchors)
    return GapBelief(survivals, None if setting.exceedance else unit, gaps, ends), anchors


def curve_through(levels: Sequence[Level], which: str, survivals: Array, shapes: Parameters, setting: Setting) -> Array:
    """The losses at `survivals` if every `which`, "best" or "bound", that the model has room for is exactly right."""
    (belief, anchors), reach = outline(levels, setting), reach_in(setting)
    origin = setting.centre if belief.level is None else 0.0
    losses = [anchor.best if which == "best" else anchor.bound for anchor in anchors]
    steps = np.diff([origin, origin, *losses] if belief.level is None else [origin, *losses])
    with quietly():
        found = shapes | belief.through(NUMPY, list(steps), shapes, reach)
        return found.get("loc", origin) + found["scale"] * reach(NUMPY, survivals, found)


def reconciled(levels: Sequence[Level], confidence: float, setting: Setting) -> list[Level]:
    """The levels that the model can pass through which are nearest to all of `levels`.

    This is a Gauss-Newton step on the squared misses, each as a share of the distance from its best estimate to its
    bound. It is shortened where it would lead to answers that cannot be met.
    """
    belief, anchors = gap_belief(levels, confidence, setting), outline(levels, setting)[1]
    if len(anchors) == len(levels):
        return anchors
    survivals = np.array([setting.survival(level.period) for level in levels])
    asked = np.array([[level.best, level.bound] for level in levels])
    widths = asked[:, 1] - asked[:, 0]
    misses = (asked - [belief.points(survival, setting, [0.5, confidence]) for survival in survivals]) / widths[:, None]
    shapes = {"shape": setting.priors["shape"].ppf(0.5)} if "shape" in setting.priors else {}

    def moved(moves: Array) -> list[Level]:
        return [Level(a.period, a.best + x, a.bound + y) for a, (x, y) in zip(anchors, moves.tolist(), strict=True)]

    steps = 1e-4 * widths[[levels.index(anchor) for anchor in anchors]]
    moves = np.zeros((len(anchors), 2))
    for column, which in enumerate(("best", "bound")):
        nudged = [moved(np.outer(nudge, [1, 1])) for nudge in (0 * steps, *np.diag(steps))]
        here, *there = (curve_through(each, which, survivals, shapes, setting) for each in nudged)
        slopes = np.nan_to_num((np.array(there) - here) / steps[:, None] / widths)
        moves[:, column] = np.linalg.lstsq(slopes.T, misses[:, column])[0]
    for share in (1, 0.5, 0.25):
        nearer = moved(share * moves)
        bests = [setting.centre if setting.exceedance else -math.inf, *(level.best for level in nearer)]
        if np.all(np.diff(bests) > 0) and all(level.best < level.bound for level in nearer):
            with contextlib.suppress(InputError):
                gap_belief(nearer, confidence, setting)
                return nearer
    return anchors


def gap_belief(levels: Sequence[Level], confidence: float, setting: Setting) -> GapBelief:
    """The belief in which each level has its best estimate as the median and its bound at `confidence`."""
    belief, anchors = outline(levels, setting)
    first, z = anchors[0], float(special.ndtri(confidence))
    origin = setting.centre if belief.level is None else 0.0
    if first.best > origin:
        spread = math.log((first.bound - origin) / (first.best - origin)) / z
        fitted = [Prior("lognormal", median=first.best - origin, log_sd=spread)]
    else:
        fitted = [Prior("normal", mean=first.best, sd=(first.bound - first.best) / z)]
    for index, level in enumerate(anchors[1:], start=1):
        ratios = None
        if belief.shapes is not None and level is anchors[-1]:
            widths = belief.widths(NUMPY, {}, reach_in(setting))
            low, high = log_ratio(NUMPY, np.array(belief.shapes), *widths).tolist()
            ratios = (low, high)
            _refuse_impossible_shape([origin, *(a.best for a in anchors)][-3:], anchors, ratios, setting)
        step = _Step(tuple(fitted), int(belief.level is None), ratios, confidence)
        gap = _fit_gap(step, level.best - origin, level.bound - origin)
        fitted.append(gap or _refuse_spread(step, anchors[index - 1], level, origin, setting))
    if belief.level is None:
        return replace(belief, gaps=tuple(fitted))
    return replace(belief, level=fitted[0], gaps=tuple(fitted[1:]))


@dataclass(frozen=True)
class _Step:
    """A level as the sum of the steps fitted so far and one more gap."""

    earlier: tuple[Prior, ...]
    first_axis: int
    ratios: tuple[float, float] | None  # the limits on the log of this gap over the one before
    confidence: float

    @functools.cached_property
    def _steps(self) -> list[Array]:
        return [
            at_scores(prior, normal_lattice(_POINTS)[axis]) for axis, prior in enumerate(self.earlier, self.first_axis)
        ]

    def points(self, log_median: Array, log_sd: Array) -> Array:
        """The median and the `confidence` point of the level, for each trial gap: shape (trials, 2)."""
        axis = self.first_axis + len(self.earlier)
        log_median, log_sd = np.reshape(log_median, (-1, 1)), np.reshape(log_sd, (-1, 1))
        if self.ratios is None:
            gap = np.exp(log_median + log_sd * normal_lattice(_POINTS)[axis])
        else:
            gap = cut_lognormal(
                lattice(_POINTS)[axis], log_median, log_sd, *(np.log(self._steps[-1]) + end for end in self.ratios)
            )
        ordered = np.sort(sum(self._steps) + gap, axis=1)
        # A mean of neighbouring ranks is smooth enough in the settings for Newton's method.
        ranks = [(round(share * _POINTS - 0.5), int((1 - share) * _POINTS / 20)) for share in (0.5, self.confidence)]
        return np.array([ordered[:, rank - near : rank + near + 1].mean(axis=1) for rank, near in ranks]).T

    def guess(self, best: float, bound: float) -> Array:
        """A start for the search, as though spreads added in squares."""
        ranks = [_POINTS // 2, int(self.confidence * _POINTS)]
        median, high = np.partition(sum(self._steps), ranks)[ranks]
        gap = max(best - median, 1e-3 * (bound - best))
        spread = math.sqrt(max((bound - best) ** 2 - (high - median) ** 2, 0))
        return np.array([math.log(gap), np.clip(math.log1p(spread / gap) / special.ndtri(self.confidence), 0.2, 1.5)])


@functools.lru_cache(maxsize=2048)
def _fit_gap(step: _Step, best: float, bound: float) -> Prior | None:
    """Newton's method in the gap's log median and log standard deviation, keeping the slopes while they serve."""

    def misses(points: Array) -> Array:
        with quietly():
            return (step.points(*points.T) - [best, bound]) / (bound - best)

    point, slopes, earlier = step.guess(best, bound), np.eye(2), 0.0
    for _ in range(20):
        miss = misses(point[None])[0]
        if (size := np.abs(miss).max()) < 2e-3:
            return Prior("lognormal", median=math.exp(point[0]), log_sd=float(point[1]))
        if not size < earlier / 2:
            slopes = (misses(point + _NUDGE * np.eye(2)) - miss).T / _NUDGE
        move = np.linalg.lstsq(slopes, -miss)[0]
        point, earlier = point + move / max(1.0, np.abs(move).max() / 0.5), size
        point[1] = np.clip(point[1], *_LOG_SDS)
    return None


def _refuse_impossible_shape(
    bests: Sequence[float], anchors: Sequence[Level], ratios: tuple[float, float], setting: Setting
) -> None:
    least, most = (bests[1] + (bests[1] - bests[0]) * math.exp(ratio) for ratio in ratios)
    if not least < bests[2] < most:
        show, how = setting.terms.show_loss, "stops more abruptly" if bests[2] <= least else "grows faster"
        raise InputError(
            f"a tail that goes from {show(bests[1])} at {anchors[-2].name} to {show(bests[2])} at {anchors[-1].name} "
            f"{how} than this model allows. With the other answers as they are, the {anchors[-1].name} can lie "
            f"between {show(least)} and {show(most)}."
        )


def _refuse_spread(step: _Step, previous: Level, level: Level, origin: float, setting: Setting) -> Prior:
    show, best = setting.terms.show_loss, level.best - origin
    # The narrowest and widest spreads that the gap can have, each with its median put right.
    log_sds, log_medians = np.array([2 * _LOG_SDS[0], 1.5]), np.full(2, step.guess(best, level.bound - origin)[0])
    for _ in range(12):
        medians, bounds = step.points(log_medians, log_sds).T
        log_medians = log_medians + np.clip((best - medians) / np.exp(log_medians), -0.5, 0.5)
    least, most = origin + bounds
    if level.bound < least:
        raise InputError(
            f"the bound on the {level.name}, {show(level.bound)}, is too tight beside the bound on the "
            f"{previous.name}, {show(previous.bound)}: one cannot be surer of the rarer outcome. Widen it to "
            f"{show(least)} or beyond, or tighten the other."
        )
    if level.bound > most:
        raise InputError(
            f"the bound on the {level.name}, {show(level.bound)}, is wider than this model can reach from the "
            f"answers for the {previous.name}. Tighten it to {show(most)}, or widen the bound on the {previous.name}."
        )
    raise InputError(
        f"the {level.name}, {show(level.best)}, is too close to the edge of what this model allows, given how unsure "
        f"the {previous.name} is. Set the two best estimates further apart, or tighten the bound on the "
        f"{previous.name}."
    )
