"""Taking an unchanged risk from an earlier run, in place of fitting it again."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bayes_tail.capital.average import Average
from bayes_tail.capital.results.statements import StatementResult
from bayes_tail.capital.statements.assessment import Assessment
from bayes_tail.capital.statements.statement import Statement
from bayes_tail.core.errors import InputError
from bayes_tail.core.parallel import Workers
from bayes_tail.data.terms import Terms
from bayes_tail.inference.posterior import Posterior
from bayes_tail.inference.sample import Sample, remarks_in
from bayes_tail.numerics.libraries import group
from bayes_tail.risks.base import Risk
from bayes_tail.study import storage
from bayes_tail.study.fitted import FittedRisk
from bayes_tail.study.fitting import Finished
from bayes_tail.study.plan import RiskPlan, Study
from bayes_tail.study.results.risk import RiskResult
from bayes_tail.study.results.stored import Results, typed
from bayes_tail.study.results.study import StoredFit
from bayes_tail.study.seals import fit_seal

if TYPE_CHECKING:
    import xarray as xr


def earlier_results(folder: Path) -> Results | None:
    try:
        return storage.load(folder)
    except InputError:
        return None


def stored_fit(finished: Finished, fingerprint: str | None, stored_as: list[str]) -> StoredFit:
    average = finished.fitted.assessment.average
    fit = StoredFit(
        fingerprint=fingerprint,
        posteriors=stored_as,
        weights=list(average.weights),
        log_weight_errors=list(average.log_weight_errors),
        seal="",
    )
    return fit.model_copy(update={"seal": _seal(finished.result, fit, average)})


def _seal(result: RiskResult, fit: StoredFit, average: Average) -> str:
    draws = [values for posterior in average.posteriors for values in posterior.sample.uncertain.values()]
    return fit_seal(result.to_dict(), fit.to_dict(), draws)


def restore_risks(
    earlier: Results, study: Study, workers: Workers, fingerprints: Mapping[str, str | None]
) -> dict[str, Finished]:
    """Each risk for which nothing that it depends on has changed, and whose stored files are as they were written."""
    try:
        stored = typed(earlier)
    except InputError:
        return {}
    restored = {}
    for name, plan in study.risks.items():
        fit, result = stored.provenance.fits.get(name), stored.risks.get(name)
        if fit is None or result is None or fit.fingerprint is None or fit.fingerprint != fingerprints[name]:
            continue
        average = _stored_average(earlier, plan, fit)
        if average is None or fit.seal != _seal(result, fit, average):
            continue
        statements = {code: _statement(code, each, plan.risk.terms) for code, each in result.statements.items()}
        assessment = Assessment(None, average, statements)
        fitted = FittedRisk(plan.risk, plan.options, study.settings, average.posteriors[0], assessment, workers)
        restored[name] = Finished(fitted, result)
    return restored


def _stored_average(earlier: Results, plan: RiskPlan, fit: StoredFit) -> Average | None:
    """None if a file is missing or damaged."""
    risks = [plan.risk, *(member.risk for member in plan.options.members if member.risk is not plan.risk)]
    try:
        posteriors = [
            _posterior(risk, earlier.datatree(name)) for risk, name in zip(risks, fit.posteriors, strict=True)
        ]
        return Average(posteriors, fit.weights, fit.log_weight_errors)
    except (KeyError, OSError, TypeError, ValueError):
        return None


def _posterior(risk: Risk, tree: xr.DataTree) -> Posterior:
    chains, fixed = group(tree, "posterior"), risk.target.fixed
    layout = next(iter(chains.values())).shape
    chains |= {name: np.full(layout, value) for name, value in fixed.items()}
    statistics = group(tree, "sample_stats") if "sample_stats" in tree.children else {}
    engine, seed = tree.attrs["engine"], int(tree.attrs["seed"])
    return Posterior(risk, Sample(chains, frozenset(fixed), engine, seed, statistics, remarks_in(tree)))


def _statement(code: str, stored: StatementResult, terms: Terms) -> Statement:
    def loss(value: float | None) -> float:
        return math.nan if value is None else float(terms.to_loss(value))

    mild, severe = (loss(stored.lower), loss(stored.upper))[:: terms.sign]
    return Statement(code, stored.text, loss(stored.value), (mild, severe))
