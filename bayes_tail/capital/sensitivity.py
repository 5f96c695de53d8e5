"""How far the predictive capital moves when one judgement, or the worst observation, is changed."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

from bayes_tail.capital.alternatives import Alternative, alternatives
from bayes_tail.capital.average import Average
from bayes_tail.capital.results.sensitivity import SensitivityResult, TriedVariation, UntriedVariation
from bayes_tail.capital.robustness.sets import Robustness, members_of
from bayes_tail.capital.robustness.weighing import weigh
from bayes_tail.capital.statements.assessment import Assessment
from bayes_tail.capital.statements.statement import Statement, capital_error
from bayes_tail.core.errors import InputError
from bayes_tail.core.progress import tracked
from bayes_tail.core.seeds import child_seed
from bayes_tail.data.terms import Terms
from bayes_tail.inference.fast import sample_fast
from bayes_tail.inference.posterior import Posterior, sample
from bayes_tail.inference.sample import CHAINS
from bayes_tail.risks.base import Risk, likelihood_of
from bayes_tail.risks.loss_target import LossTarget

_MOST_DRAWS = 6000  # for each alternative: enough to show a change that matters
_FRAMEWORKS = {1: "the best fit taken as exact", 8: "a bound that uses no priors"}


def can_be_varied(risk: Risk) -> bool:
    """All but a model whose every parameter is fixed."""
    return not isinstance(risk.target, LossTarget) or bool(risk.target.coordinates)


def sensitivity(
    risk: Risk, assessment: Assessment, robustness: Robustness | None, level: float, seed: int, draws: int
) -> SensitivityResult:
    """The change in the capital of A10, or of R10 with a set. What could not be tried is listed with the reason."""
    colour = "R" if robustness else "A"
    base, base_error = _capital_and_error(assessment.statements[f"{colour}10"], risk.terms)

    def tried(topic: str, description: str, capital: float, error: float) -> TriedVariation:
        noise = math.hypot(error, base_error)
        return TriedVariation(
            topic=topic, description=description, capital=capital, change=capital - base, mc_error=noise
        )

    changes = [tried(*row) for row in _already_fitted(assessment, colour, risk.terms)]
    untried = []
    fitted = [posterior.risk for posterior in assessment.average.posteriors]
    if reason := _why_not_refitted(fitted, robustness):
        untried.append(UntriedVariation(topic="priors", description="other priors or data", reason=reason))
        others = []
    else:
        others = list(alternatives(risk, other_models=robustness is None))
    for other in tracked(others, "Trying other judgements"):
        try:
            average = _refitted(other, robustness, fitted, seed, min(draws, _MOST_DRAWS))
        except InputError as refusal:
            untried.append(UntriedVariation(topic=other.topic, description=other.description, reason=str(refusal)))
            continue
        loss, error = average.predictive_quantile(level)
        capital = float(risk.terms.capital(loss))
        changes.append(tried(other.topic, other.description, capital, capital_error(loss, error, risk.terms)))
    return SensitivityResult(statement=f"{colour}10", capital=base, changes=changes, untried=untried)


def _capital_and_error(statement: Statement, terms: Terms) -> tuple[float, float]:
    error = capital_error(statement.loss, statement.errors[0], terms) if statement.errors else 0.0
    return float(terms.capital(statement.loss)), error


def _already_fitted(assessment: Assessment, colour: str, terms: Terms) -> Iterator[tuple[str, str, float, float]]:
    """The topic, description, capital and error of statements 1 and 8, and of the set's mildest and severest member."""
    for number, description in _FRAMEWORKS.items():
        statement = assessment.statements[f"{colour}{number}"]
        if statement.is_complete:
            yield "framework", description, *_capital_and_error(statement, terms)
    if assessment.robustness is not None:
        members = assessment.robustness.members.items()
        capitals = {name: math.inf if member.capital is None else member.capital for name, member in members}
        for name in dict.fromkeys(pick(capitals, key=capitals.__getitem__) for pick in (min, max)):
            yield "family", f"only the member {name}", capitals[name], 0.0


def _why_not_refitted(fitted: Iterable[Risk], robustness: Robustness | None) -> str:
    for risk in fitted:
        if not isinstance(risk.target, LossTarget):
            return f"the {risk.label} model holds its own priors and data. Change them there, and compare the two runs."
    if robustness is not None and robustness.has_ready_made_member:
        return "a member of the set is a ready-made risk, which would not follow the change."
    return ""


def _refitted(other: Alternative, robustness: Robustness | None, like: list[Risk], seed: int, draws: int) -> Average:
    """Never by NUTS, which would take minutes for a dozen alternatives."""
    risk = other.build()
    drawn = sample_fast(likelihood_of(risk, "sensitivity"), seed, math.ceil(draws / CHAINS))
    if drawn is None:
        raise InputError("the fast engine could not sample it reliably. Try it in a study of its own.")
    average = _averaged(Posterior(risk, drawn), robustness, seed, like)
    if not all(posterior.diagnostics.converged for posterior in average.posteriors):
        raise InputError("the sampler did not converge.")
    return average


def predictive_average(risk: Risk, robustness: Robustness | None, seed: int, draws: int) -> Average:
    """The posterior behind A10, or the average behind R10, by the fast engine."""
    return _averaged(sample(risk, engine="fast", seed=seed, draws=draws), robustness, seed)


def _averaged(own: Posterior, robustness: Robustness | None, seed: int, like: Iterable[Risk] = ()) -> Average:
    if robustness is None:
        return Average([own])
    members = members_of(own.risk, robustness, like)
    return weigh(own, members, robustness, child_seed(seed, "set")).average.led_by(own)
