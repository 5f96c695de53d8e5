"""GARCH(1,1), optionally with an MA(1) mean and with a variance that reacts differently to losses (GJR).

The Bayesian model is stationary, and starts at a typical variance. Maximum likelihood follows the benchmark of
Fiorentini, Calzolari and Panattoni (1996): the persistence is free, and the start comes from the mean squared residual.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from bayes_tail.distributions.distribution import Distribution
from bayes_tail.distributions.family import FamilyDistribution, shapes_in
from bayes_tail.distributions.priors import FLAT, LOG_FLAT
from bayes_tail.distributions.shocks import Shocks
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Numeric, Parameters
from bayes_tail.numerics.recursion import Kernels, as_rows, as_series, distinct_rows
from bayes_tail.numerics.transforms import into_interval, start_in_interval
from bayes_tail.risks.garch.horizon import Horizon, path_rows
from bayes_tail.risks.garch.region import REGION_NAMES, Region, persistence, reaction
from bayes_tail.risks.series.long_run_mean import MeanEstimate
from bayes_tail.risks.series.priors import ZERO, AnyPrior, ends_of, flattened
from bayes_tail.risks.series.target import HorizonOutcome, SeriesTarget, Start

_TRIALS = ((0.08, 0.9), (0.15, 0.7), (0.05, 0.3))  # of alpha + gamma / 2, and beta
_USUAL_ROOM = 0.05  # a typical 1 - persistence
_EDGE = 7.0  # a coordinate beyond this is within a thousandth of an end of its interval
_OMEGA_EDGE = 10.0  # further out, since omega is truly small where the persistence is near 1
_BURN_IN = 500  # steps that a simulated long run leaves out


@dataclass(frozen=True, eq=False, kw_only=True)
class GarchTarget(SeriesTarget):
    shocks: Shocks
    priors: Mapping[str, AnyPrior]
    ranges: Mapping[str, tuple[float, float]]

    # Layout

    @functools.cached_property
    def _uncertain(self) -> list[str]:
        return [name for name, prior in self.priors.items() if not prior.is_fixed]

    @functools.cached_property
    def region(self) -> Region:
        priors = {name: self.priors[name] for name in REGION_NAMES if name in self.priors}
        return Region(priors, is_stationary=not self.is_classical)

    @functools.cached_property
    def _separate(self) -> list[str]:
        """The parameters whose ends depend on no other. The unit of omega does, so it follows the region."""
        return [name for name in self.priors if name not in REGION_NAMES]

    @property
    def _vague_omega(self) -> bool:
        """A log-flat omega is a log-flat long-run scale, which is the prior that other models share."""
        return self.priors["omega"] == LOG_FLAT

    @functools.cached_property
    def coordinates(self) -> tuple[str, ...]:
        return tuple("scale" if name == "omega" and self._vague_omega else name for name in self._uncertain)

    @functools.cached_property
    def _classical(self) -> Self:
        priors = {name: flattened(prior, self.ranges[name]) for name, prior in self.priors.items()}
        return replace(self, priors=priors, belief=None, is_classical=True)

    def classical(self) -> Self:
        return self if self.is_classical or not self.coordinates else self._classical

    def _placing(self, name: str, room: Numeric = _USUAL_ROOM) -> tuple[float, float, float, Numeric]:
        """The ends of a parameter's interval, and the centre and unit of its coordinate."""
        lower, upper = ends_of(self.priors[name])
        mean, spread = self.typical
        if name in ("loc", "omega"):
            return lower, upper, self.sign * mean, spread if name == "loc" else spread**2 * room
        return lower, upper, 0.0, 1.0

    def constrain(self, xp: Namespace, free: Array) -> tuple[Parameters, Array]:
        by_name = dict(zip(self._uncertain, free, strict=True))
        in_region, log_jacobian = self.region.constrain(xp, by_name)
        parameters = dict.fromkeys(self.priors, ZERO) | in_region
        for name in self._separate:
            if name in by_name:
                # The data settle the typical variance far better than omega, so the sampler moves on that.
                room = _variance_decay(xp, in_region) if name == "omega" and not self.is_classical else _USUAL_ROOM
                parameters[name], term = into_interval(xp, by_name[name], *self._placing(name, room))
                log_jacobian = log_jacobian + term
            else:
                parameters[name] = np.asarray(ends_of(self.priors[name])[0])
        parameters["persistence"] = persistence(parameters)
        if not self.is_classical:
            parameters["scale"] = _long_run_scale(xp, parameters)
        return parameters, log_jacobian

    def starts(self) -> Array:
        reactions, beta = np.array(_TRIALS).T
        alpha = reactions / 2 if "gamma" in self.priors else reactions
        shares = self.region.nearest_shares({"alpha": alpha, "gamma": reactions, "beta": beta})
        mean, spread = self.typical
        omega = spread**2 * (1 - reactions - beta if self.is_classical else _USUAL_ROOM)
        values: dict[str, Numeric] = {"loc": self.sign * mean, "omega": omega, "ma": 0.0, "df": 8.0, "tail_shape": 0.1}
        free = [
            special.logit(shares[name]) if name in shares else start_in_interval(values[name], *self._placing(name))
            for name in self._uncertain
        ]
        return np.array([np.broadcast_to(x, len(_TRIALS)) for x in free]).reshape(-1, len(_TRIALS), 1)

    def at_edge(self, parameters: Parameters) -> tuple[Array, Array]:
        edge = np.asarray(False)
        for share in self.region.shares(NUMPY, parameters).values():
            edge = edge | (np.minimum(share, 1 - share) < special.expit(-_EDGE))
        for name in self._separate:
            if name == "loc" or name not in self._uncertain:
                continue
            value = parameters[name]
            lower, upper, centre, unit = self._placing(name)
            free = start_in_interval(value, lower, upper, centre, unit)
            far_out = np.abs(free) > (_OMEGA_EDGE if name == "omega" else _EDGE)
            edge = edge | far_out | (value <= lower) | (value >= upper)
        return edge, np.asarray(False)

    # Densities

    @property
    def kernels(self) -> Kernels:
        from bayes_tail.risks.garch import kernels

        return kernels

    def entries(self, xp: Namespace, parameters: Parameters, first: Numeric | None = None) -> list[Numeric]:
        """`first` replaces the variance of the first observation."""
        if first is None:
            first = 0.0 if self.is_classical else self.size(xp, parameters) ** 2
        mean = [self.sign * parameters["loc"], parameters.get("ma", ZERO)]
        variance = [parameters["omega"], parameters["alpha"], parameters.get("gamma", ZERO), parameters["beta"]]
        tail = self.shocks.splice(xp, *shapes_in(self.shocks, parameters))
        return [*mean, *variance, first, parameters.get("df", ZERO), *tail]

    def pointwise_log_likelihood(self, parameters: Parameters) -> Array:
        """The log density of each observation given those before it."""
        return self.between(parameters, self.sequence, slice(-1)).logpdf(self.sequence)

    def log_prior(self, xp: Namespace, parameters: Parameters) -> Array:
        total = np.asarray(-math.log(self.region.chance))
        for name in self._uncertain:
            total = total + self.priors[name].logpdf(xp, parameters[name])
        if self._vague_omega:
            total = total - math.log(2)  # d log(scale) = d log(omega) / 2
        if self.belief is not None:
            total = total + self.believed_log_size(xp, parameters)
        return total

    # PyMC

    def prior_variables(self, xp: Namespace) -> Parameters:
        from bayes_tail.distributions.variables import prior_variables
        from bayes_tail.risks.garch.variables import Stationary
        from bayes_tail.risks.series.variables import listed, scaled_variable

        usual = self.usual_parameters()
        plain = {name: self.priors[name] for name in self._separate if name != "omega"}
        parameters = prior_variables(plain, usual) | Stationary(self.region).variables(usual)
        decay = _variance_decay(xp, parameters)
        if self.belief is None:
            variance = float(self.size(NUMPY, self.parameters_at(self.best_start()))) ** 2
            parameters["omega"] = scaled_variable("omega", self.priors["omega"], decay, variance)
        else:
            parameters["omega"] = self.believed_size(xp, parameters) ** 2 * decay
        parameters["persistence"] = persistence(parameters)
        parameters["scale"] = _long_run_scale(xp, parameters)
        return listed(parameters, self.fixed)

    @property
    def recursion_parameters(self) -> list[str]:
        return list(self.priors)

    def replicate(self, parameters: Parameters, rng: np.random.Generator, size: int) -> Array:
        each = {name: np.broadcast_to(value, size) for name, value in parameters.items()}
        return self._simulated(self._with_state(each, float(self.size(NUMPY, parameters))), rng, len(self.sequence))

    def simulate(self, parameters: Parameters, rng: np.random.Generator, size: int) -> Array:
        each = {name: np.broadcast_to(value, size) for name, value in parameters.items()}
        return self._simulated(self._with_state(each, "long-run"), rng, len(self.sequence), _BURN_IN)

    # The long-run mean

    @property
    def weighted_loc_prior(self) -> AnyPrior:
        return self.priors["loc"]

    def with_flat_loc(self) -> Self:
        return replace(self, priors={**self.priors, "loc": FLAT}, belief=None)

    def plain_mean(self, peak: Parameters, weighted: MeanEstimate) -> MeanEstimate:
        """The residuals are uncorrelated, so the variance of the mean is (1 + ma)^2 / (1 + ma^2) x the usual one."""
        ma = float(peak.get("ma", 0.0))
        mean, spread = self.typical
        return MeanEstimate(self.sign * mean, spread * (1 + ma) / math.sqrt((1 + ma**2) * (self.count - 1)))

    # Prediction

    def _state(self, parameters: Parameters, start: Start) -> tuple[Array, Array]:
        """The last residual and the next variance."""
        from bayes_tail.risks.garch import kernels

        if start == "today":
            rows, which = distinct_rows(self.entries(NUMPY, parameters))
            _, residual, variance = kernels.ends(rows, as_series(self.sequence))
            return residual[which], variance[which]
        level = self.size(NUMPY, parameters) ** 2
        variance = level if start == "long-run" else np.full_like(level, start**2)
        return np.zeros_like(level), variance

    def next_variance(self, parameters: Parameters) -> Array:
        """The variance of the next observation, given the history."""
        return self._state(parameters, "today")[1]

    def persistence_with_tail(self, parameters: Parameters) -> Array:
        """The parameter `persistence` takes the shocks' mean square as 1, which a GPD tail changes."""
        after_loss = parameters["alpha"] + parameters.get("gamma", ZERO)
        return persistence(parameters) + after_loss * self.shocks.extra_square(*shapes_in(self.shocks, parameters))

    def moments_along(
        self, parameters: Parameters, losses: Array | None = None, kept: slice = slice(None)
    ) -> tuple[Array, Array]:
        """The mean loss and standard deviation, each of shape (..., n + 1). Entry t uses only losses[:t]."""
        from bayes_tail.risks.garch import kernels

        # The classical start may use the fitted history, but nothing that came after it.
        backcast = parameters["omega"] + persistence(parameters) * self.typical[1] ** 2
        rows, layout = as_rows(self.entries(NUMPY, parameters, backcast if self.is_classical else None))
        series = as_series(self.sequence if losses is None else losses)
        path = np.empty((2, len(series) + 1))
        found = []
        for row in rows:
            kernels.walk(row, series, np.empty(0), path)
            found.append(path[:, kept].copy())
        mean, variance = np.moveaxis(np.array(found), 1, 0).reshape(2, *layout, -1)
        return mean, np.sqrt(variance)

    def history_columns(self, draws: Parameters, mean: Parameters) -> dict[str, Array]:
        means, deviations = self.moments_along(draws, kept=slice(-1))
        return {"mean": self.sign * means.mean(axis=0), "volatility": deviations.mean(axis=0)}

    def between(self, parameters: Parameters, losses: Array, kept: slice) -> FamilyDistribution:
        shapes = [NUMPY.across(shape) for shape in shapes_in(self.shocks, parameters)]
        return FamilyDistribution(self.shocks, *self.moments_along(parameters, losses, kept), shapes)

    def _with_state(self, parameters: Parameters, start: Start, steps: int = 1) -> Parameters:
        """What a forecast starts from, on the loss scale. Over several steps, each has the long-run mean."""
        residual, variance = self._state(parameters, start)
        now = {"ma": ZERO, "gamma": ZERO, **parameters, "residual": residual, "variance": variance}
        now["loc"] = self.sign * self.centre(parameters, steps)
        now["shock_mean"] = ZERO if steps == 1 else self.shocks.mean(*shapes_in(self.shocks, parameters))
        return now

    @functools.cached_property
    def _horizons(self) -> dict[HorizonOutcome, Horizon]:
        return {}

    def horizon(self, outcome: HorizonOutcome) -> Horizon | None:
        """The simulations behind an outcome's distribution; None where it has a formula."""
        long_run = outcome.start == "long-run"
        if outcome.steps == 1 and not long_run:
            return None
        if outcome not in self._horizons:
            design = self._with_state(self.design, outcome.start, outcome.steps)
            self._horizons[outcome] = Horizon(self.shocks, design, outcome.steps, outcome.of, long_run)
        return self._horizons[outcome]

    def forecast(self, parameters: Parameters, outcome: HorizonOutcome) -> Distribution:
        now = self._with_state(parameters, outcome.start, outcome.steps)
        horizon = self.horizon(outcome)
        if horizon is not None:
            return horizon.distribution(now)
        mean = now["loc"] + now["ma"] * now["residual"]
        return FamilyDistribution(self.shocks, mean, np.sqrt(now["variance"]), shapes_in(self.shocks, parameters))

    def paths(self, parameters: Parameters, rng: np.random.Generator, steps: int, start: Start) -> Array:
        burn_in = _BURN_IN if start == "long-run" else 0
        return self._simulated(self._with_state(parameters, start, steps), rng, steps, burn_in)

    def _simulated(self, now: Parameters, rng: np.random.Generator, steps: int, burn_in: int = 0) -> Array:
        from bayes_tail.risks.garch import kernels

        rows = path_rows(now)
        shocks = self.shocks.draw(rng, (burn_in + steps, len(rows)), *shapes_in(self.shocks, now))
        return kernels.paths(rows, as_series(shocks))[burn_in:].T

    @property
    def heaviest_tail(self) -> float:
        return 0.5 if self.shocks.shapes or self.horizon(self.outcome) else 0.0

    # Priors

    def size(self, xp: Namespace, parameters: Parameters) -> Array:
        """A typical standard deviation. It is near the long-run one, until the persistence nears 1."""
        return xp.sqrt(parameters["omega"] / _variance_decay(xp, parameters))

    def shape_features(self, xp: Namespace, parameters: Parameters) -> list[Array]:
        plain = [parameters[name] for name in ("alpha", "gamma", "ma", "tail_shape") if name in parameters]
        features = [xp.log(_variance_decay(xp, parameters)), *plain]
        return [*features, 1 / parameters["df"]] if "df" in parameters else features

    @property
    def improper_priors(self) -> frozenset[str]:
        named = {name: self.priors[own] for name, own in zip(self.coordinates, self._uncertain, strict=True)}
        believed = "scale" if self.belief else None
        return frozenset(
            f"{name}: {prior}" for name, prior in named.items() if not prior.is_proper and name != believed
        )

    def describe_priors(self) -> dict[str, str]:
        described = {name: str(prior) for name, prior in self.priors.items()}
        for name in self.region.uncertain:
            described[name] += f", with {self.region.persistence_in_words} below 1"
        if "gamma" in self.region.uncertain:
            described["gamma"] += " and alpha + gamma above 0"
        return described | ({"omega": "set by the experts' answers"} if self.belief else {})

    def prior_draws(self, rng: np.random.Generator, size: int, held: Mapping[str, float]) -> Parameters:
        in_region = self.region.draws(rng, size)
        drawn = {
            name: prior.ppf(rng.random(size)) if prior.is_proper else np.full(size, held[name])
            for name, prior in self.priors.items()
        }
        drawn |= in_region | {"persistence": persistence(in_region)}
        if not self._vague_omega:
            return drawn | {"scale": _long_run_scale(NUMPY, drawn)}
        drawn["omega"] = held["scale"] ** 2 * (1 - drawn["persistence"])
        drawn["scale"] = np.full(size, held["scale"])
        if self.belief is None:
            return drawn
        factor = self.believed_stretch(rng, size, drawn)
        return drawn | {"omega": drawn["omega"] * factor**2, "scale": drawn["scale"] * factor}


def _long_run_scale(xp: Namespace, parameters: Parameters) -> Array:
    return xp.sqrt(parameters["omega"] / (1 - persistence(parameters)))


def _variance_decay(xp: Namespace, parameters: Parameters) -> Array:
    """1 - persistence, kept above zero by about the rate at which the log of the variance falls when that is zero."""
    gap = 1 - persistence(parameters)
    return (gap + xp.sqrt(gap**2 + 4 * (reaction(parameters) ** 2 / 2 + 1e-4) ** 2)) / 2
