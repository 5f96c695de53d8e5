"""The risks of a study, shared out among this machine's cores."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bayes_tail.errors import located
from bayes_tail.inference.posterior import Posterior
from bayes_tail.parallel import ONE_WORKER, Workers
from bayes_tail.progress import tracked
from bayes_tail.study.fitted import FittedRisk, fit_risk, posterior_of, risk_results
from bayes_tail.study.plan import RiskPlan, Settings

Finished = tuple[FittedRisk, dict[str, Any]]  # with its entry in the results


def fit_risks(
    plans: Mapping[str, RiskPlan], settings: Settings, workers: Workers, *, with_curves: bool
) -> dict[str, Finished]:
    pieces: dict[str, tuple[RiskPlan, Posterior | None]] = {name: (plan, None) for name, plan in plans.items()}
    if settings.engine == "nuts":  # only this process imports PyMC, and nutpie uses every core
        for name, plan in tracked(plans.items(), "Sampling the risks"):
            with located(f"risk '{name}'"):
                pieces[name] = plan, posterior_of(plan, settings)
    # A calibration is long, and shares out its own work.
    apart = [name for name, plan in plans.items() if "calibration" in plan.analyses]
    shared = [name for name in plans if name not in apart]
    finish = functools.partial(_finish, settings, ONE_WORKER, with_curves)
    each = tracked(
        workers.local(len(shared)).map(finish, map(pieces.__getitem__, shared)), "Fitting the risks", len(shared)
    )
    finished = {name: (replace(x, workers=workers), entry) for name, (x, entry) in zip(shared, each, strict=True)}
    return finished | {name: _finish(settings, workers, with_curves, pieces[name]) for name in apart}


def _finish(
    settings: Settings, workers: Workers, with_curves: bool, piece: tuple[RiskPlan, Posterior | None]
) -> Finished:
    plan, posterior = piece
    with located(f"risk '{plan.risk.name}'"):
        fitted = fit_risk(plan, settings, workers, posterior)
        return fitted, risk_results(fitted, with_curves=with_curves)
