"""The risks of a study, shared out among this machine's cores."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import replace
from queue import SimpleQueue
from typing import Any

from bayes_tail.core.errors import located
from bayes_tail.core.parallel import ONE_WORKER, Workers
from bayes_tail.core.progress import tracked
from bayes_tail.inference.posterior import Posterior
from bayes_tail.study.fitted import FittedRisk, fit_risk, posterior_of, risk_results
from bayes_tail.study.plan import RiskPlan, Settings

Begun = tuple[RiskPlan, Posterior | None]
Finished = tuple[FittedRisk, dict[str, Any]]  # with its entry in the results


def fit_risks(
    plans: Mapping[str, RiskPlan], settings: Settings, workers: Workers, *, with_curves: bool
) -> dict[str, Finished]:
    # A calibration is long, and shares out its own work.
    apart = [name for name, plan in plans.items() if "calibration" in plan.analyses]
    shared = sorted((name for name in plans if name not in apart), key=lambda name: -_effort(plans[name]))
    ready: SimpleQueue[Begun | None] = SimpleQueue()
    finish = functools.partial(_finish, settings, ONE_WORKER, with_curves)
    outcomes = workers.local(len(shared)).map(finish, iter(ready.get, None))
    try:
        for name in tracked(shared, "Sampling the risks"):
            ready.put(_begin(settings, plans[name]))
    finally:
        ready.put(None)
    each = zip(shared, tracked(outcomes, "Working out the statements", len(shared)), strict=True)
    finished = {name: (replace(fitted, workers=workers), entry) for name, (fitted, entry) in each}
    return finished | {name: _finish(settings, workers, with_curves, (plans[name], None)) for name in apart}


def _begin(settings: Settings, plan: RiskPlan) -> Begun:
    """NUTS runs here, so that only one process imports PyMC. The others take up each posterior as it comes."""
    with located(f"risk '{plan.risk.name}'"):
        return plan, posterior_of(plan, settings) if settings.engine == "nuts" else None


def _effort(plan: RiskPlan) -> int:
    """A rough guess. The longest go first, so that the cores finish together."""
    return 10 * plan.risk.target.costly + len(plan.options.members)


def _finish(settings: Settings, workers: Workers, with_curves: bool, piece: Begun) -> Finished:
    plan, posterior = piece
    with located(f"risk '{plan.risk.name}'"):
        fitted = fit_risk(plan, settings, workers, posterior)
        return fitted, risk_results(fitted, with_curves=with_curves)
