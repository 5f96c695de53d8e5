"""The prior on one parameter that meets an expert's quantiles, or their mean and standard deviation."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from bayes_tail.core.errors import InputError
from bayes_tail.core.formatting import figure, percent
from bayes_tail.core.records import Json
from bayes_tail.core.schema import Keys
from bayes_tail.distributions.priors import Density, Prior
from bayes_tail.numerics.backend import Array, quietly

FittedFamily = Literal["normal", "lognormal", "gamma", "inverse-gamma", "beta"]
MISS = 0.05  # an answer is met when the prior is this close to it, as a share of the width of the answers

_SCORES = np.linspace(-7, 7, 561)
_SCORE_WEIGHTS = special.softmax(-(_SCORES**2) / 2)
_SUPPORTS = {"normal": (-math.inf, math.inf), "beta": (0.0, 1.0)}


class ParameterAnswer(Keys):
    """What an expert believes of one parameter, in that parameter's own units.

    The prior is the member of `family`, cut to the limits, whose quantiles are nearest in least squares on the scale
    that stretches the limits to infinity (plain, logarithmic or logit). So the fit is the same in any unit.

    Parameters
    ----------
    quantiles
        Two or more values in rising order.
    probabilities
        The chance that the parameter is below each. By default 5%, 50% and 95%.
    mean, sd
        In place of quantiles.
    lower, upper
        Limits that the parameter cannot pass. The prior always honours them.
    family
        By default, the best fit among those that suit the limits.

    Examples
    --------
    >>> ParameterAnswer(quantiles=(0.1, 0.3, 0.5)).fit()
    normal(mean 0.3, sd 0.12159)
    """

    quantiles: tuple[float, ...] = Field(default=(), max_length=25)
    probabilities: tuple[float, ...] = (0.05, 0.5, 0.95)
    mean: float | None = None
    sd: float | None = Field(default=None, gt=0)
    lower: float | None = None
    upper: float | None = None
    family: FittedFamily | None = None

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        moments = (self.mean is not None) + (self.sd is not None)
        if (bool(self.quantiles), moments) not in ((True, 0), (False, 2)):
            raise InputError("give either quantiles, or both mean and sd.")
        if not self.quantiles:
            return self
        if len(self.quantiles) != len(self.probabilities) or len(self.quantiles) < 2:
            raise InputError(
                f"there are {len(self.quantiles)} quantiles for {len(self.probabilities)} probabilities. Give two or "
                "more quantiles, and list the probability of each in `probabilities`."
            )
        if not np.all(np.diff([0, *self.probabilities, 1]) > 0):
            raise InputError("probabilities must rise, between 0 and 1. Write 0.05 for 5%.")
        if np.any(falls := np.diff(self.quantiles) <= 0):
            index = int(falls.argmax())
            (low, high), (less, more) = self.quantiles[index : index + 2], self.probabilities[index : index + 2]
            raise InputError(
                f"the {percent(more)} point, {figure(high)}, is not above the {percent(less)} point, {figure(low)}. "
                "A value that you are surer of staying below must be the higher one. Give them in rising order."
            )
        return self

    def fit(self, lower: float = -math.inf, upper: float = math.inf) -> Prior:
        """The prior, within the expert's own limits and those of the parameter."""
        lower = lower if self.lower is None else max(lower, self.lower)
        upper = upper if self.upper is None else min(upper, self.upper)
        support = _SUPPORTS.get(self.family or "normal", (0.0, math.inf))
        ranges = ((lower, upper, "the limits are"), (*support, f"a {self.family} prior runs from"))
        for low, high, because in ranges:
            for value in self.quantiles or (float(self.mean or 0),):
                if not low < value < high:
                    raise InputError(
                        f"{figure(value)} is not possible: {because} {low:g} to {high:g}. Give a value between them."
                    )
        return _best_fit(self, float(lower), float(upper))

    def asked_and_achieved(self, prior: Density, name: str) -> list[Json]:
        """Each answer beside what `prior` says to the same question."""
        if self.quantiles:
            labels = [f"{percent(probability)} point of {name}" for probability in self.probabilities]
        else:
            labels = [f"Mean of {name}", f"Standard deviation of {name}"]
        met = np.abs(self._misses(prior)) <= MISS
        return [
            {"question": label, "asked": asked, "achieved": float(achieved), "met": bool(close), "parameter": name}
            for label, asked, achieved, close in zip(labels, self._asked, self._achieved(prior), met, strict=True)
        ]

    @property
    def _asked(self) -> tuple[float, ...]:
        return self.quantiles or tuple(moment for moment in (self.mean, self.sd) if moment is not None)

    def _achieved(self, prior: Density) -> Array:
        if self.quantiles:
            return prior.ppf(np.array(self.probabilities))
        values = prior.ppf(special.ndtr(_SCORES))
        mean = values @ _SCORE_WEIGHTS
        return np.array([mean, np.sqrt((values - mean) ** 2 @ _SCORE_WEIGHTS)])

    def _misses(self, prior: Density) -> Array:
        if not self.quantiles:
            return (self._achieved(prior) - self._asked) / self._asked[1] / 2
        asked, achieved = (_stretched(np.array(x), prior) for x in (self.quantiles, self._achieved(prior)))
        return (achieved - asked) / np.ptp(asked)

    def _first_guess(self, family: str) -> Callable[[float, float], dict[str, float]]:
        """A function from two free numbers to the family's settings, with (0, 0) near the answers."""

        def line(values: Array) -> tuple[float, float]:
            slope, intercept = np.polyfit(special.ndtri(self.probabilities), values, 1)
            return float(intercept), float(slope)

        if family == "normal":
            mean, sd = line(np.array(self.quantiles)) if self.quantiles else self._asked
            return lambda a, b: {"mean": mean + sd * a, "sd": sd * math.exp(b)}
        link = special.logit if family == "beta" else np.log
        if self.quantiles:
            middle, spread = line(link(self.quantiles))
        else:
            mean, sd = self._asked
            variation = sd / mean / (1 - mean) if family == "beta" else sd / mean
            middle, spread = link(mean), math.sqrt(math.log1p(variation**2))

        def settings(a: float, b: float) -> dict[str, float]:
            centre, size = math.exp(middle + spread * a), (spread * math.exp(b)) ** -2
            return {
                "lognormal": {"median": centre, "log_sd": size**-0.5},
                "gamma": {"alpha": size, "beta": size / centre},
                "inverse-gamma": {"alpha": size, "beta": size * centre},
                "beta": {"alpha": size * (1 + centre), "beta": size * (1 + 1 / centre)},
            }[family]

        return settings


