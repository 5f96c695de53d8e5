"""Bayesian and frequentist answers to the same question, in one table; and the tests of fit."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from bayes_tail.capital.statements.amber import FittedHistories
from bayes_tail.capital.statements.amber_statements import PROFILE
from bayes_tail.capital.statements.refits import TAILS
from bayes_tail.capital.statements.statement import CONFIDENCE, Statement, interval_entry
from bayes_tail.core.errors import Notice
from bayes_tail.frequentist.bootstrap import Bootstrap
from bayes_tail.frequentist.estimate import Estimate
from bayes_tail.frequentist.likelihood import quantile_limits
from bayes_tail.frequentist.moments import match_moments
from bayes_tail.inference.posterior import Posterior

_MANY_FAILURES = 0.02
_POOR_FIT = 0.01


def comparison(
    posterior: Posterior,
    statements: dict[str, Statement],
    estimate: Estimate,
    data: FittedHistories | None,
    resampled: Bootstrap | None,
    level: float,
) -> tuple[dict[str, Any], list[Notice]]:
    terms, optimum, best = posterior.risk.terms, estimate.optimum, estimate.quantile_loss(level)

    def row(
        method: str, loss: float, interval: str = "", limits: Any = (math.nan, math.nan), **more: Any
    ) -> dict[str, Any]:
        figures = {"value": terms.from_loss(loss), "capital": terms.capital(loss), "interval": interval}
        return {"method": method} | figures | interval_entry(limits, terms) | more

    median = float(np.median(posterior.distribution.quantile(level)))
    error = float(
        optimum.standard_error(lambda parameters: optimum.target.distribution(parameters).smooth_quantile(level))[0]
    )
    profiled = statements["A5"].extras.get("method") == PROFILE
    profile = statements["A5"].interval if profiled else np.ravel(quantile_limits(optimum, level, CONFIDENCE))
    rows = [
        row("Bayesian, predictive", statements["A10"].loss),
        row("Bayesian, posterior median", median, "credible", statements["A7"].interval),
        row("Maximum likelihood", best, "profile", profile),
        row("Maximum likelihood", best, "delta", best + special.ndtri(TAILS) * error),
    ]
    found: dict[str, Any] = {"comparison": rows, "goodness_of_fit": {}}
    notices = []
    if resampled is not None and len(resampled.quantiles):
        limits = np.quantile(resampled.quantiles, TAILS, method="weibull")
        counts = {"replications": len(resampled.quantiles) + resampled.failed, "failed": resampled.failed}
        rows.append(row("Maximum likelihood", best, "bootstrap", limits, **counts))
        found["goodness_of_fit"] = resampled.tests
        if (p_value := resampled.tests.get("anderson_darling", {}).get("p_value", 1.0)) <= _POOR_FIT:
            message = (
                f"The {posterior.risk.label} model fits these data poorly (Anderson-Darling p-value {p_value:.2g}). "
                "Try other families in a robustness set, or another threshold. Coarse rounding can also cause this."
            )
            notices.append(Notice("poor-fit", message))
        if resampled.failed > _MANY_FAILURES * counts["replications"]:
            message = (
                f"{resampled.failed} of the {counts['replications']} bootstrap histories had no maximum-likelihood "
                "estimate. The bootstrap interval and the tests of fit rest on the others."
            )
            notices.append(Notice("failed-refits", message))
    if data is not None and data.target.independent:
        for method, label in (("moments", "Moments"), ("l-moments", "L-moments")):
            parameters = match_moments(data.target, method)  # type: ignore[arg-type]
            loss = (
                float(data.target.distribution(parameters).quantile(level)[0])
                if not np.isnan(parameters["scale"][0])
                else math.nan
            )
            rows.append(row(label, loss, parameters={name: float(values[0]) for name, values in parameters.items()}))
    return found, notices
