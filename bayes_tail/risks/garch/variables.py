"""Alpha, gamma and beta as one PyMC variable. This imports PyMC, so import it late."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayes_tail.distributions.variables import Chart, Independent, custom_variable
from bayes_tail.numerics.backend import Array, Parameters, pytensor_namespace
from bayes_tail.numerics.target import Usual
from bayes_tail.risks.garch.region import Region
from bayes_tail.risks.series.variables import near


@dataclass(frozen=True)
class Stationary:
    """The priors of a `Region`, restricted to it. The variable is the vector of the parameters that are not fixed."""

    region: Region
    label = "Stationary"

    def variables(self, usual: Mapping[str, Usual]) -> Parameters:
        """Adds the vector to the model, as `alpha_beta` or `alpha_gamma_beta`, and gives each parameter."""
        names = self.region.uncertain
        if not names:
            return self.region.fixed
        chart = near(Chart(self._to_free, self._from_free), np.array([usual[name].value for name in names]))
        return self._by_name(custom_variable("_".join(self.region.priors), self, {}, lambda given: chart, names))

    def _by_name(self, vector: Array) -> Parameters:
        return self.region.fixed | {name: vector[number] for number, name in enumerate(self.region.uncertain)}

    def logpdf(self, value: TensorVariable, given: Parameters) -> TensorVariable:
        values = self._by_name(value)
        terms = [Independent(self.region.priors[name]).logpdf(values[name], {}) for name in self.region.uncertain]
        return pt.where(self.region.holds(values), sum(terms) - math.log(self.region.chance), -np.inf)

    def draw(self, rng: np.random.Generator, size: int, given: Parameters) -> Array:
        drawn = self.region.draws(rng, size)
        return np.column_stack([drawn[name] for name in self.region.uncertain])

    def _to_free(self, vector: TensorVariable) -> TensorVariable:
        shares = self.region.shares(pytensor_namespace(), self._by_name(vector))
        return pm.math.logit(pt.stack(list(shares.values())))

    def _from_free(self, free: TensorVariable) -> TensorVariable:
        values, _ = self.region.constrain(pytensor_namespace(), self._by_name(free))
        return pt.stack([values[name] for name in self.region.uncertain])