def _stretched(values: Array, prior: Density) -> Array:
    with quietly():
        above = np.log(values - prior.lower) if math.isfinite(prior.lower) else 0.0
        below = np.log(prior.upper - values) if math.isfinite(prior.upper) else 0.0
    return values if math.isinf(prior.lower) and math.isinf(prior.upper) else np.asarray(above - below)


@functools.lru_cache(maxsize=1024)
def _best_fit(answer: ParameterAnswer, lower: float, upper: float) -> Prior:
    families: list[str] = ["normal"]
    if lower >= 0:
        families = ["beta", "lognormal", "gamma", "normal"] if upper <= 1 else ["lognormal", "gamma", "normal"]
    fits = [_fit(answer, family, lower, upper) for family in ([answer.family] if answer.family else families)]
    # Two answers are met by every family; rounding the miss keeps the choice with the first of them.
    return min(fits, key=lambda prior: round(float(np.linalg.norm(answer._misses(prior))), 5))


def _fit(answer: ParameterAnswer, family: str, lower: float, upper: float) -> Prior:
    from scipy.optimize import least_squares

    settings = answer._first_guess(family)

    def prior_at(free: Array) -> Prior:
        return Prior(family, lower=lower, upper=upper, **settings(*map(float, free - 1)))

    def misses(free: Array) -> Array:
        try:
            return np.nan_to_num(answer._misses(prior_at(free)), nan=1e3, posinf=1e3, neginf=-1e3)
        except (InputError, OverflowError):
            return np.full(len(answer._asked), 1e3)

    with quietly():  # the search starts from ones, because its first step is in proportion to the start
        return prior_at(least_squares(misses, np.ones(2), bounds=([-30, -4], [30, 5]), max_nfev=60).x)


def is_answer(given: object) -> bool:
    """Whether the entry for a prior is an answer to be fitted, rather than a family with its settings."""
    if not isinstance(given, Mapping):
        return isinstance(given, ParameterAnswer)
    return "quantiles" in given or ("mean" in given and given.get("family") != "normal")


def prior_from(given: object, lower: float = -math.inf, upper: float = math.inf) -> Prior:
    """`Prior.of`, which also takes an answer; cut to the values that the parameter may take."""
    if is_answer(given):
        return ParameterAnswer.parse(given).fit(lower, upper)
    return Prior.of(given).within(lower, upper)
