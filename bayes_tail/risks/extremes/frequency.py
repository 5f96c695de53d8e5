"""The number of losses in each year: Poisson or negative binomial, or a hidden Markov chain of Poisson rates."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, Self, TypeAlias

import numpy as np
from scipy import special

from bayes_tail.core.errors import InputError, Notice, located
from bayes_tail.distributions.priors import LOG_FLAT, Prior
from bayes_tail.numerics.backend import Array, Namespace, Numeric, Parameters
from bayes_tail.numerics.target import Target
from bayes_tail.numerics.transforms import into_interval, start_in_interval
from bayes_tail.risks.base import ModelEntry
from bayes_tail.risks.extremes.annual.counts import Counts
from bayes_tail.risks.extremes.history.record import ObservedTime
from bayes_tail.risks.families.joint_prior import JointPrior
from bayes_tail.risks.families.resolution import Defaults, resolve
from bayes_tail.risks.families.variables import labelled_data

if TYPE_CHECKING:
    from bayes_tail.risks.hmm.target import HmmTarget

Frequency = Literal["poisson", "negative-binomial", "hmm"]

LABELS = {"poisson": "Poisson", "negative-binomial": "negative binomial", "hmm": "hidden Markov"}
_FEWEST_YEARS = {"poisson": 0, "negative-binomial": 3, "hmm": 10}
_DISPERSIONS = (1e-6, 10.0)
_USUAL_DISPERSION = 0.05
_STIRLING_FROM = 1000
_SURPRISING = 0.01


def is_about_frequency(name: str) -> bool:
    return bool(re.fullmatch(r"rate(_\d)?|dispersion|p_\d_\d", name))


@dataclass(frozen=True, eq=False)
class CountTarget(Target):
    """A year's count has the mean m = rate x exposure and the variance m + dispersion x m^2."""

    counts: Array  # the last axis is the years
    exposures: Array
    prior: JointPrior
    years: Array | None = None

    @property
    def fixed(self) -> Mapping[str, float]:
        return self.prior.fixed

    @property
    def coordinates(self) -> tuple[str, ...]:
        return self.prior.uncertain

    @property
    def count(self) -> int:
        return len(self.exposures)

    @property
    def histories(self) -> int:
        return len(self.counts) if self.counts.ndim > 1 else 1

    def select(self, histories: Array | slice) -> Self:
        return replace(self, counts=self.counts[histories]) if self.counts.ndim > 1 else self

    @functools.cached_property
    def observed_rate(self) -> Array:
        return self.counts.sum(axis=-1) / self.exposures.sum()

    def _unit(self, name: str) -> Numeric:
        return self.observed_rate if name == "rate" else _USUAL_DISPERSION

    def starts(self) -> Array:
        trials = {"rate": np.ones((3, 1)), "dispersion": np.array([[0.02], [1.0], [10.0]])}
        starts = [
            start_in_interval(trials[name] * self._unit(name), *self.prior.support(name), spread=self._unit(name))
            for name in self.coordinates
        ]
        return np.array([np.broadcast_to(each, (3, self.histories)) for each in starts]).reshape(-1, 3, self.histories)

    def constrain(self, xp: Namespace, free: Array) -> tuple[Parameters, Array]:
        parameters = {name: np.asarray(value) for name, value in self.fixed.items()}
        log_jacobian = np.zeros(())
        for name, value in zip(self.coordinates, free, strict=True):
            unit = xp.data(f"usual_{name}", self._unit(name))
            parameters[name], term = into_interval(xp, value, *self.prior.support(name), spread=unit)
            log_jacobian = log_jacobian + term
        return parameters, log_jacobian

    def log_prior(self, xp: Namespace, parameters: Parameters) -> Array:
        return self.prior.log_density(xp, parameters)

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

    def prior_variables(self, xp: Namespace) -> Parameters:
        from bayes_tail.distributions.variables import prior_variables

        return prior_variables(self.prior.marginals, self.usual_parameters())

    def observe(self, xp: Namespace, parameters: Parameters) -> None:
        import pymc as pm

        counts, dimension = labelled_data("yearly_counts", self.counts.round().astype(int), "year", self.years)
        means = parameters["rate"] * pm.Data("exposures", self.exposures, dims=dimension)
        if "dispersion" in parameters:
            pm.NegativeBinomial("counts", mu=means, alpha=1 / parameters["dispersion"], observed=counts, dims=dimension)
        else:
            pm.Poisson("counts", means, observed=counts, dims=dimension)

    def classical(self) -> Self:
        return replace(self, prior=self.prior.flat())

    def reference(self) -> Self:
        return replace(self, prior=self.prior.replacing({"rate": LOG_FLAT.within(*self.prior.ranges["rate"])}))

    def at_edge(self, parameters: Parameters) -> tuple[Array, Array]:
        if "dispersion" not in self.coordinates:
            return super().at_edge(parameters)
        return parameters["dispersion"] < 2 * self.prior.ranges["dispersion"][0], np.array(False)

    def describe_priors(self) -> dict[str, str]:
        return self.prior.describe()

    @property
    def improper_priors(self) -> frozenset[str]:
        return self.prior.improper

    def prior_density(self, name: str, values: Array) -> Array | None:
        return self.prior.marginal_density(name, values)

    def prior_draws(self, rng: np.random.Generator, size: int, held: Mapping[str, float]) -> Parameters:
        return self.prior.draw(rng, size, held)


