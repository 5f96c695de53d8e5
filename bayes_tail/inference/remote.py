"""Whether a posterior mean is decided by parameter values too improbable for any sampler to visit.

A lognormal fitted to ten losses has a predictive mean of millions, all of it from spreads that no draw reaches. The
average of the draws then looks steady, and is wrong.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bayes_tail.distributions.distribution import Distribution
from bayes_tail.numerics.backend import Array, Parameters, quietly
from bayes_tail.risks.loss_target import LossTarget
from bayes_tail.risks.protocols import ExploresItsTail, LossModel

_UNVISITED = -10.0  # log density, against the mode
_MATERIAL = 0.1
_MOVES = np.linspace(-9, 9, 73)


def remote_values_decide(target: LossModel, size: Callable[[Distribution], Array], draws: Parameters) -> bool:
    """Follow the ridge of the posterior along each coordinate, weighing the positive `size` by the density."""
    if isinstance(target, ExploresItsTail):
        return target.remote_values_decide(draws, size)
    if not isinstance(target, LossTarget) or target.costly or not target.in_bulk or not target.coordinates:
        return False
    objective = target.posterior_objective()
    peak = target.maximise(objective, tolerance=1e-2)
    covariance = peak.covariance(widest=2.0)[0]
    ridges = (covariance / np.diag(covariance))[:, :, None] * _MOVES + peak.point[:, :, None]
    with quietly():
        points = ridges.reshape(len(covariance), -1, 1)
        drop = objective(points, np.arange(1)).reshape(ridges.shape[1:]) - peak.height[0]
        sizes = np.reshape(size(target.distribution(target.parameters_at(points))), drop.shape)
        shares = np.exp(drop + np.log(sizes / sizes[0, len(_MOVES) // 2]))
        shares *= (_MOVES[1] - _MOVES[0]) / np.sqrt(2 * np.pi * np.diag(covariance))[:, None]
    return bool(np.nansum(np.where((drop < _UNVISITED) & np.isfinite(sizes), shares, 0)) > _MATERIAL)
