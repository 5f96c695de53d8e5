"""The total under other frameworks, on the same margins. The framework is itself a judgement."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from bayes_tail.core.errors import Notice, located
from bayes_tail.core.seeds import generator
from bayes_tail.dependence.correlation import as_matrix, consistent, is_consistent, nearest, read_correlations
from bayes_tail.dependence.registry import FAMILIES, INDEPENDENCE, label_of
from bayes_tail.numerics.backend import Array
from bayes_tail.portfolio.candidates import Candidate
from bayes_tail.portfolio.margin import Table
from bayes_tail.portfolio.model import JointModel
from bayes_tail.portfolio.rearrangement import worst_quantile
from bayes_tail.portfolio.scenarios import Link, quantile_and_error

_GAUSSIAN = FAMILIES["gaussian"]


def correlation_formula(capitals: Array, matrix: Array, centres: Array = 0.0) -> float:
    """sum(m) + sqrt((c - m)' R (c - m)), since only the part of each capital c beyond its centre m can diversify.

    Examples
    --------
    >>> round(correlation_formula(np.array([100.0, 100.0]), np.eye(2)), 1)
    141.4
    """
    beyond = capitals - centres
    return float(np.sum(centres) + math.sqrt(max(beyond @ matrix @ beyond, 0)))


def stated_matrix(given: Any, key: str, names: Sequence[str], repair: bool) -> tuple[Array, list[Notice]]:
    """None if nothing is given."""
    if given is None:
        return None, []
    with located(key):
        what = f"the {'crisis' if 'crisis' in key else 'ordinary'} correlations of the formula"
        return consistent(read_correlations(given, names), names, repair, what)


def comparisons(
    model: JointModel, rivals: Sequence[Candidate], size: int, ordinary: Array = None, crisis: Array = None
) -> list[dict[str, Any]]:
    """Rows of method, label, capital, Monte Carlo error and how it was found, without the total itself."""
    dependence, dimension = model.dependence, len(model.margins)
    if dependence is None:
        return []

    def simulated(link: Link) -> dict[str, float]:
        (tails,) = model.tails([model.tables], link, size)
        capital, error = quantile_and_error(np.concatenate(tails), model.level, size)
        return {"capital": capital, "mc_error": error}

    capitals = np.array([margin.capital for margin in model.margins])
    rows: list[dict[str, Any]] = [{"method": "sum", "label": "Plain sum", "capital": float(capitals.sum())}]
    apart = Link.of([(_GAUSSIAN, {"rho": 0.0})], dimension)
    rows.append({"method": INDEPENDENCE, "label": "Independence"} | simulated(apart))
    for kind, given in (("ordinary", ordinary), ("crisis", crisis)):
        matrix = _implied(model, kind) if given is None else given
        capital = correlation_formula(capitals, matrix, np.array([margin.median for margin in model.margins]))
        rows.append(
            {"method": f"{kind}-correlations", "label": f"Correlation formula, {kind}", "capital": capital}
            | {"correlations": matrix.tolist(), "source": "implied" if given is None else "given"}
        )
    members = {member.copula.name: member for member in dependence.members}
    for rival in (rival for rival in rivals if len(members) > 1 or rival.name not in members):
        if rival.name in members:
            link, source = model.link_of_member(members[rival.name]), "posterior"
        else:
            link = Link.of([(FAMILIES[rival.name], rival.parameters)], dimension)
            source = "fitted" if rival.fit and rival.fit["parameters"] else "matched"
        label = f"{label_of(rival.name)[0].upper()}{label_of(rival.name)[1:]} copula"
        rows.append({"method": rival.name, "label": label, "source": source} | simulated(link))
    inverses = [functools.partial(_inverse_survival, table) for table in model.tables]
    lower, upper = worst_quantile(inverses, model.level, generator(model.seed, "rearrangement"))
    return [*rows, {"method": "worst-case", "label": "Worst case", "capital": upper, "from_below": lower}]


def _inverse_survival(table: Table, survivals: Array) -> Array:
    return table.predictive_loss(-special.ndtri(survivals))


def _implied(model: JointModel, kind: str) -> Array:
    """The Gaussian correlations with the copula's Kendall's tau; or, for a crisis, with its joint tail at the level."""
    assert model.dependence is not None
    measure, chance = "kendall" if kind == "ordinary" else "joint-tail", 1 - model.level
    wanted = model.dependence.pair_draws(measure, chance).mean(axis=1)
    ordinary = _GAUSSIAN.matching("kendall", model.dependence.pair_draws("kendall").mean(axis=1))
    # Where large losses never meet, their joint tail says nothing of the correlation.
    values = np.where(
        (wanted > 1e-9) & (kind == "crisis"), _GAUSSIAN.matching(measure, wanted, period=1 / chance), ordinary
    )
    matrix = as_matrix(list(values))
    return matrix if is_consistent(matrix) else nearest(matrix)
