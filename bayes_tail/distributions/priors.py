"""Priors on one parameter."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from bayes_tail.core.errors import InputError, suggestion
from bayes_tail.core.schema import refuse_unknown_keys
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Numeric, Operand, quietly

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Density(Protocol):
    """What every prior on one number has: a `Prior`, a `RootPrior`, or a logarithmic pool of them."""

    @property
    def family(self) -> str: ...

    @property
    def lower(self) -> float: ...

    @property
    def upper(self) -> float: ...

    @property
    def is_proper(self) -> bool: ...

    def logpdf(self, xp: Namespace, x: Operand) -> Array: ...

    def ppf(self, p: Numeric) -> Array: ...


@dataclass(frozen=True)
class _Kind:
    keys: tuple[str, ...]
    logpdf: Callable[..., Array]
    cdf: Callable[..., Array]
    ppf: Callable[..., Array]
    support: tuple[float, float] = (-math.inf, math.inf)


_POSITIVE = (0.0, math.inf)
_SIGNED_KEYS = {
    ("normal", "mean"),
    ("student-t", "loc"),
    ("fixed", "value"),
    ("scaled-beta", "start"),
    ("scaled-beta", "end"),
}
_KINDS: dict[str, _Kind] = {
    "normal": _Kind(
        ("mean", "sd"),
        lambda xp, x, mean, sd: -0.5 * ((x - mean) / sd) ** 2 - math.log(sd) - _LOG_ROOT_TWO_PI,
        lambda x, mean, sd: special.ndtr((x - mean) / sd),
        lambda p, mean, sd: mean + sd * special.ndtri(p),
    ),
    "student-t": _Kind(
        ("df", "loc", "scale"),
        lambda xp, x, df, loc, scale: (
            -(df + 1) / 2 * xp.log1p(((x - loc) / scale) ** 2 / df)
            - special.betaln(0.5, df / 2)
            - math.log(scale * math.sqrt(df))
        ),
        lambda x, df, loc, scale: special.stdtr(df, (x - loc) / scale),
        lambda p, df, loc, scale: loc + scale * special.stdtrit(df, p),
    ),
    "lognormal": _Kind(
        ("median", "log_sd"),
        lambda xp, x, median, sd: -0.5 * (xp.log(x / median) / sd) ** 2 - xp.log(x * sd) - _LOG_ROOT_TWO_PI,
        lambda x, median, sd: special.ndtr(np.log(x / median) / sd),
        lambda p, median, sd: median * np.exp(sd * special.ndtri(p)),
        _POSITIVE,
    ),
    "gamma": _Kind(
        ("alpha", "beta"),
        lambda xp, x, a, b: a * math.log(b) - math.lgamma(a) + (a - 1) * xp.log(x) - b * x,
        lambda x, a, b: special.gammainc(a, b * x),
        lambda p, a, b: special.gammaincinv(a, p) / b,
        _POSITIVE,
    ),
    "inverse-gamma": _Kind(
        ("alpha", "beta"),
        lambda xp, x, a, b: a * math.log(b) - math.lgamma(a) - (a + 1) * xp.log(x) - b / x,
        lambda x, a, b: special.gammaincc(a, b / x),
        lambda p, a, b: b / special.gammainccinv(a, p),
        _POSITIVE,
    ),
    "beta": _Kind(
        ("alpha", "beta"),
        lambda xp, x, a, b: (a - 1) * xp.log(x) + (b - 1) * xp.log1p(-x) - special.betaln(a, b),
        lambda x, a, b: special.betainc(a, b, x),
        lambda p, a, b: special.betaincinv(a, b, p),
        (0.0, 1.0),
    ),
    "scaled-beta": _Kind(
        ("alpha", "beta", "start", "end"),
        lambda xp, x, a, b, start, end: (
            _KINDS["beta"].logpdf(xp, (x - start) / (end - start), a, b) - math.log(end - start)
        ),
        lambda x, a, b, start, end: special.betainc(a, b, (x - start) / (end - start)),
        lambda p, a, b, start, end: start + (end - start) * special.betaincinv(a, b, p),
    ),
    "flat": _Kind((), lambda xp, x: 0.0 * x, lambda x: x, lambda p: p),
    "log-flat": _Kind((), lambda xp, x: -xp.log(x), np.log, np.exp, _POSITIVE),
    "fixed": _Kind(
        ("value",),
        lambda xp, x, value: np.zeros(()),
        lambda x, value: 1.0 * (x >= value),
        lambda p, value: value + 0 * p,
    ),
}
_KINDS["uniform"] = _KINDS["flat"]


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A prior on one parameter, in the units of that parameter, optionally cut to (lower, upper) and renormalised.

    Parameters
    ----------
    family
        One of ``normal`` (mean, sd), ``student-t`` (df, loc, scale), ``lognormal`` (median, log_sd), ``gamma`` and
        ``inverse-gamma`` (alpha, beta; beta is a rate and a scale, respectively), ``beta`` (alpha, beta),
        ``scaled-beta`` (alpha, beta, start, end), ``uniform`` (lower, upper), ``flat``, ``log-flat`` (density 1/x)
        and ``fixed`` (value).

    Examples
    --------
    >>> Prior("normal", mean=0, sd=0.5, lower=-1, upper=2)
    normal(mean 0, sd 0.5) between -1 and 2
    """

    family: str
    numbers: tuple[float, ...]
    lower: float
    upper: float

    def __init__(
        self, family: str, *, lower: float | None = None, upper: float | None = None, **numbers: float
    ) -> None:
        if not isinstance(family, str) or family not in _KINDS:
            raise InputError(f"unknown prior family '{family}'. {suggestion(str(family), _KINDS)}")
        kind = _KINDS[family]
        refuse_unknown_keys(numbers, [*kind.keys, "lower", "upper"])
        for key in kind.keys:
            _check_number(family, key, numbers.get(key))
        if family == "uniform" and (lower is None or upper is None):
            raise InputError("a uniform prior needs both lower and upper. Add them.")
        if any(isinstance(end, bool) or not isinstance(end, int | float | None) for end in (lower, upper)):
            raise InputError("lower and upper of a prior must be numbers.")
        support = _support(family, numbers)
        low = support[0] if lower is None else max(float(lower), support[0])
        high = support[1] if upper is None else min(float(upper), support[1])
        if not low < high:
            raise InputError(f"this {family} prior has no room between {low:g} and {high:g}. Widen lower and upper.")
        values = tuple(float(numbers[key]) for key in kind.keys)
        self.__dict__.update(family=family, numbers=values, lower=low, upper=high)
        if not self._mass > 1e-10 and not self.is_fixed:
            raise InputError(f"this {family} prior puts no weight between {low:g} and {high:g}. Move or widen it.")

    @classmethod
    def of(cls, given: object) -> Prior:
        """A prior from a `Prior`, a table of its keys, or a number that fixes the parameter."""
        if isinstance(given, Prior):
            return given
        if isinstance(given, int | float):
            return cls("fixed", value=given)
        if not isinstance(given, Mapping) or "family" not in given:
            raise InputError('a prior needs a family, as in { family = "normal", mean = 0.3, sd = 0.25 }.')
        return cls(**given)

    @property
    def is_fixed(self) -> bool:
        return self.family == "fixed"

    @property
    def is_proper(self) -> bool:
        return math.isfinite(self._mass)

    @property
    def settings(self) -> dict[str, float]:
        return dict(zip(_KINDS[self.family].keys, self.numbers, strict=True))

    @functools.cached_property
    def _ends(self) -> Array:
        with quietly():
            return _KINDS[self.family].cdf(np.array([self.lower, self.upper]), *self.numbers)

    @functools.cached_property
    def _mass(self) -> float:
        low, high = self._ends
        return float(high - low)

    def within(self, lower: float, upper: float) -> Prior:
        """This prior, cut to the values that a parameter may take."""
        if self.is_fixed:
            if not lower <= self.numbers[0] <= upper:
                raise InputError(f"the value {self.numbers[0]:g} is outside {lower:g} to {upper:g}. Move it inside.")
            return self
        if lower <= self.lower and self.upper <= upper:
            return self
        return Prior(self.family, lower=max(self.lower, lower), upper=min(self.upper, upper), **self.settings)

    def logpdf(self, xp: Namespace, x: Operand) -> Array:
        """The log density inside the support; normalised if the prior is proper."""
        mass = self._mass
        return _KINDS[self.family].logpdf(xp, x, *self.numbers) - (math.log(mass) if math.isfinite(mass) else 0.0)

    def pdf(self, x: Numeric) -> Array:
        with quietly():
            return np.where((x > self.lower) & (x < self.upper), np.exp(self.logpdf(NUMPY, x)), 0.0)

    def ppf(self, p: Numeric) -> Array:
        """Quantiles of a proper prior."""
        low, high = self._ends
        with quietly():
            return np.clip(_KINDS[self.family].ppf(low + p * (high - low), *self.numbers), self.lower, self.upper)

    def to_dict(self) -> dict[str, str | float]:
        ends = {key: end for key, end in (("lower", self.lower), ("upper", self.upper)) if math.isfinite(end)}
        return {"family": self.family, **self.settings, **ends}

    def __repr__(self) -> str:
        if self.is_fixed:
            return f"fixed at {self.numbers[0]:g}"
        settings = ", ".join(f"{key} {value:.5g}" for key, value in self.settings.items())
        text = f"{self.family}({settings})" if settings else self.family
        low, high = _support(self.family, self.settings)
        if self.lower > low and self.upper < high:
            return f"{text} between {self.lower:g} and {self.upper:g}"
        if self.lower > low:
            return f"{text} above {self.lower:g}"
        return f"{text} below {self.upper:g}" if self.upper < high else text


