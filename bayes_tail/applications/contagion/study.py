"""The `[contagion]` table: failures among parties who hold each other's debt."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from bayes_tail.core.errors import InputError, located
from bayes_tail.core.schema import checked

if TYPE_CHECKING:
    from bayes_tail.applications.contagion.model import Network
    from bayes_tail.study.plan import Study
    from bayes_tail.study.runner import StudyRun

KEYS = ("contagion",)


def parse(keys: Mapping[str, Any], study: Study) -> tuple[Network, str | None] | None:
    if not keys:
        return None
    from bayes_tail.applications.contagion.model import Network
    from bayes_tail.applications.study_inputs import named_risk

    table = dict(checked(dict[str, Any], keys["contagion"], "contagion"))
    name = checked(str | None, table.pop("risk", None), "contagion.risk")
    with located("contagion.risk"):
        if name is not None and not named_risk(study, name).terms.compounding:
            raise InputError(f"a shock is a fall in value, so {name} must hold returns or prices.")
    return Network.parse(table, "contagion"), name


def run(plan: tuple[Network, str | None], run: StudyRun) -> dict[str, Any]:
    from bayes_tail.applications.contagion.model import spread
    from bayes_tail.applications.study_inputs import chance_of_losing

    network, name = plan
    found = spread(network)
    if name is not None:
        fitted = run.risks[name]
        terms = fitted.risk.terms

        def chance(shock: float | None) -> float | None:
            return None if shock is None else chance_of_losing(fitted, terms.loss_of_capital(shock * terms.exposure))

        found["risk"] = {"name": name, "outcome": fitted.risk.outcome}
        found["chances"] = {key: chance(found[key]) for key in ("first_failure", "first_contagion")}
        for party in found["parties"].values():
            party["chance"] = chance(party["least_shock"])
    return {"contagion": found}
