"""An expert's answers about how two losses move together, and the prior that they make."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from bayes_tail.core.errors import InputError
from bayes_tail.core.formatting import figure, one_in
from bayes_tail.core.schema import Keys
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Numeric, Operand
from bayes_tail.numerics.roots import decreasing_root

Measure = Literal["concordance", "joint-tail", "kendall", "spearman"]

_FARTHEST = 9.0  # on the logit scale
_NEAR_AN_END = 5.0
_MOST_BEND = 0.9
_DIP = 0.2  # in the log density


def question(measure: Measure, first: str, second: str, return_period: float = 10) -> str:
    """What the expert is asked.

    Examples
    --------
    >>> question("joint-tail", "equity", "credit")
    'If equity suffers its 1-in-10 loss or worse, what is the chance that credit does too?'
    """
    if measure == "joint-tail":
        outcome = one_in(1 / return_period)
        return f"If {first} suffers its {outcome} loss or worse, what is the chance that {second} does too?"
    if measure == "concordance":
        return f"Of two periods, what is the chance that the worse one for {first} is also the worse for {second}?"
    statistic = "Kendall's tau" if measure == "kendall" else "Spearman's rank correlation"
    return f"What is {statistic} between the losses of {first} and of {second}?"


class DependenceExpert(Keys):
    """One expert's answers about a pair of risks. They are always about losses, also where a risk is a return.

    Parameters
    ----------
    measure
        ``"concordance"``: the chance that, of two periods, the same one is the worse for both risks; 0.5 under
        independence, and (1 + Kendall's tau) / 2 in general. ``"joint-tail"``: the chance that one loss exceeds its
        1-in-`return_period` given that the other does. ``"kendall"`` and ``"spearman"``: rank correlations.
    best, lower, upper
        The expert's median, and a central range that they are `confidence` sure of.
    between
        The two risks. Left out, the answers hold for every pair that has none of its own.
    weight
        The expert's relative weight in the pool.

    Examples
    --------
    >>> DependenceExpert(name="Risk team", measure="joint-tail", best=0.4, lower=0.25, upper=0.6).probabilities.round(2)
    array([0.05, 0.5 , 0.95])
    """

    name: str = Field(min_length=1)
    measure: Measure
    best: float
    lower: float
    upper: float
    confidence: float = Field(0.9, ge=0.5, le=0.999)
    return_period: float = Field(10, ge=2, le=10_000)
    between: tuple[str, str] | None = None
    weight: float = Field(1.0, ge=0)

    @model_validator(mode="after")
    def _check_answers(self) -> Self:
        least = 0 if self.measure in ("concordance", "joint-tail") else -1
        if min(self.answers) < least or max(self.answers) > 1:
            raise InputError(f"a {self.measure} answer lies between {least} and 1. Give fractions: 0.4 for 40%.")
        if not self.lower < self.best < self.upper:
            raise InputError(
                f"the answers must rise from lower to best to upper, but are {self.lower:g}, {self.best:g} and "
                f"{self.upper:g}. Put them in order, with a range on each side of the best estimate."
            )
        if self.between and self.between[0] == self.between[1]:
            raise InputError(f"between names '{self.between[0]}' twice. Name two different risks.")
        return self

    @property
    def answers(self) -> Array:
        return np.array([self.lower, self.best, self.upper])

    @property
    def probabilities(self) -> Array:
        """The expert's chance that the truth is below each answer."""
        return np.array([1 - self.confidence, 1, 1 + self.confidence]) / 2

    def belief(self, measure_at: Callable[[Array], Array], ends: tuple[float, float], family: str) -> BentNormal:
        """The prior on a parameter between `ends`, of which the expert's measure is the monotone `measure_at`.

        An end of the expert's range that the family cannot reach is put close to the family's limit.
        """

        def on_line(line: Array) -> Array:
            return measure_at(ends[0] + (ends[1] - ends[0]) * special.expit(np.clip(line, -_FARTHEST, _FARTHEST)))

        limits = on_line(np.array([-_FARTHEST, _FARTHEST]))
        if not limits.min() < self.best < limits.max():
            raise InputError(
                f"expert '{self.name}': the {family} copula gives a {self.measure} measure from "
                f"{figure(round(limits.min(), 3))} to {figure(round(limits.max(), 3))}, so it cannot hold a best "
                f"estimate of {self.best:g}. Change the answer, or use a copula such as gaussian."
            )
        sign = np.sign(limits[1] - limits[0])
        low, middle, high = np.sort(decreasing_root(lambda line: sign * (self.answers - on_line(line)), np.zeros(3)))
        low = low if math.isfinite(low) else min(middle - 1, -_NEAR_AN_END)
        high = high if math.isfinite(high) else max(middle + 1, _NEAR_AN_END)
        return BentNormal.through(low, middle, high, float(special.ndtri(self.probabilities[2])), ends)


@dataclass(frozen=True)
class BentNormal:
    """A smooth prior between two ends that passes through any three quantiles, unless they are very lopsided.

    With x the logit less its median, slope x + bend (sqrt(width^2 + x^2) - width) is standard normal.
    """

    median: float
    slope: float
    bend: float
    width: float
    ends: tuple[float, float]

    family = "bent-normal"
    is_proper = True

    @property
    def lower(self) -> float:
        return self.ends[0]

    @property
    def upper(self) -> float:
        return self.ends[1]

    @classmethod
    def through(cls, low: float, median: float, high: float, score: float, ends: tuple[float, float]) -> BentNormal:
        gaps = np.array([low - median, high - median])
        width = float(np.abs(gaps).min()) / 2
        slope, bend = np.linalg.solve(np.column_stack([gaps, np.hypot(width, gaps) - width]), [-score, score])
        return cls(median, float(slope), float(np.clip(bend, -_MOST_BEND * slope, _MOST_BEND * slope)), width, ends)

    def logpdf(self, xp: Namespace, value: Operand) -> Array:
        above, below = xp.log(value - self.ends[0]), xp.log(self.ends[1] - value)
        x = above - below - self.median
        root = xp.sqrt(self.width**2 + x * x)
        score = self.slope * x + self.bend * (root - self.width)
        constant = math.log((self.ends[1] - self.ends[0]) / math.sqrt(2 * math.pi))
        return constant - score * score / 2 + xp.log(self.slope + self.bend * x / root) - above - below

    def ppf(self, probability: Numeric) -> Array:
        shifted, squares = special.ndtri(probability) + self.bend * self.width, self.slope**2 - self.bend**2
        x = (self.slope * shifted - self.bend * np.sqrt(shifted**2 + squares * self.width**2)) / squares
        return self.ends[0] + (self.ends[1] - self.ends[0]) * special.expit(np.clip(self.median + x, -30, 30))


@dataclass(frozen=True)
class DependencePool:
    """The mixture of several experts' priors on one parameter."""

    members: tuple[BentNormal, ...]
    weights: tuple[float, ...]

    @classmethod
    def of(cls, beliefs: Sequence[BentNormal], weights: Sequence[float]) -> DependencePool:
        kept = [(belief, weight) for belief, weight in zip(beliefs, weights, strict=True) if weight > 0]
        if not kept:
            raise InputError("every expert on a pair has a weight of 0. Give at least one of them some weight.")
        return cls(tuple(belief for belief, _ in kept), tuple(weight / sum(weights) for _, weight in kept))

    def logpdf(self, xp: Namespace, value: Operand) -> Array:
        pairs = zip(self.members, self.weights, strict=True)
        return functools.reduce(xp.logaddexp, [math.log(weight) + member.logpdf(xp, value) for member, weight in pairs])

    @property
    def has_several_peaks(self) -> bool:
        """Whether, on the logit scale, the density dips well below its height on both sides."""
        medians, (lower, upper) = [member.median for member in self.members], self.members[0].ends
        shares = special.expit(np.union1d(np.linspace(min(medians), max(medians), 400), medians))
        heights = self.logpdf(NUMPY, lower + (upper - lower) * shares) + np.log(shares * (1 - shares))
        ridge = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
        return bool(np.max(ridge - heights) > _DIP)

    def draw(self, uniforms: Array) -> Array:
        """One draw for each uniform, which picks both the expert and the quantile."""
        tops, weights = np.cumsum(self.weights), np.array(self.weights)
        chosen = np.minimum(np.searchsorted(tops, uniforms), len(tops) - 1)
        within = np.clip(1 - (tops[chosen] - uniforms) / weights[chosen], 1e-12, 1 - 1e-12)
        return np.array([member.ppf(within) for member in self.members])[chosen, np.arange(len(uniforms))]
