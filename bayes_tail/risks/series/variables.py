"""The kinds of PyMC variable that hidden Markov and GARCH models share. This imports PyMC, so import it late."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import special

from bayes_tail.distributions.priors import Prior
from bayes_tail.distributions.variables import (
    Chart,
    Independent,
    chart_above,
    custom_variable,
    interval_chart,
    mixture_variable,
    prior_variable,
)
from bayes_tail.elicitation.belief import Belief, DistanceBelief, LinearPool, Reach
from bayes_tail.numerics.backend import NUMPY, Array, Numeric, Parameters, pytensor_namespace
from bayes_tail.numerics.target import Usual
from bayes_tail.risks.series.priors import ZERO, AnyPrior, ends_of

# PyMC starts each chain up to 1 away on every free number. That far off, a chain can settle on a false peak.
_NEARER = 0.2


def near(chart: Chart, usual: Numeric) -> Chart:
    """The same chart, moved and stretched so that chains start close to the `usual` value."""
    origin = chart.to_free(pt.as_tensor_variable(usual, dtype="float64"))
    return Chart(
        lambda value: (chart.to_free(value) - origin) / _NEARER, lambda free: chart.from_free(origin + _NEARER * free)
    )


def listed(parameters: Parameters, fixed: Mapping[str, float]) -> Parameters:
    """The same parameters, each uncertain one under its own name in the model that is being built."""
    model = pm.modelcontext(None)
    found = {}
    for name, value in parameters.items():
        if name in fixed:
            found[name] = pt.constant(np.float64(fixed[name]))
        elif model.name_for(name) in model.named_vars:
            found[name] = model[name]
        else:
            found[name] = pm.Deterministic(name, value)
    return found


def scaled_variable(name: str, prior: AnyPrior, factor: Array, usual: float) -> Array:
    """A positive variable, where the data settle variable / `factor` far better than the variable itself.

    A sampler moves on that ratio, starting near its `usual` value, unless the prior has ends of its own.
    """
    if not isinstance(prior, Prior) or ends_of(prior) != (0.0, math.inf):
        return prior_variable(name, prior)

    def chart_of(given: Parameters) -> Chart:
        ratio = near(chart_above(0.0, 1.0), usual)
        return Chart(lambda x: ratio.to_free(x / given["factor"]), lambda free: ratio.from_free(free) * given["factor"])

    return custom_variable(name, Independent(prior), {"factor": factor}, chart_of)


def shifted_variable(name: str, prior: AnyPrior, shift: Array, usual: Usual) -> Array:
    """As `scaled_variable`, where the data settle variable - `shift`."""
    if ends_of(prior) != (-math.inf, math.inf):
        return prior_variable(name, prior, usual)

    def chart_of(given: Parameters) -> Chart:
        rest = near(interval_chart(-math.inf, math.inf, usual), usual.value)
        return Chart(lambda x: rest.to_free(x - given["shift"]), lambda free: rest.from_free(free) + given["shift"])

    return custom_variable(name, Independent(prior), {"shift": shift}, chart_of)


class Rung(NamedTuple):
    """One of the parameters of `Rising`. Its height is sign x its value."""

    name: str
    prior: AnyPrior
    usual: Usual
    sign: int = 1

    def height(self, value: Numeric) -> Array:
        return np.asarray(self.sign) * value

    @property
    def ends(self) -> list[float]:
        return sorted(float(self.height(end)) for end in ends_of(self.prior))


@dataclass(frozen=True)
class Rising:
    """Independent priors, restricted to heights that rise and divided by the `chance` of that.

    The variable is the vector of the parameters that are not fixed.
    """

    rungs: Sequence[Rung]
    chance: float
    label = "Ordered"

    def variables(self, name: str) -> Parameters:
        """Adds the vector to the model under this name, and gives each parameter."""
        names = [rung.name for rung in self._uncertain]
        if not names:
            return self._by_name(ZERO)
        usual = np.array([rung.usual.value for rung in self._uncertain])
        chart = near(Chart(self._to_free, self._from_free), usual)
        return self._by_name(custom_variable(name, self, {}, lambda given: chart, names))

    @property
    def _uncertain(self) -> list[Rung]:
        return [rung for rung in self.rungs if not rung.prior.is_fixed]

    def _by_name(self, vector: Array) -> Parameters:
        fixed = {rung.name: np.asarray(rung.prior.ppf(0.5)) for rung in self.rungs if rung.prior.is_fixed}
        return fixed | {rung.name: vector[..., number] for number, rung in enumerate(self._uncertain)}

    def _rises(self, vector: Array) -> list[Array]:
        values = self._by_name(vector)
        heights = [rung.height(values[rung.name]) for rung in self.rungs]
        return [later >= earlier for earlier, later in itertools.pairwise(heights)]

    def logpdf(self, value: TensorVariable, given: Parameters) -> TensorVariable:
        terms = [Independent(rung.prior).logpdf(value[number], {}) for number, rung in enumerate(self._uncertain)]
        return pt.where(pt.stack(self._rises(value)).all(), sum(terms) - math.log(self.chance), -np.inf)

    def draw(self, rng: np.random.Generator, size: int, given: Parameters) -> Array:
        """By rejection."""
        kept = np.empty((0, len(self._uncertain)))
        batch = min(math.ceil(2 * size / self.chance), 100_000)
        while len(kept) < size:
            trials = np.column_stack([rung.prior.ppf(rng.random(batch)) for rung in self._uncertain])
            kept = np.vstack([kept, trials[np.all(np.broadcast_arrays(*self._rises(trials)), axis=0)]])
        return kept[:size]

    def _chart(self, number: int, below: Array | None) -> Chart:
        """Of one rung's height: over the rung `below`, and under the upper end of every later one."""
        rung = self.rungs[number]
        upper = min(later.ends[1] for later in self.rungs[number:])
        if below is None:
            return interval_chart(rung.ends[0], upper, Usual(float(rung.height(rung.usual.value)), rung.usual.step))
        floor = pt.maximum(below, np.float64(rung.ends[0]))
        if math.isinf(upper):
            return chart_above(floor, rung.usual.step)
        width = upper - floor
        return Chart(lambda x: pm.math.logit((x - floor) / width), lambda free: floor + width * pt.sigmoid(free))

    def _to_free(self, vector: TensorVariable) -> TensorVariable:
        values = self._by_name(vector)
        free = []
        below = None
        for number, rung in enumerate(self.rungs):
            height = rung.height(values[rung.name])
            if not rung.prior.is_fixed:
                free.append(self._chart(number, below).to_free(height))
            below = height
        return pt.stack(free)

    def _from_free(self, free: TensorVariable) -> TensorVariable:
        values: list[Array] = []
        height = None
        for number, rung in enumerate(self.rungs):
            if rung.prior.is_fixed:
                height = np.asarray(rung.ends[0])
            else:
                height = self._chart(number, height).from_free(free[len(values)])
                values.append(rung.sign * height)
        return pt.stack(values)