FrequencyTarget: TypeAlias = "CountTarget | HmmTarget"


def next_year(frequency: FrequencyTarget, parameters: Parameters, volume: float = 1.0) -> Counts:
    """The distribution of next year's count, at `volume` times the exposure for which the rates are quoted."""
    if isinstance(frequency, CountTarget):
        return Counts((parameters["rate"] * volume,), dispersion=parameters.get("dispersion"))
    rates, weights = frequency.state_rates(parameters), frequency.next_state(parameters)
    return Counts(tuple(np.moveaxis(rates * volume, -1, 0)), tuple(np.moveaxis(weights, -1, 0)))


def counts_and_exposures(frequency: FrequencyTarget) -> tuple[Array, Array]:
    """Of each observed year."""
    if isinstance(frequency, CountTarget):
        return frequency.counts, frequency.exposures
    exposures = np.ones(len(frequency.seen)) if frequency.exposures is None else frequency.exposures
    return np.asarray(frequency.observed), exposures[frequency.seen]


@dataclass(frozen=True)
class FrequencyModel:
    """The user's keys that are about the number of losses."""

    kind: Frequency
    states: int
    prior: Mapping[str, object]
    bounds: Mapping[str, Mapping[Literal["lower", "upper"], float]]

    def target(self, counts: Array, record: ObservedTime, volumes: Array) -> FrequencyTarget:
        self._refuse_short(record)
        exposures = record.shares * volumes
        if self.kind == "hmm":
            assert record.years is not None
            return self._chain(counts, record.years, exposures)
        defaults: Defaults = {"rate": (LOG_FLAT, (0.0, math.inf))}
        if self.kind == "negative-binomial":
            # The root of the dispersion, by which one year's rate differs from the next, is then half-normal with sd 1.
            defaults["dispersion"] = Prior("gamma", alpha=0.5, beta=0.5), _DISPERSIONS
        prior = JointPrior(*resolve(defaults, self.prior, self.bounds))
        if prior.fixed.get("rate") == 0:
            raise InputError("prior.rate: a rate of 0 allows no loss. Give a value above 0.")
        return CountTarget(counts, exposures, prior, record.years)

    def _refuse_short(self, record: ObservedTime) -> None:
        label, fewest = LABELS[self.kind], _FEWEST_YEARS[self.kind]
        if self.kind != "poisson" and record.years is None:
            raise InputError(
                f"a {label} frequency needs the count of each year. Name the column of dates in data.date, and "
                "give observed_years, if at all, as a list of years, such as [[1980, 1990]]."
            )
        if (whole := int(np.sum(record.shares == 1))) < fewest:
            raise InputError(
                f"a {label} frequency needs at least {fewest} whole years, but there are {whole}. "
                'Use frequency = "poisson".'
            )

    def _chain(self, counts: Array, years: Array, exposures: Array) -> HmmTarget:
        from bayes_tail.risks.hmm.models import PoissonHmmRisk

        positions = years - years[0]
        every_count, every_exposure = np.full(positions[-1] + 1, np.nan), np.ones(positions[-1] + 1)
        every_count[positions] = counts
        every_exposure[positions] = exposures
        keys = {"states": self.states, "prior": self.prior, "bounds": self.bounds}
        with located("frequency"):
            chain = ModelEntry("poisson-hmm", PoissonHmmRisk).describe(every_count, **keys)
            assert isinstance(chain, PoissonHmmRisk)
            return chain.target_with(None if np.all(every_exposure == 1) else every_exposure)


def poisson_notices(target: CountTarget, *, regular_is_fine: bool) -> list[Notice]:
    """Fisher's test of dispersion: for Poisson counts, the sum of (count - mean)^2 / mean is about chi-squared."""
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
