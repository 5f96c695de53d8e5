"""The parametric bootstrap: an interval for the quantile, and tests of fit that allow for fitted parameters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayes_tail.core.errors import Notice
from bayes_tail.core.progress import tracked
from bayes_tail.core.seeds import generator
from bayes_tail.frequentist.goodness import distances
from bayes_tail.frequentist.likelihood import Optimum, maximise
from bayes_tail.frequentist.results import FitTest, GoodnessOfFit
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.loss_target import LossTarget, bulk_target

_VALUES_AT_ONCE = 20_000  # in a batch of histories, which has a seed of its own
_FEWEST_AT_ONCE = 4
_POOR_FIT = 0.01  # a p-value; at 5%, one sound model in twenty would be warned of
_MANY_FAILURES = 0.02  # of the replications: nearly as many as lie beyond one end of the interval


@dataclass(frozen=True, eq=False)
class Bootstrap:
    quantiles: Array  # on the loss scale, of the refits that succeeded
    replications: int
    goodness_of_fit: GoodnessOfFit

    @property
    def failed(self) -> int:
        return self.replications - len(self.quantiles)

    def notices(self, label: str) -> list[Notice]:
        found = []
        test = self.goodness_of_fit.anderson_darling
        if test is not None and test.p_value <= _POOR_FIT:
            message = (
                f"The {label} model fits these data poorly (Anderson-Darling p-value {test.p_value:.2g}). "
                "Try other families in a robustness set, or another threshold. Coarse rounding can also cause this."
            )
            found.append(Notice("poor-fit", message))
        if self.failed > _MANY_FAILURES * self.replications:
            message = (
                f"{self.failed} of the {self.replications} bootstrap histories had no maximum-likelihood "
                "estimate. The bootstrap interval and the tests of fit rest on the others."
            )
            found.append(Notice("failed-refits", message))
        return found


def bootstrap(optimum: Optimum[LossTarget], level: float, replications: int, seed: int) -> Bootstrap | None:
    """Refit histories simulated from the fit; None for a model that cannot be refitted in bulk.

    A p-value is (1 + the refits whose distance is at least the data's) / (1 + the refits), as in Davison and Hinkley
    (1997), Bootstrap Methods and their Application, chapter 4.
    """
    target = bulk_target(optimum.target)
    if target is None or not optimum.exists[0]:
        return None
    fitted = {name: values[0] for name, values in optimum.parameters.items()}
    at_once = max(_FEWEST_AT_ONCE, _VALUES_AT_ONCE // target.count)
    quantiles = [np.empty(0)]
    simulated = []
    for first in tracked(range(0, replications, at_once), "Bootstrap"):
        size = min(at_once, replications - first)
        again = target.with_history(target.simulate(fitted, generator(seed, "bootstrap", first), size))
        if not np.any(again.usable):
            continue
        refit = maximise(again.select(np.flatnonzero(again.usable)))
        quantiles.append(refit.target.distribution(refit.parameters).quantile(level)[refit.exists])
        if (transforms := refit.target.transforms(refit.parameters)) is not None:
            simulated.append({name: values[refit.exists] for name, values in distances(transforms).items()})
    kept = np.concatenate(quantiles)
    tests = {}
    if simulated and (seen := target.transforms(fitted)) is not None:
        for name, statistic in distances(seen).items():
            worse = sum(int(np.sum(batch[name] >= statistic)) for batch in simulated)
            tests[name] = FitTest(statistic=float(statistic), p_value=(worse + 1) / (len(kept) + 1))
    return Bootstrap(kept, replications, GoodnessOfFit(**tests))
