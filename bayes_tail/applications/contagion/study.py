"""The `[contagion]` table: failures among parties who hold each other's debt."""

from __future__ import annotations

from bayes_tail.applications.contagion import report
from bayes_tail.applications.contagion.model import Network, spread
from bayes_tail.applications.contagion.result import ContagionResult, ShockChances, ShockRisk
from bayes_tail.applications.study_inputs import chance_of_losing, named_risk
from bayes_tail.core.errors import InputError, located
from bayes_tail.core.schema import checked
from bayes_tail.report.application import Application
from bayes_tail.study.plan import Study
from bayes_tail.study.run import StudyRun


def parse(table: object, study: Study) -> tuple[Network, str | None]:
    given = dict(checked(dict[str, object], table, "contagion"))
    name = checked(str | None, given.pop("risk", None), "contagion.risk")
    with located("contagion.risk"):
        if name is not None and not named_risk(study, name).terms.compounding:
            raise InputError(f"a shock is a fall in value, so {name} must hold returns or prices.")
    return Network.parse(given, "contagion"), name


def run(plan: tuple[Network, str | None], run: StudyRun) -> ContagionResult:
    network, name = plan
    found = spread(network)
    if name is None:
        return found
    fitted = run.risks[name]
    terms = fitted.risk.terms

    def chance(shock: float | None) -> float | None:
        return None if shock is None else chance_of_losing(fitted, terms.loss_of_capital(shock * terms.exposure))

    parties = {
        party: each.model_copy(update={"chance": chance(each.least_shock)}) for party, each in found.parties.items()
    }
    chances = ShockChances(first_failure=chance(found.first_failure), first_contagion=chance(found.first_contagion))
    risk = ShockRisk(name=name, outcome=fitted.risk.outcome)
    return found.model_copy(update={"parties": parties, "risk": risk, "chances": chances})


APPLICATION = Application(
    parse=parse, run=run, result_type=ContagionResult, summary=report.summary, sections=report.sections
)
