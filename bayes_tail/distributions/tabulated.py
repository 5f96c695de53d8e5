"""Many quantiles of a predictive distribution at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from bayes_tail.distributions.namespace import Array, quietly
from bayes_tail.distributions.predictive import Predictive

_ANCHORS = (1 - 1e-5, 0.99, 0.8, 0.5, 0.2, 0.05, 0.01, 1e-3, 1e-4, 1e-5, 1e-7)
_BETWEEN_ANCHORS = 20


def quantile_function(predictive: Predictive) -> Callable[[Array], Array]:
    """The loss for each of an array of survival probabilities, interpolated between about 200 exact points.

    Probabilities beyond 1 - 0.00001 and 0.0000001 get the loss at that end.
    """
    centre, spread = predictive.centre, predictive.spread
    anchors: list[Array] = []
    for survival in _ANCHORS:
        anchors.append(predictive.isf(survival, anchors[-1] if anchors else None, tolerance=1e-7))
    ends = np.arcsinh((np.array(anchors) - centre) / spread)
    stretched = np.unique(np.linspace(ends[:-1], ends[1:], _BETWEEN_ANCHORS + 1))
    survivals = np.array([predictive.survival(centre + spread * np.sinh(x)) for x in stretched])
    scores = np.maximum.accumulate(-special.logit(np.clip(survivals, 1e-15, 1 - 1e-15)))

    def quantiles(survival: Array) -> Array:
        with quietly():
            return centre + spread * np.sinh(np.interp(-special.logit(survival), scores, stretched))

    return quantiles