def _support(family: str, settings: Mapping[str, float]) -> tuple[float, float]:
    return (float(settings["start"]), float(settings["end"])) if "start" in settings else _KINDS[family].support


def _check_number(family: str, key: str, value: object) -> None:
    if value is None:
        raise InputError(f"a {family} prior needs {' and '.join(_KINDS[family].keys)}. Add {key}.")
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer) or not math.isfinite(value):
        raise InputError(f"{key} of a {family} prior must be a number, but is {value!r}.")
    if value <= 0 and (family, key) not in _SIGNED_KEYS:
        raise InputError(f"{key} of a {family} prior must be above 0, but is {value:g}.")


@dataclass(frozen=True)
class RootPrior:
    """The prior on a scale that a prior on its square, the variance, implies."""

    square: Prior
    family = "root"
    is_fixed = False

    @property
    def is_proper(self) -> bool:
        return self.square.is_proper

    @property
    def lower(self) -> float:
        return math.sqrt(self.square.lower)

    @property
    def upper(self) -> float:
        return math.sqrt(self.square.upper)

    def logpdf(self, xp: Namespace, x: Operand) -> Array:
        return self.square.logpdf(xp, x**2) + xp.log(2 * x)

    def pdf(self, x: Numeric) -> Array:
        return np.where(x > 0, self.square.pdf(x**2) * 2 * x, 0.0)

    def ppf(self, p: Numeric) -> Array:
        return np.sqrt(self.square.ppf(p))

    def __repr__(self) -> str:
        return f"its square is {self.square}"


FLAT = Prior("flat")
LOG_FLAT = Prior("log-flat")
