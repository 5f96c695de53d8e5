"""A prior stated on the gaps between return levels, after Coles and Tawn (1996), with lognormal gaps."""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayes_tail.distributions.namespace import NUMPY, Array, Namespace, Parameters, quietly
from bayes_tail.distributions.priors import Prior
from bayes_tail.elicitation.belief import SLICES, Belief, Quantity, Reach, log_sum
from bayes_tail.elicitation.setting import Setting

_PLASTIC = 1.324717957244746  # its powers spread points evenly over a square


@functools.cache
def lattice(size: int) -> Array:
    """Evenly spread points in the unit cube, shape (3, size): expectations with no random numbers."""
    index = np.arange(size) + 0.5
    return np.array([index / size, (index / _PLASTIC) % 1, (index / _PLASTIC**2) % 1])


def cut_lognormal(uniform: Array, log_median: Array, log_sd: Array, low: Array, high: Array) -> Array:
    """Quantiles of a lognormal whose logarithm is held between `low` and `high`."""
    with quietly():
        side = np.where(low + high > 2 * log_median, -1.0, 1.0)  # the normal CDF is exact in its lower tail
        start, end = (special.ndtr(side * (edge - log_median) / log_sd) for edge in (low, high))
        score = side * special.ndtri(np.maximum(start + uniform * (end - start), 1e-300))
        return np.exp(np.clip(log_median + log_sd * score, low, high))


def _log_normal_mass(xp: Namespace, low: Array, high: Array) -> Array:
    erfc = special.erfc
    if xp.symbolic:
        from pytensor.tensor import erfc
    side = xp.where(low + high > 0, 1.0, -1.0) / math.sqrt(2)
    return xp.log(xp.maximum(xp.abs(erfc(side * low) - erfc(side * high)) / 2, 1e-300))


