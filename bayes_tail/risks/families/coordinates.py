"""The unconstrained coordinates on which the engines move, each of order 1 whatever the unit of the data."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bayes_tail.distributions.family import Family, Shape
from bayes_tail.numerics.backend import Array, Namespace, Numeric, Parameters, quietly
from bayes_tail.numerics.transforms import into_interval, start_in_interval
from bayes_tail.risks.families.covariates import Design
from bayes_tail.risks.families.joint_prior import JointPrior
from bayes_tail.risks.families.observations.observed import ObservedLosses
from bayes_tail.risks.peers.moves import MOVES

QUARTILES_APART = 1.35  # in the standard deviations of a normal
_EDGE = 6.5  # a coordinate this far out puts a parameter within 0.15% of an end of its range
_SLOPE_STEP = 1 / 3  # of a slope's size, since even a short history settles it that well


@dataclass(frozen=True, eq=False)
class Coordinates:
    """One coordinate for each of `names`, mapped into its prior's support.

    A family whose support has an end replaces `place`, `place_starts` and `scale_shortfall`, to keep the data inside.
    """

    names: tuple[str, ...]
    family: Family
    prior: JointPrior
    observations: ObservedLosses
    design: Design
    centre: Array  # a typical loss
    spread: Array  # a typical distance between losses

    def constrain(self, xp: Namespace, free: Sequence[Array] | Array, known: Parameters) -> tuple[Parameters, Array]:
        """Every parameter and the log Jacobian, given the parameters that have no coordinate."""
        by_name = dict(zip(self.names, free, strict=True))
        parameters = dict(known)
        log_jacobian: Numeric = 0.0
        for name in self.names:
            if name not in ("loc", "scale"):
                ends = self.prior.support(name)
                parameters[name], term = into_interval(xp, by_name[name], *ends, spread=self._step(name))
                log_jacobian = log_jacobian + term
        placed, term = self.place(xp, by_name, parameters)
        parameters |= placed
        return {name: parameters[name] for name in self.prior.marginals}, log_jacobian + term

    def _step(self, name: str) -> float:
        return _SLOPE_STEP * self.design.units[name] if name in self.design.units else 1.0

    def place(self, xp: Namespace, free: Parameters, known: Parameters) -> tuple[Parameters, Array]:
        """The uncertain ones among loc and scale, with their log Jacobian, given the other parameters."""
        centre = self.prior.loc_sign * xp.data("centre", self.centre)
        spread = xp.data("spread", self.spread)
        placed: Parameters = {}
        log_jacobian = np.zeros(())
        if "loc" in free:
            placed["loc"], log_jacobian = into_interval(xp, free["loc"], *self.prior.support("loc"), centre, spread)
        if "scale" in free:
            lower, upper = self.prior.support("scale")
            placed["scale"], term = into_interval(xp, free["scale"], lower, upper, spread=spread)
            if math.isinf(upper):
                placed["scale"] = placed["scale"] + self.scale_shortfall(xp, known | placed)
            log_jacobian = log_jacobian + term
        return placed, log_jacobian

    def scale_shortfall(self, xp: Namespace, parameters: Parameters) -> Numeric:
        """How far the least scale that holds the data lies above the least that the prior allows."""
        return 0.0

    @property
    def rows_within_end_point(self) -> Array | None:
        """The observations whose values a moving end of the support must not pass; None if there is no such end."""
        return None

    def least(self, xp: Namespace, known: Parameters, origin: Numeric = 0.0) -> Array:
        """Some observation lies no farther than this above `origin`, at the covariates to predict for."""
        if self._is_simple:
            return xp.data("least", self.observations.ordered[..., 0]) - origin
        return -_greatest_of(xp, -self._levelled(xp, "upper", known, origin))

    def greatest(self, xp: Namespace, known: Parameters, origin: Numeric = 0.0) -> Array:
        """Some observation lies at least this far above `origin`, at the covariates to predict for."""
        if self._is_simple:
            return xp.data("greatest", self.observations.ordered[..., -1]) - origin
        return _greatest_of(xp, self._levelled(xp, "lower", known, origin))

    @property
    def _is_simple(self) -> bool:
        return self.observations.ends is None and not self.design.at

    def _levelled(self, xp: Namespace, side: Literal["lower", "upper"], known: Parameters, origin: Numeric) -> Array:
        ends, design = self._finite_ends[side]
        return design.levelled(xp, ends - xp.across(origin), known)

    @functools.cached_property
    def _finite_ends(self) -> dict[str, tuple[Array, Design]]:
        found = {}
        for side in ("lower", "upper"):
            has_end = self.observations.has_end(side)
            rows = slice(None) if has_end.all() else has_end
            found[side] = self.observations.end(side)[..., rows], self.design.take(rows)
        return found

    def starts(self, histories: int, usual: Parameters) -> Array:
        """One start for each combination of trial shapes. `usual` has the values of parameters outside the family."""
        combinations = np.array(list(itertools.product(*map(self._trials, self.family.shapes))))
        shapes = {shape.name: combinations[:, [i]] for i, shape in enumerate(self.family.shapes)}
        moves = {name: self.prior.marginals[name].ppf(0.5) for name in MOVES if name in self.names}
        values = shapes | moves | dict.fromkeys(self.design.units, np.zeros(())) | usual
        with quietly():
            free = self.place_starts(shapes)
            for name, value in values.items():
                free[name] = start_in_interval(value, *self.prior.support(name), spread=self._step(name))
        layout = (len(combinations), histories)
        return np.array([np.broadcast_to(free[name], layout) for name in self.names]).reshape(-1, *layout)

    def _trials(self, shape: Shape) -> tuple[float, ...]:
        if shape.name in self.prior.fixed:
            return (self.prior.fixed[shape.name],)
        lower, upper = self.prior.support(shape.name)
        return tuple(trial for trial in shape.trials if lower < trial < upper) or ((lower + upper) / 2,)

    def place_starts(self, shapes: Parameters) -> Parameters:
        """Starting coordinates for loc and scale, which match the quartiles of the data for each trial shape."""
        low, middle, high = (self.family.isf(np.log(survival), *shapes.values()) for survival in (0.75, 0.5, 0.25))
        scale = QUARTILES_APART * self.spread / (high - low)
        if self.family.anchor == "origin":  # most losses may have been rounded to 0
            scale = np.where(self.centre == 0, scale, self.centre / middle)
        return self.starts_at(self.centre - scale * middle, scale)

    def starts_at(self, loc: Array, scale: Array) -> Parameters:
        """The coordinates of a loc, on the loss scale, and of a scale."""
        starts = {"scale": start_in_interval(scale, *self.prior.support("scale"), spread=self.spread)}
        if "loc" in self.names:
            sign = self.prior.loc_sign
            starts["loc"] = start_in_interval(sign * loc, *self.prior.support("loc"), sign * self.centre, self.spread)
        return starts

    def at_edge(self, parameters: Parameters) -> tuple[Array, Array]:
        """See `Target.at_edge`."""
        edge = singular = np.array(False)
        for shape in self.family.shapes:
            if shape.name in self.prior.fixed:
                continue
            lower, upper = self.prior.support(shape.name)
            value = parameters[shape.name]
            free = start_in_interval(value, lower, upper)
            at_lower = (free < -_EDGE) | (value <= lower)
            at_upper = (free > _EDGE) | (value >= upper)
            edge = edge | at_lower | at_upper
            # A bound of the user's own is a constraint, and the estimate may rest on it.
            if "lower" in shape.singular_ends and lower == shape.lower:
                singular = singular | at_lower
            if "upper" in shape.singular_ends and upper == shape.upper:
                singular = singular | at_upper
        return edge, singular


def _greatest_of(xp: Namespace, values: Array) -> Array:
    """Over the last axis. PyTensor's own `max` would give the whole gradient to each of several tied values."""
    return values[values.argmax()] if xp.symbolic and values.ndim == 1 else values.max(axis=-1)
