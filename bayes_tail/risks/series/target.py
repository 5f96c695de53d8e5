"""What the models of a series in time share: forecasts over a horizon, checks of clustering, and experts' priors."""

from __future__ import annotations

import functools
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, Self

import numpy as np

from bayes_tail.core.seeds import generator
from bayes_tail.distributions.distribution import Distribution
from bayes_tail.distributions.priors import FLAT
from bayes_tail.elicitation.belief import Belief, Reach
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Numeric, Parameters, pytensor_namespace, quietly
from bayes_tail.numerics.emulator import Emulator
from bayes_tail.numerics.optimiser import Objective, gradient
from bayes_tail.numerics.recursion import Kernels, as_rows, as_series
from bayes_tail.numerics.tape import TAPE, record
from bayes_tail.risks.families.variables import OBSERVED, LabelledData, custom_observed, labelled_data
from bayes_tail.risks.loss_target import LossTarget
from bayes_tail.risks.series.long_run_mean import LongRunMean, MeanEstimate
from bayes_tail.risks.series.priors import ZERO, AnyPrior, ends_of

if TYPE_CHECKING:
    from pymc import Model

Summary = Literal["observation", "total", "maximum"]
Start = Literal["today", "long-run"] | float

_DESIGN_POINTS = 128  # four for each term of a quadratic in six features
_CANDIDATES = 1200  # from which they are resampled
_DESIGN_DF = 5  # of the Student-t that proposes the candidates
_DESIGN_POWER = 0.6  # the design follows the density to this power, so it is somewhat wider
_POINTS_AT_ONCE = 4000
_SPELL = 10
_PEAK_TOLERANCE = 1e-5  # in log density, which places loc to under a hundredth of its standard error


@dataclass(frozen=True)
class HorizonOutcome:
    """The last, the total or the worst of the next `steps` observations."""

    steps: int = 1
    of: Summary = "observation"
    start: Start = "today"

    @property
    def terms(self) -> int:
        """How many observations are added up."""
        return self.steps if self.of == "total" else 1


