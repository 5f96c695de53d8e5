"""The total under other frameworks, on the same margins. The framework is itself a judgement."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from bayes_tail.core.errors import Notice, located
from bayes_tail.core.seeds import generator
from bayes_tail.dependence.candidates import Rival
from bayes_tail.dependence.families.correlation import (
    Correlations,
    as_matrix,
    consistent,
    is_consistent,
    nearest,
    read_correlations,
)
from bayes_tail.dependence.families.registry import FAMILIES, INDEPENDENCE, label_of
from bayes_tail.dependence.pairs import kendall_taus
from bayes_tail.dependence.posterior import FittedCopula
from bayes_tail.numerics.backend import Array, Numeric
from bayes_tail.numerics.empirical import sample_quantile
from bayes_tail.portfolio.model import JointModel
from bayes_tail.portfolio.rearrangement import worst_quantile
from bayes_tail.portfolio.results import TotalComparison
from bayes_tail.portfolio.scenarios import PIECE, Link, quantile_and_error
from bayes_tail.portfolio.tables import LossTable

_GAUSSIAN = FAMILIES["gaussian"]
_RANKED = 20_000  # scenarios, which give Kendall's tau to 0.005


def correlation_formula(capitals: Array, matrix: Array, centres: Numeric = 0.0) -> float:
    """sum(m) + sqrt((c - m)' R (c - m)), since only the part of each capital c beyond its centre m can diversify.

    Examples
    --------
    >>> round(correlation_formula(np.array([100.0, 100.0]), np.eye(2)), 1)
    141.4
    """
    beyond = capitals - centres
    return float(np.sum(centres) + math.sqrt(max(float(beyond @ matrix @ beyond), 0)))


def stated_matrix(
    given: Correlations | None, key: str, names: Sequence[str], repair: bool
) -> tuple[Array | None, list[Notice]]:
    """None if nothing is given."""
    if given is None:
        return None, []
    with located(key):
        what = f"the {'crisis' if 'crisis' in key else 'ordinary'} correlations of the formula"
        return consistent(read_correlations(given, names), names, repair, what)


def comparisons(
    model: JointModel, rivals: Sequence[Rival], size: int, ordinary: Array | None, crisis: Array | None
) -> list[TotalComparison]:
    """Without the total itself. Outcomes of one model stay paired in all but the plain sum and the formula."""
    if len(model.margins) == 1:
        return []
    capitals = [margin.capital for margin in model.margins]
    plain_sum = TotalComparison(method="sum", label="Plain sum", capital=np.sum(capitals))
    formulas = [_formula(model, "ordinary", ordinary), _formula(model, "crisis", crisis)]
    if model.dependence is None:
        return [plain_sum, *formulas]
    capital, error = _simulated(model, Link.of([(_GAUSSIAN, {"rho": 0.0})], len(model.parties)), size)
    apart = TotalComparison(method=INDEPENDENCE, label="Independence", capital=capital, mc_error=error)
    members = {member.copula.name: member for member in model.dependence.members}
    others = [rival for rival in rivals if len(members) > 1 or rival.name not in members]
    copulas = [_under(model, rival, members.get(rival.name), size) for rival in others]
    inverses = [functools.partial(_inverse_survival, table) for table in model.tables]
    lower, upper = worst_quantile(inverses, model.level, generator(model.seed, "rearrangement"))
    worst = TotalComparison(method="worst-case", label="Worst case", capital=upper, from_below=lower)
    return [plain_sum, apart, *formulas, *copulas, worst]


def _simulated(model: JointModel, link: Link, size: int) -> tuple[float, float]:
    (tails,) = model.tails([model.tables], link, size)
    return quantile_and_error(np.concatenate(tails), model.level, size)


def _under(model: JointModel, rival: Rival, member: FittedCopula | None, size: int) -> TotalComparison:
    if member is not None:
        link = model.link_of_member(member)
        source = "posterior"
    else:
        link = Link.of([(FAMILIES[rival.name], rival.parameters)], len(model.parties))
        source = "fitted" if rival.is_fitted else "matched"
    capital, error = _simulated(model, link, size)
    label = label_of(rival.name)
    label = f"{label[0].upper()}{label[1:]} copula"
    return TotalComparison(method=rival.name, label=label, capital=capital, mc_error=error, source=source)


def _formula(model: JointModel, kind: str, given: Array | None) -> TotalComparison:
    matrix = _implied(model, kind) if given is None else given
    capitals = np.array([margin.capital for margin in model.margins])
    medians = np.array([margin.median for margin in model.margins])
    return TotalComparison(
        method=f"{kind}-correlations",
        label=f"Correlation formula, {kind}",
        capital=correlation_formula(capitals, matrix, medians),
        correlations=matrix.tolist(),
        source="implied" if given is None else "given",
    )


def _inverse_survival(table: LossTable, survivals: Array) -> Array:
    return table.predictive_loss(-special.ndtri(survivals))


def _implied(model: JointModel, kind: str) -> Array:
    """The Gaussian correlations with the copula's Kendall's tau; or, for a crisis, with its joint tail at the level."""
    taus, joint_tails = _measures(model)
    values = _GAUSSIAN.matching("kendall", taus)
    if kind == "crisis":
        matched = _GAUSSIAN.matching("joint-tail", joint_tails, period=1 / (1 - model.level))
        # Where large losses never meet, their joint tail says nothing of the correlation.
        values = np.where(joint_tails > 1e-9, matched, values)
    matrix = as_matrix(values)
    return matrix if is_consistent(matrix) else nearest(matrix)


def _measures(model: JointModel) -> tuple[Array, Array]:
    """Kendall's tau and the joint tail of each pair. Where the copula does not give them all, the scenarios do."""
    if model.dependence is not None and not model.has_paired_outcomes:
        taus = model.dependence.pair_draws("kendall")
        joint_tails = model.dependence.pair_draws("joint-tail", 1 - model.level)
        return taus.mean(axis=1), joint_tails.mean(axis=1)
    losses = model.scenarios.draw((0, PIECE))
    beyond = (losses > sample_quantile(losses, model.level)[:, None]).astype(float)
    together = (beyond @ beyond.T)[np.triu_indices(len(losses), 1)]
    taus = kendall_taus(losses[:, :: PIECE // _RANKED].T)
    return np.nan_to_num(taus), together / (PIECE * (1 - model.level))
