"""Every statement for one risk, with the measured figure beside each claim."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayes_tail.capital.calibration.checks import Check, Checker
from bayes_tail.capital.calibration.true_models import fitted_truth, history_count
from bayes_tail.capital.robustness.sets import groups_of
from bayes_tail.capital.robustness.weighing import evidence_weights, member_notices, weigh
from bayes_tail.capital.statements import amber_statements as amber
from bayes_tail.capital.statements import red_statements as red
from bayes_tail.capital.statements.amber import LONGEST_HISTORY, FittedHistories, tune_amber
from bayes_tail.capital.statements.bayesian import Average, bayesian_statements
from bayes_tail.capital.statements.comparison import comparison
from bayes_tail.capital.statements.options import StatementOptions
from bayes_tail.capital.statements.red import tune_red
from bayes_tail.capital.statements.refits import LIKELIHOOD, refittable
from bayes_tail.capital.statements.statement import CODES, Statement
from bayes_tail.capital.statements.wording import Words
from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.progress import task
from bayes_tail.core.seeds import child_seed, generator
from bayes_tail.frequentist.bootstrap import bootstrap
from bayes_tail.frequentist.estimate import Estimate, can_be_estimated, maximum_likelihood
from bayes_tail.inference.posterior import Posterior
from bayes_tail.risks.base import Risk

_REFERENCE_DRAWS = 20_000
_LONGEST_CHECKED = 3000


@dataclass(eq=False)
class Assessment:
    estimate: Estimate | None
    average: Average  # over the robustness set, if any; the risk's own posterior is first, even with no weight
    statements: dict[str, Statement] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    extras: dict[str, Any] = field(default_factory=dict)  # further entries of the results

    def add(self, *statements: Statement) -> None:
        every = self.statements | {statement.code: statement for statement in statements}
        self.statements = {code: every[code] for code in CODES if code in every}

    def add_checks(self, checks: dict[str, Check]) -> None:
        for code, check in checks.items():
            if not np.isnan(self.statements[code].losses).any():
                self.add(replace(self.statements[code], extras={**self.statements[code].extras, "check": check}))


def assess(posterior: Posterior, level: float, options: StatementOptions, seed: int) -> Assessment:
    risk, words = posterior.risk, Words(posterior.risk, level)
    found = Assessment(_estimate(risk), Average([posterior]))
    if risk.target.costly and options.simulations:
        options = replace(options, simulations=0)
        found.notices.append(Notice("unchecked", "The statements of this model are too slow to check by simulation."))
    found.add(*bayesian_statements(found.average, words))
    if options.known is not None:
        found.add(amber.green_statement(options.known, words))
    _add_amber(found, posterior, words, options, seed)
    if options.robustness is not None:
        _add_red(found, posterior, words, options, seed)
    if not found.statements[options.headline].is_complete:
        raise InputError(
            f"statement {options.headline} cannot be the headline. {found.statements[options.headline].text} "
            "Set the key statement to another."
        )
    found.extras["uncertainty"] = _uncertainty(found.statements, risk)
    return found


def _estimate(risk: Risk) -> Estimate | None:
    return maximum_likelihood(risk) if can_be_estimated(risk) else None


def _add_amber(found: Assessment, posterior: Posterior, words: Words, options: StatementOptions, seed: int) -> None:
    risk, level, estimate = words.risk, words.level, found.estimate
    if estimate is None or not risk.target.coordinates:
        text = (
            amber.NO_DATA if risk.target.coordinates else "No figure: every parameter is fixed, so none is estimated."
        )
        found.add(*(Statement(code, text) for code in ("A1", "A2", "A3", "A4", "A5", "A8", "A9")))
        return
    found.notices += estimate.notices
    target = refittable(risk.target)
    draws = min(_REFERENCE_DRAWS, max(2000, 2_000_000 // risk.target.count))
    data = None if target is None else FittedHistories(target, level, generator(seed, "reference"), draws)
    if options.estimator != LIKELIHOOD and not (data and data.target.independent):
        raise InputError(f"estimator: {options.estimator} need a plain sample of observations. Remove the key.")
    best = (
        float(data.by(options.estimator)[0])
        if data and options.estimator != LIKELIHOOD
        else estimate.quantile_loss(level)
    )
    found.add(*amber.plug_in_statements(best, options.estimator, words))
    tunable = _in_the_tail(found, risk)
    found.add(*(Statement(code, amber.NO_BULK if tunable else amber.NO_TAIL) for code in ("A2", "A3", "A8", "A9")))
    if data is not None and tunable:
        fitted = fitted_truth(risk.model, data.target)
        with task("Tuning the statements by simulation"):
            procedures = tune_amber(fitted, risk.terms, level, options.estimator, options.simulations, seed)
        found.add(*amber.procedure_statements(procedures, data, words))
    if "A5" not in found.statements:
        found.add(amber.profile_statement(estimate, words))
        found.notices += amber.narrow_interval_notices(found.statements["A5"], words)
    if data is not None and tunable and _is_checked(found, options, data.target.count):
        found.add_checks(Checker(risk.terms, level, options.simulations, seed).amber(fitted, procedures))
    replications = min(999, max(99, history_count(options.simulations or 100, risk.target.count)))
    affordable = data is not None and risk.target.count <= (LONGEST_HISTORY if options.simulations else 500)
    resampled = bootstrap(estimate.optimum, level, replications, seed) if affordable else None
    extras, notices = comparison(posterior, found.statements, estimate, data, resampled, level)
    found.extras |= extras
    found.notices += notices


def _in_the_tail(found: Assessment, risk: Risk) -> bool:
    """Tuning scales the distance beyond the threshold or the median, so there must be one."""
    if risk.basis != "observation" and risk.count != risk.target.count:
        return True
    mildest = np.fmin(found.statements["A1"].loss, found.statements["A10"].loss)
    return bool(mildest > np.ravel(risk.target.centre_and_spread[0])[0])


def _is_checked(found: Assessment, options: StatementOptions, count: int) -> bool:
    if options.simulations and count > _LONGEST_CHECKED:
        message = f"Histories of over {_LONGEST_CHECKED:,} observations are not checked by simulation. Use calibrate."
        found.notices.append(Notice("unchecked", message))
    return options.simulations > 0 and count <= _LONGEST_CHECKED


def _add_red(found: Assessment, posterior: Posterior, words: Words, options: StatementOptions, seed: int) -> None:
    assert options.robustness is not None
    members, selection, terms = options.members, options.robustness.selection, words.risk.terms
    weighed = weigh(posterior, members, options.robustness, child_seed(seed, "set"))
    found.average = weighed.average.led_by(posterior)
    found.notices += weighed.notices + member_notices(words.risk, members, words.level)
    found.add(*bayesian_statements(weighed.average, words, f"the {len(members)} members of the set"))
    estimates = [found.estimate if member.risk is words.risk else _estimate(member.risk) for member in members]
    found.add(*red.selection_statements(members, estimates, selection, words))
    found.extras["robustness"] = red.member_table(weighed, estimates, words)
    targets = [refittable(member.risk.target, or_fixed=True) for member in members]
    counts = [member.risk.target.count for member in members]
    kinds = {member.risk.target.evidence_about[0] for member in members}
    ragged = any(x is not None and x.length != x.count for x in targets) and len(groups_of(members)) > 1
    costly = any(member.risk.target.costly for member in members)
    if not all(targets) or costly or not all(estimates) or max(counts) > LONGEST_HISTORY or len(kinds) > 1 or ragged:
        found.add(*red.untuned_statements(estimates, words, amber.NO_BULK))
        return
    if not _in_the_tail(found, words.risk):
        found.add(*red.untuned_statements(estimates, words, amber.NO_TAIL))
        return
    fitted = [fitted_truth(member.name, target) for member, target in zip(members, targets, strict=True) if target]
    weights = evidence_weights(members, options.robustness)
    with task("Tuning the red statements by simulation"):
        procedures = tune_red(fitted, weights, terms, words.level, selection, options.simulations, seed)
    fits = zip(members, estimates, weighed.average.posteriors, strict=True)
    missing = {x.name: float(own.predictive.quantile(words.level)) for x, fit, own in fits if fit and not fit.exists}
    tuned = red.tuned_statements(procedures, generator(seed, "set fits"), words)
    found.add(*(red.mindful_of_missing(statement, missing) for statement in tuned))
    found.extras["robustness"]["binding"] = found.statements["R8"].extras.get("binding")
    if _is_checked(found, options, max(counts)):
        found.add_checks(Checker(terms, words.level, options.simulations, seed).red(fitted, procedures))


def _uncertainty(statements: dict[str, Statement], risk: Risk) -> dict[str, dict[str, float]]:
    """The capital that parameter uncertainty adds to the best fit, and that model uncertainty adds to that."""
    routes = {}
    for route, number in (("bayesian", 10), ("frequentist", 8)):
        codes = [code for code in ("A1", f"A{number}", f"R{number}") if code in statements]
        capitals = [float(risk.terms.capital(statements[code].loss)) for code in codes]
        if all(map(math.isfinite, capitals)):
            steps = dict(zip(("parameter", "model"), np.diff(capitals).tolist(), strict=False))
            routes[route] = {"best_fit": capitals[0], **steps, "capital": capitals[-1]}
    return routes
