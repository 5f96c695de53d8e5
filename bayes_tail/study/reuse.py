"""Taking an unchanged risk from an earlier run, in place of fitting it again."""

from __future__ import annotations

import hashlib
import math
from pathlib import Path
from typing import Any

import numpy as np

from bayes_tail.capital.statements.assessment import Assessment
from bayes_tail.capital.statements.bayesian import Average
from bayes_tail.capital.statements.statement import Statement
from bayes_tail.core.errors import InputError
from bayes_tail.core.parallel import Workers
from bayes_tail.core.records import plain
from bayes_tail.inference.posterior import Posterior
from bayes_tail.inference.sample import Sample
from bayes_tail.numerics.libraries import group
from bayes_tail.risks.base import Risk
from bayes_tail.study import storage
from bayes_tail.study.fitted import FittedRisk
from bayes_tail.study.inputs import digest
from bayes_tail.study.plan import RiskPlan, Settings
from bayes_tail.study.results.stored import Results


def earlier_results(folder: Path) -> Results | None:
    try:
        return storage.load(folder)
    except InputError:
        return None


def record_of(
    fitted: FittedRisk, entry: dict[str, Any], fingerprint: str | None, stored_as: list[str]
) -> dict[str, Any]:
    """What a later run needs to take this risk up again. `stored_as` names each posterior of the average."""
    average = fitted.assessment.average
    record = {
        "fingerprint": fingerprint,
        "posteriors": stored_as,
        "weights": average.weights,
        "log_weight_errors": average.log_weight_errors,
    }
    return record | {"seal": _seal(plain(entry), plain(record), average)}


def _seal(entry: dict[str, Any], record: dict[str, Any], average: Average) -> str:
    draws = [hashlib.sha256(x.tobytes()).hexdigest() for p in average.posteriors for x in p.sample.uncertain.values()]
    return digest([entry, {key: value for key, value in record.items() if key != "seal"}, draws])


def restored(
    earlier: Results, plan: RiskPlan, settings: Settings, workers: Workers, fingerprint: str | None
) -> tuple[FittedRisk, dict[str, Any]] | None:
    """The risk and its entry, if nothing that they depend on has changed and the stored files are as written."""
    name = plan.risk.name
    try:
        record, entry = earlier["provenance"]["fits"][name], earlier["risks"][name]
        if fingerprint is None or record["fingerprint"] != fingerprint:
            return None
        risks = [plan.risk, *(member.risk for member in plan.options.members if member.risk is not plan.risk)]
        posteriors = [
            _posterior(risk, earlier.datatree(x)) for risk, x in zip(risks, record["posteriors"], strict=True)
        ]
        average = Average(posteriors, record["weights"], record["log_weight_errors"])
        if record["seal"] != _seal(entry, record, average):
            return None
    except (KeyError, OSError, TypeError, ValueError):
        return None
    statements = {code: _statement(code, stored, plan.risk) for code, stored in entry["statements"].items()}
    return FittedRisk(plan, settings, posteriors[0], Assessment(None, average, statements), workers), entry


def _posterior(risk: Risk, tree: Any) -> Posterior:
    chains, fixed = group(tree, "posterior"), risk.target.fixed
    layout = next(iter(chains.values())).shape
    chains |= {name: np.full(layout, value) for name, value in fixed.items()}
    statistics = group(tree, "sample_stats") if "sample_stats" in tree.children else {}
    return Posterior(risk, Sample(chains, frozenset(fixed), tree.attrs["engine"], int(tree.attrs["seed"]), statistics))


def _statement(code: str, stored: dict[str, Any], risk: Risk) -> Statement:
    value, *ends = (
        math.nan if stored.get(key) is None else risk.terms.to_loss(stored[key]) for key in ("value", "lower", "upper")
    )
    return Statement(code, stored["text"], value, tuple(ends[:: risk.terms.sign]))  # type: ignore[arg-type]