def _mean_of_tilted_uniform(xp: Namespace, tilt: Array) -> Array:
    """The derivative of log(expm1(w) / w), smooth through zero."""
    small = xp.abs(tilt) < 1e-3
    safe = xp.where(small, 1.0, tilt)
    return xp.where(small, 0.5 + tilt / 12, -1 / xp.expm1(-safe) - 1 / safe)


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
        return ("loc",) * (self.level is not None) + ("scale", "shape")[: len(self.gaps)]

    def _reaches(self, xp: Namespace, parameters: Parameters, reach: Reach) -> list[Array]:
        start = [] if self.level is not None else [0.0]
        return start + [reach(xp, survival, parameters) for survival in self.survivals]

    def _widths(self, xp: Namespace, others: Parameters, reach: Reach) -> tuple[Array, Array]:
        """The two gaps, in scales, at zero shape. At any shape, each reach is expm1(shape y) / shape of that one."""
        first, second, third = self._reaches(xp, others | {"shape": np.float64(0)}, reach)
        return second - first, third - second

    def log_ratio(self, xp: Namespace, shape: Array, others: Parameters, reach: Reach) -> Array:
        """The log of the second gap over the first, which rises with the shape and is free of loc and scale."""
        near, far = self._widths(xp, others, reach)
        return xp.log(xp.expm1_ratio(shape, far) / xp.expm1_ratio(-shape, near))

    def _slope_of_log_ratio(self, xp: Namespace, shape: Array, others: Parameters, reach: Reach) -> Array:
        near, far = self._widths(xp, others, reach)
        return far * _mean_of_tilted_uniform(xp, shape * far) + near * _mean_of_tilted_uniform(xp, -shape * near)

    def log_density(self, xp: Namespace, parameters: Parameters, reach: Reach) -> Array:
        return self.mixture_log_density([self], np.zeros(1), xp, parameters, reach)

    @property
    def form(self) -> Hashable:
        return self.survivals, self.shapes, self.level and self.level.family

    def mixture_log_density(
        self, members: Sequence[Any], log_weights: Array, xp: Namespace, parameters: Parameters, reach: Reach
    ) -> Array:
        lift = xp.across if len(members) > 1 else lambda value: value

        def settings(priors: list[Prior]) -> Array:
            centres, spreads = np.array([prior.numbers for prior in priors]).T
            return np.squeeze(centres if priors[0].family == "normal" else np.log(centres)), np.squeeze(spreads)

        def normal(value: Array, centre: Array, spread: Array) -> Array:
            return -0.5 * ((lift(value) - centre) / spread) ** 2 - np.log(spread * math.sqrt(2 * math.pi))

        reaches, scale = self._reaches(xp, parameters, reach), parameters["scale"]
        gap = scale * (reaches[1] - reaches[0])
        log_gap, possible, log_jacobian = xp.log(xp.abs(gap)), gap > 0, -xp.log(scale)
        each = normal(log_gap, *settings([member.gaps[0] for member in members]))
        if self.level is not None:
            level = parameters["loc"] + scale * reaches[0]
            if self.level.family == "lognormal":
                possible, level = possible & (level > 0), xp.log(xp.abs(level))
                log_jacobian = log_jacobian - level
            each = each + normal(level, *settings([member.level for member in members]))
        if self.shapes is not None:
            centre, spread = settings([member.gaps[1] for member in members])
            at = (parameters["shape"], *map(np.float64, self.shapes))
            second, low, high = (log_gap + self.log_ratio(xp, shape, parameters, reach) for shape in at)
            ends = [(lift(end) - centre) / spread for end in (low, high)]
            each = each + normal(second, centre, spread) - _log_normal_mass(xp, *ends)
            log_jacobian = log_jacobian + xp.log(self._slope_of_log_ratio(xp, parameters["shape"], parameters, reach))
        total = log_sum(xp, each + log_weights) if len(members) > 1 else each
        return xp.where(possible, total + log_jacobian, -np.inf)

    def draw(self, xp: Namespace, rng: np.random.Generator, size: int, others: Parameters, reach: Reach) -> Parameters:
        return self.through(xp, self._steps(xp, rng.random((3, size)), others, reach), others, reach)

    def _steps(self, xp: Namespace, uniforms: Array, others: Parameters, reach: Reach) -> list[Array]:
        """The first level, or 0 for the threshold, and then each gap."""
        steps = [0.0 if self.level is None else self.level.ppf(uniforms[0]), self.gaps[0].ppf(uniforms[1])]
        if self.shapes is not None:
            ends = [np.log(steps[1]) + self.log_ratio(xp, np.float64(end), others, reach) for end in self.shapes]
            median, log_sd = self.gaps[1].numbers
            steps.append(cut_lognormal(uniforms[2], math.log(median), log_sd, *ends))
        return steps

    def through(self, xp: Namespace, steps: list[Array], others: Parameters, reach: Reach) -> Parameters:
        """The parameters whose first level and gaps are `steps`."""
        found: Parameters = {}
        if self.shapes is not None:
            wanted = np.log(steps[2] / steps[1])
            found["shape"] = np.full(np.shape(wanted), 0.3)
            for _ in range(5):  # Newton's method on a curve that is nearly straight
                miss = wanted - self.log_ratio(xp, found["shape"], others, reach)
                step = miss / self._slope_of_log_ratio(xp, found["shape"], others, reach)
                found["shape"] = np.clip(found["shape"] + step, *self.shapes)
        reaches = self._reaches(xp, others | found, reach)
        found["scale"] = np.where(reaches[1] > reaches[0], steps[1] / (reaches[1] - reaches[0]), np.nan)
        return found | ({} if self.level is None else {"loc": steps[0] - found["scale"] * reaches[0]})

    def marginal(self, quantity: Quantity, setting: Setting) -> Array | None:
        if isinstance(quantity, str):
            return None
        values = self._points(quantity, setting)
        return np.interp(SLICES, lattice(len(values))[0], np.sort(values))

    def _points(self, survival: float, setting: Setting) -> Array:
        xp, uniforms, reach = NUMPY, lattice(8191), reach_in(setting)
        others: Parameters = {}
        if self.shapes is None and "shape" in setting.priors:
            others["shape"] = setting.priors["shape"].ppf(uniforms[2])
        origin = setting.centre if self.level is None else 0.0
        with quietly():
            steps = self._steps(xp, uniforms, others, reach)
            if survival in self.survivals:
                return origin + sum(steps[: self.survivals.index(survival) + 1 + (self.level is None)])
            parameters = others | self.through(xp, steps, others, reach)
            return parameters.get("loc", origin) + parameters["scale"] * reach(xp, survival, parameters)

    def to_dict(self) -> dict[str, Any]:
        level = {} if self.level is None else {"level": self.level.to_dict()}
        return {"survivals": list(self.survivals), **level, "gaps": [gap.to_dict() for gap in self.gaps]}


def reach_in(setting: Setting) -> Reach:
    """The reach of the setting's family, with any chance of passing a threshold held at the observed share."""
    names = [shape.name for shape in setting.family.shapes] if setting.family else []
    return lambda xp, survival, parameters: setting.reach(survival, *(parameters[name] for name in names))
