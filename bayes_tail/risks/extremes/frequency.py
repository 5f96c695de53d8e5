"""The number of losses in each year: Poisson or negative binomial, or a hidden Markov chain of Poisson rates."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from scipy import special

from bayes_tail.core.errors import InputError, Notice, located
from bayes_tail.distributions.priors import LOG_FLAT, Prior
from bayes_tail.numerics.backend import Array, Namespace, Parameters
from bayes_tail.numerics.target import Target
from bayes_tail.numerics.transforms import into_interval, start_in_interval
from bayes_tail.risks.extremes.counts import Counts
from bayes_tail.risks.extremes.record import Record
from bayes_tail.risks.families.resolution import Defaults, resolve
from bayes_tail.risks.registry import risk

Frequency = Literal["poisson", "negative-binomial", "hmm"]

LABELS = {"poisson": "Poisson", "negative-binomial": "negative binomial", "hmm": "hidden Markov"}
_FEWEST_YEARS = {"poisson": 0, "negative-binomial": 3, "hmm": 10}
_DISPERSIONS = (1e-6, 10.0)
_STIRLING_FROM = 1000
_SURPRISING = 0.01


def is_about_frequency(name: str) -> bool:
    return bool(re.fullmatch(r"rate(_\d)?|dispersion|p_\d_\d", name))


@dataclass(frozen=True, eq=False)
class CountTarget(Target):
    """A year's count has the mean m = rate x exposure and the variance m + dispersion x m^2."""

    counts: Array  # the last axis is the years
    exposures: Array
    priors: Mapping[str, Any]
    ranges: Mapping[str, tuple[float, float]]

    @functools.cached_property
    def fixed(self) -> Mapping[str, float]:
        return {name: prior.numbers[0] for name, prior in self.priors.items() if prior.is_fixed}

    @functools.cached_property
    def coordinates(self) -> tuple[str, ...]:
        return tuple(name for name in self.priors if name not in self.fixed)

    @property
    def count(self) -> int:
        return len(self.exposures)

    @property
    def histories(self) -> int:
        return len(self.counts) if self.counts.ndim > 1 else 1

    def select(self, histories: Array) -> Self:
        return replace(self, counts=self.counts[histories]) if self.counts.ndim > 1 else self

    @functools.cached_property
    def observed_rate(self) -> Array:
        return self.counts.sum(axis=-1) / self.exposures.sum()

    def _unit(self, name: str) -> Array:
        return self.observed_rate if name == "rate" else 0.05

    def starts(self) -> Array:
        trials = {"rate": np.ones((3, 1)), "dispersion": np.array([[0.02], [1.0], [10.0]])}
        starts = [
            start_in_interval(trials[name] * self._unit(name), *self._ends(name), spread=self._unit(name))
            for name in self.coordinates
        ]
        return np.array([np.broadcast_to(each, (3, self.histories)) for each in starts]).reshape(-1, 3, self.histories)

    def _ends(self, name: str) -> tuple[float, float]:
        return self.priors[name].lower, self.priors[name].upper

    def constrain(self, xp: Namespace, free: Array) -> tuple[Parameters, Array]:
        parameters: Parameters = dict(self.fixed)
        log_jacobian: Array = 0.0
        for name, value in zip(self.coordinates, free, strict=True):
            unit = xp.data(f"usual_{name}", self._unit(name))
            parameters[name], term = into_interval(xp, value, *self._ends(name), spread=unit)
            log_jacobian = log_jacobian + term
        return parameters, log_jacobian

    def log_prior(self, xp: Namespace, parameters: Parameters) -> Array:
        return sum(self.priors[name].logpdf(xp, parameters[name]) for name in self.coordinates)

    def log_likelihood(self, xp: Namespace, parameters: Parameters) -> Array:
        counts = xp.data("counts", self.counts)
        means = xp.across(parameters["rate"]) * xp.data("exposures", self.exposures)
        terms = counts * xp.log(means) - xp.data("log_factorials", special.gammaln(self.counts + 1))
        if "dispersion" not in parameters:
            return (terms - means).sum(axis=-1)
        size = 1 / xp.across(parameters["dispersion"])
        # Near the Poisson, the difference of log gammas is mostly rounding error, and Stirling's series is not.
        stirling = (counts + size - 0.5) * xp.log1p(counts / size) - counts - counts / (12 * size * (counts + size))
        exact = xp.gammaln(counts + size) - xp.gammaln(size) - counts * xp.log(size)
        mixing = xp.where(size > _STIRLING_FROM, stirling, exact)
        return (terms + mixing - (counts + size) * xp.log1p(means / size)).sum(axis=-1)

    def classical(self) -> Self:
        flat = {name: Prior("flat", lower=low, upper=high) for name, (low, high) in self.ranges.items()}
        return replace(self, priors={name: p if p.is_fixed else flat[name] for name, p in self.priors.items()})

    def reference(self) -> Self:
        rate = self.priors["rate"]
        return replace(
            self, priors={**self.priors, "rate": rate if rate.is_fixed else LOG_FLAT.within(*self.ranges["rate"])}
        )

    def at_edge(self, parameters: Parameters) -> tuple[Array, Array]:
        vanishes = "dispersion" in self.coordinates and parameters["dispersion"] < 2 * self.ranges["dispersion"][0]
        return np.asarray(vanishes), np.False_

    def describe_priors(self) -> dict[str, str]:
        return {name: str(prior) for name, prior in self.priors.items()}

    @property
    def improper_priors(self) -> frozenset[str]:
        return frozenset(f"{name}: {self.priors[name]}" for name in self.coordinates if not self.priors[name].is_proper)

    def prior_density(self, name: str, values: Array) -> Array | None:
        return self.priors[name].pdf(values) if name in self.coordinates and self.priors[name].is_proper else None

    def prior_draws(self, rng: np.random.Generator, size: int, held: Mapping[str, float]) -> Parameters:
        return {
            name: prior.ppf(rng.random(size)) if prior.is_proper else np.full(size, held[name])
            for name, prior in self.priors.items()
        }


