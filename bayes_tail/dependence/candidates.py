"""Maximum likelihood for a copula, and the usual copulas beside the one that was chosen."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayes_tail.core.seeds import generator
from bayes_tail.dependence.copula import Copula
from bayes_tail.dependence.families.registry import FAMILIES, INDEPENDENCE, label_of, usual_copulas
from bayes_tail.dependence.goodness import cramer_von_mises, from_taus
from bayes_tail.dependence.pairs import Pairs
from bayes_tail.dependence.results import CopulaEstimate, RivalResult
from bayes_tail.dependence.target import CopulaTarget
from bayes_tail.frequentist.likelihood import maximise
from bayes_tail.numerics.backend import Array, Parameters

MATCHED_DF = 4.0  # for a Student-t that no data can fit

_MOST_CORRELATIONS_FITTED = 28  # eight risks; more are matched on Kendall's tau, which is far quicker
_SAME_TAU = 0.01


def canonical_fit(target: CopulaTarget) -> CopulaEstimate | None:
    """Maximum likelihood on the ranks (Genest, Ghoudi and Rivest, 1995); None without paired observations."""
    if target.pairs is None:
        return None
    optimum = maximise(target)
    if not optimum.exists[0]:
        return CopulaEstimate(parameters={}, se={}, loglik=None, aic=None)
    loglik = float(optimum.peak.height[0])
    return CopulaEstimate(
        parameters={name: float(value[0]) for name, value in optimum.parameters.items()},
        se={name: float(optimum.standard_error(operator.itemgetter(name))[0]) for name in target.coordinates},
        loglik=loglik,
        aic=2 * len(target.coordinates) - 2 * loglik,
    )


@dataclass(frozen=True, eq=False)
class Rival:
    """A copula at one set of parameters: its best fit to the ranks, or else matched on Kendall's tau."""

    name: str
    parameters: dict[str, float]
    pairs: Pairs | None
    shared: bool
    fit: CopulaEstimate | None

    @property
    def is_fitted(self) -> bool:
        return self.fit is not None and bool(self.fit.parameters)

    def result(self, seed: int, replicates: int) -> RivalResult:
        """With no replicates, its fit is not tested."""
        from_kendall = None
        test = None
        if self.pairs is not None:
            family, df = FAMILIES[self.name], self.parameters.get("df")
            inverted = from_taus(family, self.pairs.taus, df, self.shared)
            from_kendall = {name: float(value) for name, value in inverted.items() if name != "df"}
            if replicates:
                test = cramer_von_mises(family, self.pairs, df, self.shared, generator(seed, self.name), replicates)
        return RivalResult(
            copula=self.name,
            label=label_of(self.name),
            parameters=self.parameters,
            loglik=self.fit.loglik if self.fit else None,
            aic=self.fit.aic if self.fit else None,
            from_kendall=from_kendall,
            **(test.to_dict() if test else {}),
        )


def rivals_of(chosen: Copula, taus: Array, members: Mapping[str, Parameters]) -> list[Rival]:
    """`members` has the central parameters of each copula in the robustness set."""
    names = dict.fromkeys([*members, *usual_copulas(float(taus.mean()), len(chosen.risks))])
    return [_rival(name, chosen, taus, members.get(name)) for name in names if name != INDEPENDENCE]


def _rival(name: str, chosen: Copula, taus: Array, central: Parameters | None) -> Rival:
    family, dimension = FAMILIES[name], len(chosen.risks)
    shared = not family.pairwise or dimension == 2 or bool(chosen.keys.exchangeable)
    known = {"df": chosen.keys.df} if family.has_df and chosen.keys.df else {}
    fit = None
    if shared or len(taus) <= _MOST_CORRELATIONS_FITTED:
        fit = canonical_fit(CopulaTarget(family, dimension, chosen.pairs, shared, known))
    if fit and fit.parameters:
        parameters = fit.parameters
    elif chosen.pairs is None and central is not None:
        parameters = {key: float(value[0]) for key, value in central.items()}
    else:
        matched = from_taus(family, taus, known.get("df", MATCHED_DF), shared or np.ptp(taus) < _SAME_TAU)
        parameters = {key: float(value) for key, value in matched.items()}
    return Rival(name, parameters, chosen.pairs, shared, fit)