@dataclass(frozen=True)
class BelievedSize:
    """The experts' prior on the size of a series, given the features on which its quantiles depend."""

    belief: Belief
    reach_given: Callable[[list[Array]], Reach]
    label = "Mixture"

    def variable(self, features: list[Array], usual: float) -> Array:
        """The size. Where every expert spoke of one quantile, the random variable is their inverse gamma variance."""
        weighted = self.belief.weighted if isinstance(self.belief, LinearPool) else [(1.0, self.belief)]
        answers = [answer for _, answer in weighted if isinstance(answer, DistanceBelief)]
        if len(answers) < len(weighted) or len({answer.survival for answer in answers}) > 1:
            given = {f"feature {number}": feature for number, feature in enumerate(features)}
            return custom_variable("expert_size", self, given, lambda given: near(chart_above(0.0, 1.0), usual))
        priors = [Prior("inverse-gamma", alpha=answer.alpha, beta=answer.beta) for answer in answers]
        if len(priors) == 1:
            variance = prior_variable("expert_variance", priors[0])
        else:
            middle = float(np.median([prior.ppf(0.5) for prior in priors]))
            weights = np.array([weight for weight, _ in weighted])
            variance = mixture_variable("expert_variance", priors, weights, Usual(middle, middle))
        xp = pytensor_namespace()
        survival = answers[0].survival
        return -special.ndtri(survival) * pt.sqrt(variance) / self.reach_given(features)(xp, survival, {})

    def logpdf(self, value: TensorVariable, given: Parameters) -> TensorVariable:
        xp = pytensor_namespace()
        return self.belief.log_density(xp, {"loc": ZERO, "scale": value}, self.reach_given(list(given.values())))

    def draw(self, rng: np.random.Generator, size: int, given: Parameters) -> Array:
        return self.belief.draw(NUMPY, rng, size, {"loc": ZERO}, self.reach_given(list(given.values())))["scale"]
