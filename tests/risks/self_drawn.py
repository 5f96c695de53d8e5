"""The least that a risk can be: it draws its own parameters, and has no likelihood.

The loss is normal with a standard deviation of 2 about `centre`, which is normal(10, 1.5). So the predictive
distribution is `PREDICTIVE`, and the true quantile is `centre` + 2 z. Two risks of one `pair` share both the centre
and the year's shock, so their total is twice either.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from bayes_tail.distributions.family import FamilyDistribution
from bayes_tail.distributions.symmetric import NORMAL
from bayes_tail.risks.base import ModelEntry, Risk
from bayes_tail.risks.protocols import Draws, DrawsItself, SharesDraws

PREDICTIVE = stats.norm(10, 2.5)


class SelfDrawn(DrawsItself):
    centre_and_spread = (10.0, 2.5)

    def distribution(self, parameters):
        return FamilyDistribution(NORMAL, parameters["centre"], 2.0)

    def describe_priors(self):
        return {"centre": "normal(mean 10, sd 1.5)"}

    def draw_parameters(self, seed, chains, draws):
        return Draws({"centre": np.random.default_rng(seed).normal(10, 1.5, (chains, draws))}, "exact")


class Paired(SelfDrawn, SharesDraws):
    source = "one model"

    def joint_losses(self, outcomes, parameters, size, seed):
        centre = parameters["centre"][:, None]
        losses = np.random.default_rng(seed).normal(centre, 2.0, (len(centre), size))
        return np.stack([losses] * len(outcomes))


@dataclass(frozen=True, eq=False, repr=False)
class SelfDrawnRisk(Risk):
    pair: bool = False
    label = "self-drawn"

    def build_target(self):
        return Paired() if self.pair else SelfDrawn()


def self_drawn(name="own", **keys):
    return ModelEntry("self-drawn", SelfDrawnRisk).describe(name=name, **{"observations_per_year": 1, **keys})
