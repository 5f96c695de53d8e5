"""The `[contagion]` table: failures among parties who hold each other's debt."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from bayes_tail.errors import InputError, suggestion
from bayes_tail.schema import checked

if TYPE_CHECKING:
    from bayes_tail.portfolio.contagion import Network
    from bayes_tail.study.plan import Study
    from bayes_tail.study.runner import StudyRun

KEYS = ("contagion",)


def parse(keys: Mapping[str, Any], study: Study) -> tuple[Network, str | None] | None:
    if not keys:
        return None
    from bayes_tail.portfolio.contagion import Network

    table = dict(checked(dict[str, Any], keys["contagion"], "contagion"))
    name = checked(str | None, table.pop("risk", None), "contagion.risk")
    if name is not None and name not in study.risks:
        raise InputError(f"contagion.risk: there is no risk '{name}'. {suggestion(name, study.risks)}")
    if name is not None and not study.risks[name].risk.terms.compounding:
        raise InputError(f"contagion.risk: a shock is a fall in value, so {name} must hold returns or prices.")
    return Network.parse(table, "contagion"), name


def run(plan: tuple[Network, str | None], run: StudyRun) -> dict[str, Any]:
    import numpy as np

    from bayes_tail.portfolio.contagion import spread

    network, name = plan
    found = spread(network)
    if name is not None:
        fitted = run.risks[name]

        def chance(shock: float | None) -> float | None:
            if shock is None or shock >= 1:
                return None if shock is None else 0.0
            return float(fitted.assessment.average.predictive.survival(-np.log1p(-shock)))

        found["risk"] = {"name": name, "outcome": fitted.risk.outcome}
        found["chances"] = {key: chance(found[key]) for key in ("first_failure", "first_contagion")}
        for party in found["parties"].values():
            party["chance"] = chance(party["least_shock"])
    return {"contagion": found}
