"""A prior stated on the gaps between return levels, after Coles and Tawn (1996), with lognormal gaps.

The level exceeded with the chance p is loc + scale r(p), where the reach r(p) = expm1(shape y) / shape and y is its
value at zero shape. So three levels q1 < q2 < q3 give the parameters one at a time:

    (q3 - q2) / (q2 - q1) = (r3 - r2) / (r2 - r1)    the shape
    q2 - q1 = scale (r2 - r1)                        the scale
    q1 = loc + scale r1                              loc
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from bayes_tail.core.records import Json
from bayes_tail.distributions.priors import Prior
from bayes_tail.elicitation.belief import SLICES, Belief, Quantity, Reach, log_sum
from bayes_tail.elicitation.setting import Setting
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Numeric, Operand, Parameters, quietly

_POINTS = 8191  # of the lattice on which a level's distribution is worked out
_FIRST_SHAPE = 0.3
_NEWTON_STEPS = 5  # `log_ratio` is nearly straight in the shape, so a few steps invert it
_PLASTIC = 1.324717957244746  # its powers spread points evenly over a square


@functools.cache
def lattice(size: int) -> Array:
    """Evenly spread points in the unit cube, shape (3, size): expectations with no random numbers."""
    index = np.arange(size) + 0.5
    return np.array([index / size, (index / _PLASTIC) % 1, (index / _PLASTIC**2) % 1])


@functools.cache
def normal_lattice(size: int) -> Array:
    return special.ndtri(lattice(size))


def at_scores(prior: Prior, scores: Array) -> Array:
    """The quantiles of a normal or lognormal prior, from those of the standard normal."""
    centre, spread = prior.numbers
    return centre + spread * scores if prior.family == "normal" else centre * np.exp(spread * scores)


def log_ratio(xp: Namespace, shape: Operand, near: Array, far: Array) -> Array:
    """The log of the second gap over the first, where at zero shape they are `far` and `near` scales wide.

    It rises with the shape, and is free of loc and scale.
    """
    return xp.log(xp.expm1_ratio(shape, far) / xp.expm1_ratio(-shape, near))


def _slope_of_log_ratio(xp: Namespace, shape: Operand, near: Array, far: Array) -> Array:
    """The derivative of `log_ratio` in the shape."""
    return far * _mean_of_tilted_uniform(xp, shape * far) + near * _mean_of_tilted_uniform(xp, -shape * near)


def cut_lognormal(uniform: Array, log_median: Numeric, log_sd: Numeric, low: Array, high: Array) -> Array:
    """Quantiles of a lognormal whose logarithm is held between `low` and `high`."""
    with quietly():
        side = np.where(low + high > 2 * log_median, -1.0, 1.0)  # the normal CDF is exact in its lower tail
        start, end = (special.ndtr(side * (edge - log_median) / log_sd) for edge in (low, high))
        score = side * special.ndtri(np.maximum(start + uniform * (end - start), 1e-300))
        return np.exp(np.clip(log_median + log_sd * score, low, high))


def cut_lognormal_logpdf(
    xp: Namespace, log_value: Array, log_median: float, log_sd: float, low: Array, high: Array
) -> Array:
    """The log density of `cut_lognormal`, between its ends."""
    score, start, end = ((point - log_median) / np.float64(log_sd) for point in (log_value, low, high))
    uncut = -(score**2) / 2 - log_value - np.log(log_sd * math.sqrt(2 * math.pi))
    return uncut - _log_normal_mass(xp, start, end)


def _log_normal_mass(xp: Namespace, low: Array, high: Array) -> Array:
    """log(Phi(high) - Phi(low)), from whichever tail the interval lies nearer, where erfc is exact."""
    side = xp.where(low + high > 0, 1.0, -1.0) / math.sqrt(2)
    return xp.log(xp.maximum(xp.abs(xp.erfc(side * low) - xp.erfc(side * high)) / 2, 1e-300))


def _mean_of_tilted_uniform(xp: Namespace, tilt: Array) -> Array:
    """The derivative of log(expm1(w) / w): 1 / (1 - exp(-w)) - 1 / w, or near zero its series 1/2 + w/12."""
    small = xp.abs(tilt) < 1e-3
    safe = xp.where(small, 1.0, tilt)
    return xp.where(small, 0.5 + tilt / 12, -1 / xp.expm1(-safe) - 1 / safe)


@dataclass(frozen=True)
class _Normals:
    """Each expert's normal prior on one quantity, or on its logarithm. Several experts make a last axis."""

    xp: Namespace
    priors: Sequence[Prior]  # all normal, or all lognormal

    def _standardised(self, value: Array) -> tuple[Array, Array]:
        """The scores of `value`, and the standard deviations."""
        centres, spreads = np.array([prior.numbers for prior in self.priors]).T
        if self.priors[0].family == "lognormal":
            centres = np.log(centres)
        if len(self.priors) > 1:
            return (self.xp.across(value) - centres) / spreads, spreads
        return (value - centres[0]) / spreads[0], spreads[0]

    def logpdf(self, value: Array) -> Array:
        scores, spreads = self._standardised(value)
        return -0.5 * scores**2 - np.log(spreads * math.sqrt(2 * math.pi))

    def log_mass(self, low: Array, high: Array) -> Array:
        return _log_normal_mass(self.xp, self._standardised(low)[0], self._standardised(high)[0])


