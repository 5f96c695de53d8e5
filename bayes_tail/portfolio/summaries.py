"""What a study stores about a total and its copula, beyond the figures that `Total` gives."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayes_tail.core.errors import Notice
from bayes_tail.dependence.candidates import canonical_fit
from bayes_tail.dependence.joint_tails import joint_tails
from bayes_tail.dependence.pairs import LEFT_OUT
from bayes_tail.dependence.posterior import CopulaPosterior
from bayes_tail.dependence.results import PairedData
from bayes_tail.numerics.empirical import rank_at
from bayes_tail.portfolio.achieved import Achieved
from bayes_tail.portfolio.results import CopulaMemberResult, DependenceResult, TotalCurve, TotalResult
from bayes_tail.portfolio.total import Total

_REPLICATES = 200
_MOST_RISKS_TESTED = 10  # the bootstrap's cost grows with the number of pairs
_POOR_FIT = 0.05
_CURVE_POINTS = 40
_FEWEST_BEYOND_CURVE = 50  # scenarios


def total_result(total: Total, files: Sequence[str] = ()) -> TotalResult:
    """What is stored under `total`. `files` are the names of the exported scenarios."""
    return TotalResult(**total.to_dict(), curve=_curve(total), files=list(files))


def _curve(total: Total) -> TotalCurve:
    count = len(total.gross_losses)
    period = 1 / (1 - total.model.level)
    longest = max(min(5 * period, count / _FEWEST_BEYOND_CURVE), period)
    periods = np.geomspace(2, longest, _CURVE_POINTS)
    ranks = [rank_at(1 - 1 / each, count) - 1 for each in periods]
    net = np.sort(total.losses)[ranks].tolist() if total.keys.covers else None
    return TotalCurve(periods=periods.tolist(), gross=np.sort(total.gross_losses)[ranks].tolist(), net=net)


def dependence_result(total: Total, seed: int) -> DependenceResult | None:
    """What is stored under `dependence`; None if the total has no copula. `seed` is for the tests of fit."""
    achieved = Achieved.of(total.model, len(total.gross_losses))
    if achieved is None:
        return None
    posterior = achieved.dependence
    copula = posterior.copula
    data = None
    if copula.pairs is not None:
        pairs = copula.pairs
        data = PairedData(joined_on=pairs.joined_on, lag=copula.keys.lag, ties=pairs.ties, left_out=LEFT_OUT)
    replicates = _REPLICATES if len(copula.risks) <= _MOST_RISKS_TESTED else 0
    return DependenceResult.model_validate(
        {
            "copula": copula.name,
            "label": copula.label,
            "risks": copula.risks,
            "n": copula.target.count,
            "data": data,
            "fixed": copula.target.fixed,
            "priors": copula.target.describe_priors(),
            "mle": canonical_fit(copula.target),
            "posterior": posterior.sample.summary_records(),
            "diagnostics": posterior.sample.diagnostics.to_record(),
            "pairs": achieved.pairs(total.model.level),
            "experts": achieved.answers,
            "influence": total.dependence_influence.experts,
            "robustness": _members(posterior),
            "candidates": [rival.result(seed, replicates) for rival in total.rivals],
            "joint_tails": joint_tails(posterior, total.rivals),
            "joins": copula.keys.joins,
        }
    )


def _members(posterior: CopulaPosterior) -> list[CopulaMemberResult]:
    has_data = posterior.copula.pairs is not None
    rows = zip(posterior.members, posterior.copula.keys.prior_weights, posterior.weights, strict=True)
    return [
        CopulaMemberResult(
            copula=member.copula.name,
            label=member.copula.label,
            prior_weight=prior_weight,
            weight=weight,
            log_evidence=member.log_evidence if has_data else None,
            log_evidence_error=member.log_evidence_error if has_data else None,
            posterior=member.sample.summary_records(),
        )
        for member, prior_weight, weight in rows
    ]


def fit_notices(dependence: DependenceResult) -> list[Notice]:
    """Doubts about the fit of the copula with the greatest weight."""
    found = []
    if dependence.mle is not None and not dependence.mle.parameters:
        message = "The copula's likelihood has no maximum, so it has no classical estimate. The posterior stands."
        found.append(Notice("copula-no-maximum", message))
    leading = max(dependence.robustness, key=lambda member: member.weight)
    for rival in dependence.candidates:
        if rival.copula == leading.copula and rival.p_value is not None and rival.p_value < _POOR_FIT:
            message = (
                f"The paired observations do not look like a {rival.label} copula (Cramer-von Mises p-value "
                f"{rival.p_value:.3f}). Compare the other candidates, above all in the joint tail."
            )
            found.append(Notice("copula-fit", message))
    return found
