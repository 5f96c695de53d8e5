"""The risks of a study, shared out among this machine's cores."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import replace
from queue import SimpleQueue
from typing import NamedTuple

from bayes_tail.core.errors import located
from bayes_tail.core.parallel import ONE_WORKER, Workers
from bayes_tail.core.progress import tracked
from bayes_tail.inference.posterior import Posterior
from bayes_tail.risks.protocols import DrawsItself
from bayes_tail.study.analyses.entry import risk_result
from bayes_tail.study.fitted import FittedRisk, assessed, posterior_of
from bayes_tail.study.plan import RiskPlan
from bayes_tail.study.results.risk import RiskResult
from bayes_tail.study.settings import Settings

_EFFORT_IF_COSTLY = 10  # in members of a robustness set


class Begun(NamedTuple):
    plan: RiskPlan
    posterior: Posterior | None = None


class Finished(NamedTuple):
    fitted: FittedRisk
    result: RiskResult


def fit_risks(
    plans: Mapping[str, RiskPlan], settings: Settings, workers: Workers, *, with_curves: bool
) -> dict[str, Finished]:
    apart = [name for name, plan in plans.items() if plan.uses_workers]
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
    finished = {name: Finished(replace(fitted, workers=workers), result) for name, (fitted, result) in each}
    return finished | {name: _finish(settings, workers, with_curves, Begun(plans[name])) for name in apart}


def _begin(settings: Settings, plan: RiskPlan) -> Begun:
    """What may need PyMC is sampled here, so that one process imports it. The others take up each posterior."""
    if settings.engine != "nuts" and not isinstance(plan.risk.target, DrawsItself):
        return Begun(plan)
    with located(f"risk '{plan.risk.name}'"):
        return Begun(plan, posterior_of(plan.risk, settings))


def _effort(plan: RiskPlan) -> int:
    """A rough guess. The longest go first, so that the cores finish together."""
    return len(plan.options.members) + (_EFFORT_IF_COSTLY if plan.risk.target.costly else 0)


def _finish(settings: Settings, workers: Workers, with_curves: bool, begun: Begun) -> Finished:
    plan = begun.plan
    with located(f"risk '{plan.risk.name}'"):
        fitted = assessed(begun.posterior or posterior_of(plan.risk, settings), plan.options, settings, workers)
        return Finished(fitted, risk_result(fitted, plan.steps, with_curves=with_curves))