@dataclass(frozen=True)
class GapBelief(Belief):
    """Independent priors on the first return level and on the gaps between the levels.

    A model of block maxima has a `level`, which sets loc. In a model of excesses, the first gap starts at the
    threshold. The first gap sets the scale. The second, if there is one, sets the shape; given the first, it is
    held to the ratios that a shape within `shapes` can give.
    """

    survivals: tuple[float, ...]  # of the levels, in rising order of loss
    level: Prior | None
    gaps: tuple[Prior, ...]  # lognormal
    shapes: tuple[float, float] | None = None

    @property
    def replaces(self) -> tuple[str, ...]:
        set_by_gaps = ("scale", "shape")[: len(self.gaps)]
        return set_by_gaps if self.level is None else ("loc", *set_by_gaps)

    @property
    def least_exceedance(self) -> float:
        return self.survivals[0]

    def _reaches(self, xp: Namespace, parameters: Parameters, reach: Reach) -> list[Array]:
        start = [] if self.level is not None else [np.zeros(())]
        return start + [reach(xp, survival, parameters) for survival in self.survivals]

    def widths(self, xp: Namespace, others: Parameters, reach: Reach) -> tuple[Array, Array]:
        """The two gaps, in scales, at zero shape. At any shape, each reach is expm1(shape y) / shape of that one."""
        first, second, third = self._reaches(xp, others | {"shape": np.zeros(())}, reach)
        return second - first, third - second

    def log_density(self, xp: Namespace, parameters: Parameters, reach: Reach) -> Array:
        return self.mixture_log_density([self], np.zeros(1), xp, parameters, reach)

    @property
    def form(self) -> Hashable:
        return self.survivals, self.shapes, self.level and self.level.family

    def mixture_log_density(
        self, members: Sequence[Self], log_weights: Array, xp: Namespace, parameters: Parameters, reach: Reach
    ) -> Array:
        """The experts' normal densities of q1 (or its logarithm) and the log gaps, times the Jacobian to parameters.

        That map is triangular, so its Jacobian is the product of d q1 / d loc = 1 (or 1 / q1 for the logarithm),
        d log(first gap) / d scale = 1 / scale, and d `log_ratio` / d shape.
        """
        reaches = self._reaches(xp, parameters, reach)
        scale = parameters["scale"]
        gap = scale * (reaches[1] - reaches[0])
        possible = gap > 0
        log_gap = xp.log(xp.abs(gap))
        log_jacobian = -xp.log(scale)
        by_expert = _Normals(xp, [member.gaps[0] for member in members]).logpdf(log_gap)

        if self.level is not None:
            level = parameters["loc"] + scale * reaches[0]
            if self.level.family == "lognormal":
                possible = possible & (level > 0)
                level = xp.log(xp.abs(level))
                log_jacobian = log_jacobian - level
            by_expert = by_expert + _Normals(xp, [member.level for member in members if member.level]).logpdf(level)

        if self.shapes is not None:
            widths = self.widths(xp, parameters, reach)
            log_second_gap = log_gap + log_ratio(xp, parameters["shape"], *widths)
            low, high = (log_gap + log_ratio(xp, np.float64(end), *widths) for end in self.shapes)
            second = _Normals(xp, [member.gaps[1] for member in members])
            by_expert = by_expert + second.logpdf(log_second_gap) - second.log_mass(low, high)
            log_jacobian = log_jacobian + xp.log(_slope_of_log_ratio(xp, parameters["shape"], *widths))

        total = log_sum(xp, by_expert + log_weights) if len(members) > 1 else by_expert
        return xp.where(possible, total + log_jacobian, -np.inf)

    def draw(self, xp: Namespace, rng: np.random.Generator, size: int, others: Parameters, reach: Reach) -> Parameters:
        uniforms = rng.random((3, size))
        steps = self._steps(uniforms, special.ndtri(uniforms), others, reach)
        return self.through(xp, list(steps), others, reach)

    def _steps(self, uniforms: Array, scores: Array, others: Parameters, reach: Reach) -> Iterator[Array]:
        """The first level, or 0 for the threshold, and then each gap."""
        yield np.zeros(()) if self.level is None else at_scores(self.level, scores[0])
        first = at_scores(self.gaps[0], scores[1])
        yield first
        if self.shapes is not None:
            widths = self.widths(NUMPY, others, reach)
            median, log_sd = self.gaps[1].numbers
            ends = [np.log(first) + log_ratio(NUMPY, end, *widths) for end in self.shapes]
            yield cut_lognormal(uniforms[2], math.log(median), log_sd, *ends)

    def through(self, xp: Namespace, steps: Sequence[Operand], others: Parameters, reach: Reach) -> Parameters:
        """The parameters whose first level and gaps are `steps`. Newton's method finds the shape."""
        found: Parameters = {}
        if self.shapes is not None:
            wanted = xp.log(steps[2] / steps[1])
            widths = self.widths(xp, others, reach)
            shape = np.array(_FIRST_SHAPE)
            for _ in range(_NEWTON_STEPS):
                step = (wanted - log_ratio(xp, shape, *widths)) / _slope_of_log_ratio(xp, shape, *widths)
                shape = xp.minimum(xp.maximum(shape + step, self.shapes[0]), self.shapes[1])
            found["shape"] = shape
        reaches = self._reaches(xp, others | found, reach)
        found["scale"] = xp.where(reaches[1] > reaches[0], steps[1] / (reaches[1] - reaches[0]), np.nan)
        if self.level is not None:
            found["loc"] = steps[0] - found["scale"] * reaches[0]
        return found

    def marginal(self, quantity: Quantity, setting: Setting) -> Array | None:
        if isinstance(quantity, str):
            return None
        values = self._points(quantity, setting)
        return np.interp(SLICES, lattice(len(values))[0], np.sort(values))

    def _points(self, survival: float, setting: Setting) -> Array:
        """The level with this chance of being exceeded, at each point of a lattice over the prior."""
        uniforms = lattice(_POINTS)
        reach = reach_in(setting)
        others: Parameters = {}
        if self.shapes is None and "shape" in setting.priors and survival not in self.survivals:
            others["shape"] = setting.priors["shape"].ppf(uniforms[2])
        origin = setting.centre if self.level is None else 0.0
        with quietly():
            steps = self._steps(uniforms, normal_lattice(_POINTS), others, reach)
            if survival in self.survivals:  # a level that was asked about is the sum of the steps up to it
                count = self.survivals.index(survival) + (2 if self.level is None else 1)
                return sum(itertools.islice(steps, count), np.asarray(origin))
            parameters = others | self.through(NUMPY, list(steps), others, reach)
            return parameters.get("loc", origin) + parameters["scale"] * reach(NUMPY, survival, parameters)

    def to_dict(self) -> Json:
        level = {} if self.level is None else {"level": self.level.to_dict()}
        return {"survivals": list(self.survivals), **level, "gaps": [gap.to_dict() for gap in self.gaps]}


def reach_in(setting: Setting) -> Callable[[Namespace, Numeric, Parameters], Array]:
    """The reach of the setting's family, with any chance of exceeding a threshold held at the observed share."""
    names = [shape.name for shape in setting.family.shapes] if setting.family else []
    return lambda xp, survival, parameters: setting.reach(survival, *(parameters[name] for name in names))
