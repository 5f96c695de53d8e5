"""What the priors of hidden Markov and GARCH models share."""

from __future__ import annotations

import numpy as np

from bayes_tail.distributions.priors import Prior, RootPrior

AnyPrior = Prior | RootPrior

ZERO = np.zeros(())
ORDER_DRAWS = 200_000  # settle the prior chance of an order to 0.2% where it is a half
LEAST_PRIOR_CHANCE = 1e-3  # priors that give a restriction less than this contradict it


def ends_of(prior: AnyPrior) -> tuple[float, float]:
    """The least and the greatest value that a prior allows, which are the same for a fixed one."""
    if prior.is_fixed:
        value = float(prior.ppf(0.5))
        return value, value
    return prior.lower, prior.upper


def flattened(prior: AnyPrior, ends: tuple[float, float]) -> AnyPrior:
    """What maximum likelihood keeps of a prior: a fixed value, or the user's bounds."""
    return prior if prior.is_fixed else Prior("flat", lower=ends[0], upper=ends[1])
