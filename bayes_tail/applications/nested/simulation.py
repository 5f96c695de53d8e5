"""The conditional tail expectation of a hedged guarantee."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from bayes_tail.applications.nested.coverage import TOLERATED_SHARE, expected_misses, widened_count
from bayes_tail.applications.nested.guarantee import Guarantee
from bayes_tail.applications.nested.inner import InnerSimulation
from bayes_tail.applications.nested.markets import Market
from bayes_tail.applications.nested.quadrature import QuadratureHedge
from bayes_tail.applications.nested.ranking import BlackScholesHedge
from bayes_tail.applications.nested.result import CteEstimate, TailCheck
from bayes_tail.applications.nested.scenarios import outer_scenarios
from bayes_tail.applications.tail import require_tail, tail_size, tail_terms, value_at_risk
from bayes_tail.core.display import Showable, Shown
from bayes_tail.core.errors import InputError, Notice, suggestion
from bayes_tail.core.formatting import figure, percent
from bayes_tail.core.parallel import Workers
from bayes_tail.core.progress import task
from bayes_tail.core.records import Json
from bayes_tail.core.schema import checked
from bayes_tail.core.seeds import DEFAULT_SEED
from bayes_tail.numerics.backend import Array

Method = Literal["plain", "importance", "control-variate"]
METHODS: tuple[Method, ...] = ("plain", "importance", "control-variate")

FEWEST_INNER = 20
_MARGIN = 0.05
_PROXY_SCENARIOS_PER_OUTER = 10


@dataclass(frozen=True, eq=False, repr=False)
class NestedResult(Shown):
    """Amounts are present values in the unit of the fund, and include the cost of the opening hedge.

    Attributes
    ----------
    cte, standard_error, value_at_risk
        The standard error covers outer and inner sampling noise, but not `inner_bias`.
    inner_bias
        How far inner noise is estimated to push the CTE up, from the change when the inner paths are halved.
        The control-variate method takes it off `cte`; the others leave it in.
    spent
        Inner paths used for each hedge date, over all scenarios.
    losses, proxy_losses
        One for each outer scenario. A loss is NaN where the scenario was not valued.
    """

    method: str
    level: float
    cte: float
    standard_error: float
    value_at_risk: float
    inner_bias: float
    spent: int
    tail_check: TailCheck | None
    losses: Array
    proxy_losses: Array | None
    notices: tuple[Notice, ...] = ()

    def to_dict(self) -> Json:
        return self._result.to_dict()

    @property
    def _result(self) -> CteEstimate:
        return CteEstimate(
            cte=self.cte,
            se=self.standard_error,
            value_at_risk=self.value_at_risk,
            inner_bias=self.inner_bias,
            valued=int(np.isfinite(self.losses).sum()),
            spent=self.spent,
            tail_check=self.tail_check,
            warnings=list(self.notices),
        )

    def _shown(self) -> list[Showable]:
        heading = (
            f"CTE at {percent(self.level)}: {figure(self.cte)} (standard error {figure(self.standard_error, 2)}). "
            f"The value at risk is {figure(self.value_at_risk)}. Method: {self.method}."
        )
        return [heading, *self.notices]


def nested_cte(
    contract: Guarantee,
    market: Market,
    *,
    level: float = 0.95,
    outer: int = 5000,
    budget: int = 200_000,
    method: Method = "importance",
    share: float | None = None,
    seed: int = DEFAULT_SEED,
    workers: Workers | None = None,
) -> NestedResult:
    """The mean of the worst losses on a guarantee that is delta-hedged monthly.

    The loss is the opening hedge plus the discounted hedging errors. Each delta comes from an inner, risk-neutral
    simulation.

    Parameters
    ----------
    level
        0.95 gives CTE95, the mean of the worst 5%.
    outer
        The number of real-world scenarios.
    budget
        Inner paths for each hedge date, over all scenarios: plain nesting gives each ``budget / outer``.
    method
        ``"plain"`` values every scenario. ``"importance"`` ranks them by a Black-Scholes proxy and spends the budget
        on the worst. ``"control-variate"`` does that, then corrects the outer sampling error by running the proxy
        alone on ten times as many scenarios, and takes off the inner bias.
    share
        The share of scenarios valued at first; ``1 - level + 0.05`` by default. It is widened if the proxy's tail
        does not hold the true one.
    workers
        Threads (every core by default), or a Dask cluster. The result does not depend on them.

    Examples
    --------
    >>> from bayes_tail.applications.nested.markets import GarchMarket
    >>> market = GarchMarket(mean=0.004, omega=0.0002, alpha=0.1, beta=0.8)
    >>> result = nested_cte(Guarantee(fund=1000, months=12, rate=0.002), market, outer=2000, budget=40_000)
    >>> 80 < result.cte < 120 and result.standard_error < 5
    True
    """
    outer, budget = checked(int, outer, "outer"), checked(int, budget, "budget")
    valued = scenarios_to_value(method, level, outer, budget, share)
    inner = InnerSimulation(contract, market, seed, workers or Workers(None))
    proxy = pooled = check = None
    if method == "plain":
        chosen = np.arange(outer)
        paths_per_half = budget // outer // 2
        spent = 2 * paths_per_half * outer
        halves = inner.half_losses(chosen, paths_per_half, "plain")
    else:
        count = outer * (_PROXY_SCENARIOS_PER_OUTER if method == "control-variate" else 1)
        pooled = _hedged_losses(BlackScholesHedge(contract, market), contract, market, count, seed)
        proxy = pooled[:outer].copy()
        chosen, halves, spent, check = _allocate(inner, proxy, valued, budget, tail_size(outer, level))

    def among_all(estimates: Array, otherwise: float = -np.inf) -> Array:
        losses = np.full(outer, otherwise)
        losses[chosen] = estimates
        return losses

    losses = among_all(halves.mean(axis=1))
    terms = tail_terms(losses, level)
    cte = float(terms.mean())
    threshold = value_at_risk(losses, level)
    variance = float(terms.var(ddof=1)) / outer
    bias = max(float(np.mean([tail_terms(among_all(half), level).mean() for half in halves.T]) - cte), 0.0)
    if pooled is not None and len(pooled) > outer:
        # With most of the outer error gone, the inner bias would be the larger error if it were left in.
        controlled, variance = _controlled(terms, pooled, level)
        cte = controlled - bias
        threshold += value_at_risk(pooled, level) - value_at_risk(pooled[:outer], level)
    error = math.sqrt(variance)
    notices = _bias_notices(method, bias, error) + _widening_notices(check, outer, spent / budget)
    valued_losses = among_all(losses[chosen], np.nan)
    return NestedResult(method, level, cte, error, threshold, bias, spent, check, valued_losses, proxy, notices)


def scenarios_to_value(method: str, level: float, outer: int, budget: int, share: float | None = None) -> int:
    """How many scenarios get inner paths at first. Refuses a design that is too small for the tail."""
    if method not in METHODS:
        raise InputError(f"unknown method '{method}'. {suggestion(str(method), METHODS)}")
    require_tail(outer, level, "outer scenarios")
    if share is not None and not round(1 - level, 9) <= share <= 1:
        raise InputError(f"share is {share:g}, but must be from the tail's own share, {1 - level:.4g}, up to 1.")
    share = 1 - level + _MARGIN if share is None else share
    with_its_border = math.floor(tail_size(outer, level)) + 1  # the tail, and the value at risk just below it
    valued = outer if method == "plain" else max(math.ceil(round(outer * share, 6)), with_its_border)
    if budget < FEWEST_INNER * valued:
        raise InputError(
            f"a budget of {budget:,} is too small for the tail: the {method} method values {valued:,} scenarios, and "
            f"each needs at least {FEWEST_INNER} inner paths. Raise budget to {FEWEST_INNER * valued:,} or more, or "
            "lower outer."
        )
    return valued


def reference_losses(contract: Guarantee, market: Market, outer: int, seed: int = DEFAULT_SEED) -> Array | None:
    """The losses in the same outer scenarios with no inner noise, where fixed regimes allow quadrature."""
    hedge = QuadratureHedge.where_accurate(contract, market)
    return None if hedge is None else _hedged_losses(hedge, contract, market, outer, seed)


def _hedged_losses(
    hedge: BlackScholesHedge | QuadratureHedge, contract: Guarantee, market: Market, count: int, seed: int
) -> Array:
    losses = np.empty(count)
    with task("Outer scenarios", count) as advance:
        for block in outer_scenarios(contract, market, count, seed):
            losses[block.first : block.first + len(block)] = block.losses(hedge.deltas(block))
            advance(len(block))
    return losses


def _allocate(
    inner: InnerSimulation, proxy: Array, at_first: int, budget: int, tail: float
) -> tuple[NDArray[np.int64], Array, int, TailCheck]:
    """Half the budget values the proxy's tail. The other half pays for any widening, and then for more paths."""
    ranking = np.argsort(-proxy, kind="stable")
    first_paths = budget // at_first // 4
    halves = inner.half_losses(ranking[:at_first], first_paths, "first")
    while (misses := expected_misses(proxy[ranking], halves, tail))[0] > TOLERATED_SHARE * tail:
        added = ranking[len(halves) : widened_count(len(halves), misses, tail)]
        halves = np.concatenate([halves, inner.half_losses(added, first_paths, "first")])
    chosen = ranking[: len(halves)]
    more_paths = max(budget // len(chosen) // 2 - first_paths, 0)
    if more_paths:
        more = inner.half_losses(chosen, more_paths, "second")
        halves = (first_paths * halves + more_paths * more) / (first_paths + more_paths)
    spent = 2 * (first_paths + more_paths) * len(chosen)
    return chosen, halves, spent, TailCheck(chosen=at_first, valued=len(chosen), expected_missed=misses[0])


def _controlled(terms: Array, pooled_proxy: Array, level: float) -> tuple[float, float]:
    """The CTE and its variance, after regression on the proxy's own sampling error.

    The estimate is mean(T) - b (mean(C) - mean(P)). T are the tail terms of the nested losses, C those of the proxy on
    the same scenarios, P those of the proxy on all its scenarios, and b = cov(T, C) / var(C).
    """
    outer = len(terms)
    control = tail_terms(pooled_proxy[:outer], level)
    covariance = np.cov(terms, control)
    slope = covariance[0, 1] / covariance[1, 1] if covariance[1, 1] > 0 else 0.0
    pooled = tail_terms(pooled_proxy, level)
    variance = (terms - slope * control).var(ddof=2) / outer + slope**2 * pooled.var(ddof=1) / len(pooled)
    return float(terms.mean() - slope * (control.mean() - pooled.mean())), float(variance)


def _bias_notices(method: str, bias: float, error: float) -> tuple[Notice, ...]:
    corrected = method == "control-variate"
    if bias <= error * (4 if corrected else 1):
        return ()
    effect = "was corrected for, but only roughly, as it raised" if corrected else "raises"
    message = (
        f"Noise in the inner simulation {effect} the {method} CTE by about {bias:,.2f}, more than its standard error "
        f"of {error:,.2f}. A larger budget would lower the noise."
    )
    return (Notice("inner-bias", message),)


def _widening_notices(check: TailCheck | None, outer: int, budget_used: float) -> tuple[Notice, ...]:
    if check is None or check.valued == check.chosen:
        return ()
    message = (
        f"The proxy's worst {check.chosen:,} scenarios were unlikely to hold the whole tail, so {check.valued:,} of "
        f"the {outer:,} were valued."
    )
    if budget_used > 1:
        message += f" That took {budget_used:.2f} times the budget."
    return (Notice("tail-widened", message),)