@dataclass(frozen=True, eq=False, kw_only=True)
class SeriesTarget(LossTarget):
    sequence: Array  # losses in time order; NaN where one is missing
    outcome: HorizonOutcome = HorizonOutcome()
    sign: int = 1  # -1 where centres are quoted for the negated loss, as the mean of returns is
    belief: Belief | None = None
    is_classical: bool = False

    @abstractmethod
    def forecast(self, parameters: Parameters, outcome: HorizonOutcome) -> Distribution:
        """The distribution of an outcome for each set of parameters."""

    @abstractmethod
    def between(self, parameters: Parameters, losses: Array, kept: slice) -> Distribution:
        """Some of the distributions of `along`."""

    @abstractmethod
    def paths(self, parameters: Parameters, rng: np.random.Generator, steps: int, start: Start) -> Array:
        """Losses of shape (draws, steps): one simulated future for each draw."""

    @abstractmethod
    def history_columns(self, draws: Parameters, mean: Parameters) -> dict[str, Array]:
        """The hidden state at each step of the history, from some draws and the mean of them all."""

    @abstractmethod
    def size(self, xp: Namespace, parameters: Parameters) -> Array:
        """What an expert's answer stretches: roughly in proportion to the distance of a long-run quantile."""

    @abstractmethod
    def shape_features(self, xp: Namespace, parameters: Parameters) -> list[Array]:
        """What else that distance depends on. None of it changes with `size`."""

    @property
    @abstractmethod
    def kernels(self) -> Kernels: ...

    @abstractmethod
    def entries(self, xp: Namespace, parameters: Parameters) -> list[Numeric]:
        """The kernels' row."""

    @functools.cached_property
    def encoded(self) -> Array:
        """The series as the kernels read it."""
        return self.sequence

    def left_out(self, xp: Namespace, losses: Array) -> Array:
        """What the kernels leave out of the log density of each of these observations of the history."""
        return 0 * losses

    @functools.cached_property
    def _constant(self) -> float:
        return float(self.left_out(NUMPY, self.observed).sum())

    def log_likelihood(self, xp: Namespace, parameters: Parameters) -> Array:
        entries = self.entries(xp, parameters)
        if xp.symbolic:
            from bayes_tail.numerics.recursion_op import one_step_terms

            terms = one_step_terms(self.kernels, entries, self._series_data(xp))
            return terms.sum() + xp.data("constant", self._constant)
        rows, layout = as_rows(entries)
        return self.kernels.values(rows, as_series(self.encoded)).reshape(layout) + self._constant

    def _series_data(self, xp: Namespace) -> Array:
        """PyMC takes no NaN as data, so there a gap is an infinity."""
        return xp.data("series", np.where(np.isnan(self.encoded), np.inf, self.encoded))

    # PyMC

    def observe(self, xp: Namespace, parameters: Parameters) -> None:
        """The series is one observed variable. Its log density has a term for each step, given the steps before."""
        from bayes_tail.numerics.recursion_op import one_step_terms

        fixed = {name: np.asarray(value) for name, value in self.fixed.items()}

        def logp(losses: Array, given: Parameters) -> Array:
            losses = losses.astype("float64")
            terms = one_step_terms(self.kernels, self.entries(xp, fixed | given), self.encoded_variable(losses))
            return terms[np.flatnonzero(self.seen)] + self.left_out(xp, losses)

        def random(given: Parameters, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
            return self.replicate(fixed | given, rng, math.prod(size[:-1])).reshape(size)

        uncertain = {name: parameters[name] for name in self.recursion_parameters if name not in fixed}
        name, data = self.observed_in_model()
        label = type(self).__name__.removesuffix("Target")
        custom_observed(name, data, uncertain, logp, random, class_name=label, dtype=data[0].dtype)

    @property
    @abstractmethod
    def recursion_parameters(self) -> list[str]:
        """Those that `entries` and `replicate` read. The others are derived from them."""

    def observed_in_model(self) -> tuple[str, LabelledData]:
        """The name of the observed variable, and its data."""
        return OBSERVED, labelled_data("losses", self.observed, "observation", np.flatnonzero(self.seen))

    def encoded_variable(self, losses: Array) -> Array:
        """`encoded` in PyTensor, for these observations in the place of the history's."""
        return losses

    def replicate(self, parameters: Parameters, rng: np.random.Generator, size: int) -> Array:
        """`size` histories under one set of parameters, which start as the likelihood does."""
        return self.simulate(parameters, rng, size)

    def believed_size(self, xp: Namespace, parameters: Parameters) -> Array:
        """Adds the experts' prior to the model that is being built. The size of `parameters` is of no account."""
        from bayes_tail.risks.series.variables import BelievedSize

        assert self.belief is not None
        usual = float(self.size(NUMPY, self.parameters_at(self.best_start())))
        return BelievedSize(self.belief, self._reach_given).variable(self.shape_features(xp, parameters), usual)

    def engine_model(self) -> Model:
        """Prior and likelihood are one node, which runs a tape and then the kernels. `numerics.tape` says why."""
        import pymc as pm

        from bayes_tail.numerics.recursion_op import TapedPosterior

        def prior_and_row(free: Array) -> list[Numeric]:
            parameters, log_jacobian = self.constrain(TAPE, free)
            return [self.log_prior(TAPE, parameters) + log_jacobian + self._constant, *self.entries(TAPE, parameters)]

        dimension = len(self.coordinates)
        with pm.Model() as model:
            xp = pytensor_namespace()
            standard = pm.Flat("free", shape=dimension)
            origin, axes = xp.data("origin", self.best_start()), xp.data("axes", np.eye(dimension))
            tape, series = xp.data("tape", record(prior_and_row, dimension)), self._series_data(xp)
            pm.Potential("posterior", TapedPosterior(self.kernels)(standard, origin, axes, tape, series)[0])
        return model

    # Prediction

    def distribution(self, parameters: Parameters) -> Distribution:
        return self.forecast(parameters, self.outcome)

    def forecasts(self, parameters: Parameters, later: Array) -> Distribution:
        """The distribution of each loss after the history, given those before it: shape (..., len(later))."""
        return self.between(parameters, np.concatenate([self.sequence, later]), slice(len(self.sequence), -1))

    def along(self, parameters: Parameters, losses: Array | None = None) -> Distribution:
        """Distributions of shape (..., n + 1) along n losses, by default the history. Entry t uses only losses[:t]."""
        return self.between(parameters, self.sequence if losses is None else losses, slice(None))

    # The long-run mean. `series.long_run_mean` says why it may differ from loc.

    @property
    @abstractmethod
    def weighted_loc_prior(self) -> AnyPrior | None:
        """The prior of loc, where the likelihood makes that a weighted mean; None where it needs no correction."""

    @abstractmethod
    def with_flat_loc(self) -> Self:
        """The same model with a flat prior on loc, and no experts."""

    @abstractmethod
    def plain_mean(self, peak: Parameters, weighted: MeanEstimate) -> MeanEstimate:
        """The estimate of loc that weights every observation alike, given the parameters at the peak."""

    def _mean_estimates(self) -> tuple[MeanEstimate, MeanEstimate]:
        """Loc at the peak, with its error by the delta method; and the plain mean."""
        peak = self.maximise(self._own_objective(), _PEAK_TOLERANCE)
        at_peak = self.parameters_at(peak.point[:, 0])
        slope = gradient(lambda free: self.parameters_at(free)["loc"], peak.point)[:, 0]
        weighted = MeanEstimate(float(at_peak["loc"]), math.sqrt(slope @ peak.covariance(widest=1.0)[0] @ slope))
        return weighted, self.plain_mean(at_peak, weighted)

    @functools.cached_property
    def _long_run_mean(self) -> LongRunMean | None:
        prior = self.weighted_loc_prior
        if prior is None or prior.is_fixed:
            return None
        weighted, plain = self.with_flat_loc()._mean_estimates()
        if prior != FLAT and not self.is_classical:
            return LongRunMean.under(weighted, plain, prior)
        estimate = float(np.clip(weighted.value, *ends_of(prior)))  # a bound may stop maximum likelihood short
        return LongRunMean.linear(MeanEstimate(estimate, weighted.error), plain, prior)

    def long_run_mean(self, parameters: Parameters) -> Array:
        """Of one observation, in the terms of loc; zero for counts, which have no loc."""
        loc = parameters.get("loc", ZERO)
        return loc if self._long_run_mean is None else self._long_run_mean.at(loc)

    def centre(self, parameters: Parameters, steps: int) -> Array:
        """What the observations vary about, in a figure over this many steps."""
        return parameters.get("loc", ZERO) if steps == 1 else self.long_run_mean(parameters)

    # Layout

    @functools.cached_property
    def seen(self) -> Array:
        return ~np.isnan(self.sequence)

    @functools.cached_property
    def observed(self) -> Array:
        return self.sequence[self.seen]

    @property
    def count(self) -> int:
        return len(self.observed)

    @functools.cached_property
    def typical(self) -> tuple[float, float]:
        """The mean and standard deviation of one observation."""
        return float(self.observed.mean()), float(self.observed.std()) or 1.0

    @property
    def centre_and_spread(self) -> tuple[Array, Array]:
        mean, deviation = self.typical
        return np.asarray(mean * self.outcome.terms), np.asarray(deviation * math.sqrt(self.outcome.terms))

    @functools.cached_property
    def fixed(self) -> Mapping[str, float]:
        """Fixed parameters, and derived ones that depend on nothing else."""
        probes = self.parameters_at(generator(0, "probe").normal(size=(len(self.coordinates), 3)))
        return {name: float(x[0]) for name, x in probes.items() if np.allclose(x, x[0], rtol=1e-12, atol=0)}

    def objective(self, measure: Callable[[Self, Array], Array]) -> Objective:
        """The kernels hold no temporaries as long as the series, so many points go in at once."""

        def evaluate(points: Array, histories: Array) -> Array:
            values = np.empty(points.shape[1:])
            with quietly():
                for first in range(0, len(values), _POINTS_AT_ONCE):
                    some = slice(first, first + _POINTS_AT_ONCE)
                    values[some] = measure(self, points[:, some])
            return np.where(values < np.inf, values, -np.inf)

        return evaluate

    def _own_objective(self) -> Objective:
        return self.likelihood_objective() if self.is_classical else self.posterior_objective()

    @functools.cached_property
    def design(self) -> Parameters:
        """Sets of parameters that cover the posterior, or the likelihood's peak. No seed of the user's moves them.

        They are an importance resample, without replacement, from a Student-t about the peak: the candidates with
        the greatest log weight plus Gumbel noise.
        """
        if not self.coordinates:
            return self.parameters_at(np.empty((0, _DESIGN_POINTS)))
        rng = generator(0, "design")
        dimension = len(self.coordinates)
        objective = self._own_objective()
        peak = self.maximise(objective, tolerance=1e-2)
        normal = rng.standard_normal((dimension, _CANDIDATES))
        standard = normal / np.sqrt(rng.gamma(_DESIGN_DF / 2, 2 / _DESIGN_DF, _CANDIDATES))
        points = peak.point + np.linalg.cholesky(peak.covariance(widest=1.0)[0] / _DESIGN_POWER) @ standard
        log_proposal = -(_DESIGN_DF + dimension) / 2 * np.log1p((standard**2).sum(axis=0) / _DESIGN_DF)
        log_weights = _DESIGN_POWER * objective(points[:, :, None], np.arange(1))[:, 0] - log_proposal
        chosen = np.argsort(log_weights + rng.gumbel(size=_CANDIDATES))[-_DESIGN_POINTS:]
        return self.parameters_at(points[:, chosen])

    # Experts

    def with_belief(self, belief: Belief) -> Self:
        return replace(self, belief=belief)

    @functools.cached_property
    def _reaches(self) -> dict[float, Emulator]:
        return {}

    @functools.cached_property
    def _without_experts(self) -> Self:
        return replace(self, belief=None)

    def long_run_distances(self, parameters: Parameters, survival: float) -> Array:
        """How far the long-run quantile lies from the point that experts' answers are measured from."""
        distribution = self.forecast(parameters, replace(self.outcome, start="long-run"))
        if "rate" in parameters:  # on average, a count's smooth quantile is a half below the true one
            return distribution.smooth_quantile(1 - survival) + 0.5
        centre = self.outcome.terms * self.sign * self.centre(parameters, self.outcome.steps)
        return distribution.quantile(1 - survival) - centre

    def reach_emulator(self, survival: float) -> Emulator:
        """The log of that distance in sizes. It has no formula, and a sampler needs its gradient."""
        if survival not in self._reaches:
            plain = self._without_experts
            ratios = plain.long_run_distances(plain.design, survival) / self.size(NUMPY, plain.design)
            features = self.shape_features(NUMPY, plain.design)
            self._reaches[survival] = Emulator.fit(features, np.log(np.maximum(ratios, 1e-3))[:, None])
        return self._reaches[survival]

    def _reach_given(self, features: list[Array]) -> Reach:
        def reach(xp: Namespace, survival: float, _: Parameters) -> Array:
            return xp.exp(self.reach_emulator(survival).first_output(xp, features))

        return reach

    def _as_location_and_scale(self, xp: Namespace, parameters: Parameters) -> tuple[Parameters, Reach]:
        """The outcome as a `Belief` sees it."""
        loc = self.outcome.terms * self.sign * parameters.get("loc", ZERO)
        return {"loc": loc, "scale": self.size(xp, parameters)}, self._reach_given(self.shape_features(xp, parameters))

    def believed_log_size(self, xp: Namespace, parameters: Parameters) -> Array:
        """The experts' log density of the logarithm of the size."""
        assert self.belief is not None
        plain, reach = self._as_location_and_scale(xp, parameters)
        return self.belief.log_density(xp, plain, reach) + xp.log(plain["scale"])

    def believed_stretch(self, rng: np.random.Generator, size: int, parameters: Parameters) -> Array:
        """The factors that turn the size of each draw into a draw from the experts' prior."""
        assert self.belief is not None
        plain, reach = self._as_location_and_scale(NUMPY, parameters)
        return self.belief.draw(NUMPY, rng, size, plain, reach)["scale"] / plain["scale"]

    # Histories

    @property
    def evidence_about(self) -> tuple[str, Array]:
        return "every observation", self.observed

    @abstractmethod
    def simulate(self, parameters: Parameters, rng: np.random.Generator, size: int) -> Array:
        """Histories from the long-run start. They are the likelihood's, about loc, so a check shows what it misses."""

    def check_statistics(self, history: Array) -> dict[str, Array]:
        """With the worst spell, which shows whether bad observations bunch as they do in the model."""
        found = super().check_statistics(history)
        if self.count >= 3 * _SPELL:
            spells = np.lib.stride_tricks.sliding_window_view(history, _SPELL, axis=-1)
            found[f"Worst mean of {_SPELL} in a row"] = spells.mean(axis=-1).max(axis=-1)
        return found

    def transforms(self, parameters: Parameters) -> Array | None:
        """Each observation is judged by its own one-step forecast."""
        distribution = self.between(parameters, self.sequence, slice(-1))
        if distribution.discrete:
            return None
        log_survivals = distribution.logsf(np.nan_to_num(self.sequence))[..., self.seen]
        return -np.sort(-log_survivals, axis=-1)
