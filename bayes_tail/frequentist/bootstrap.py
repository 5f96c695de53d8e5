"""The parametric bootstrap: an interval for the quantile, and tests of fit that allow for fitted parameters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayes_tail.core.progress import tracked
from bayes_tail.core.seeds import generator
from bayes_tail.frequentist.goodness import distances
from bayes_tail.frequentist.likelihood import Optimum, maximise
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.loss_target import LossTarget

_VALUES_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class Bootstrap:
    quantiles: Array  # on the loss scale, of the refits that succeeded
    failed: int
    tests: dict[str, dict[str, float]]  # by name: "statistic" and "p_value"


def bootstrap(optimum: Optimum[LossTarget], level: float, replications: int, seed: int) -> Bootstrap | None:
    """Refit histories simulated from the fit; None for a model that cannot be refitted in bulk."""
    target, fitted = optimum.target, {name: float(values[0]) for name, values in optimum.parameters.items()}
    if not optimum.exists[0] or target.with_history(np.ones((1, target.count))) is None:
        return None
    at_once = max(4, _VALUES_AT_ONCE // target.count)
    quantiles, simulated = [], []
    for first in tracked(range(0, replications, at_once), "Bootstrap"):
        history = target.simulate(fitted, generator(seed, "bootstrap", first), min(at_once, replications - first))
        again = None if history is None else target.with_history(history)
        if again is None:
            return None
        if not np.any(again.usable):
            continue
        refit = maximise(again.select(np.flatnonzero(again.usable)))
        quantiles.append(refit.target.distribution(refit.parameters).quantile(level)[refit.exists])
        if (transforms := refit.target.transforms(refit.parameters)) is not None:
            simulated.append({name: values[refit.exists] for name, values in distances(transforms).items()})
    kept, seen = np.concatenate([[], *quantiles]), target.transforms(fitted)
    tests = {}
    for name, statistic in distances(seen).items() if seen is not None and simulated else ():
        worse = sum(int(np.sum(part[name] >= statistic)) for part in simulated)
        tests[name] = {"statistic": float(statistic), "p_value": (worse + 1) / (len(kept) + 1)}
    return Bootstrap(kept, replications - len(kept), tests)