def next_year(frequency: Any, parameters: Parameters, volume: float = 1.0) -> Counts:
    """The distribution of next year's count, at `volume` times the exposure for which the rates are quoted."""
    if isinstance(frequency, CountTarget):
        return Counts((parameters["rate"] * volume,), dispersion=parameters.get("dispersion"))
    rates, weights = frequency.state_rates(parameters), frequency.next_state(parameters)
    return Counts(tuple(np.moveaxis(rates * volume, -1, 0)), tuple(np.moveaxis(weights, -1, 0)))


def frequency_target(kind: Frequency, counts: Array, record: Record, volumes: Array, **keys: Any) -> Any:
    """`keys` are `prior` and `bounds`, and for a hidden Markov chain `states`."""
    if kind != "poisson" and record.years is None:
        raise InputError(
            f"a {LABELS[kind]} frequency needs the count of each year. Name the column of dates in data.date, and "
            "give observed_years, if at all, as a list of years, such as [[1980, 1990]]."
        )
    if (whole := int(np.sum(record.shares == 1))) < _FEWEST_YEARS[kind]:
        raise InputError(
            f"a {LABELS[kind]} frequency needs at least {_FEWEST_YEARS[kind]} whole years, but there are {whole}. "
            'Use frequency = "poisson".'
        )
    if kind == "hmm":
        return _chain(counts, record, volumes, keys)
    defaults: Defaults = {"rate": (LOG_FLAT, (0.0, math.inf))}
    if kind == "negative-binomial":
        # The root of the dispersion, by which one year's rate differs from the next, is then half-normal with sd 1.
        defaults["dispersion"] = Prior("gamma", alpha=0.5, beta=0.5), _DISPERSIONS
    target = CountTarget(counts, record.shares * volumes, *resolve(defaults, keys["prior"], keys["bounds"]))
    if target.fixed.get("rate") == 0:
        raise InputError("prior.rate: a rate of 0 allows no loss. Give a value above 0.")
    return target


def _chain(counts: Array, record: Record, volumes: Array, keys: dict[str, Any]) -> Any:
    assert record.years is not None
    by_year, exposures = np.full((2, record.years[-1] - record.years[0] + 1), [[np.nan], [1.0]])
    positions = record.years - record.years[0]
    by_year[positions], exposures[positions] = counts, record.shares * volumes
    with located("frequency"):
        chain: Any = risk("poisson-hmm", by_year, **keys)
        return chain.target if np.all(exposures == 1) else chain.target_with(exposures)


def poisson_notices(target: CountTarget, *, regular_is_fine: bool) -> list[Notice]:
    """Fisher's test of dispersion."""
    means, years = target.observed_rate * target.exposures, target.count
    if years < 3:
        message = (
            "Without the count of each year, it cannot be checked that losses arrive as a Poisson process, with "
            "independent sizes. If they cluster, bad years are understated. Dated losses allow the check."
        )
        return [Notice("frequency-unchecked", message)]
    statistic = float(((target.counts - means) ** 2 / means).sum())
    how = f"The variance of the yearly counts is {statistic / (years - 1):.2g} times what a Poisson frequency allows"
    if special.chdtrc(years - 1, statistic) < _SURPRISING:
        remedy = 'Use frequency = "negative-binomial", or give past_exposure if the business has grown or shrunk.'
        return [Notice("overdispersed", f"{how}, so bad years are understated. {remedy}")]
    if special.chdtr(years - 1, statistic) < _SURPRISING**2 and not regular_is_fine:
        return [Notice("underdispersed", f"{how}, as in a regular series. The spread of a total is overstated.")]
    return []
