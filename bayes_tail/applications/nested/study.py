"""The [nested] table: the CTE of a hedged guarantee."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from bayes_tail.applications.nested import report
from bayes_tail.applications.nested.fitted import fitted_market, require_market
from bayes_tail.applications.nested.guarantee import Guarantee
from bayes_tail.applications.nested.markets import GarchMarket, Market, RegimeSwitchingMarket
from bayes_tail.applications.nested.result import (
    AnyMarketSettings,
    ContractSettings,
    HedgingResult,
    MethodResult,
    OpeningValue,
    QuadratureResult,
    RankedPoints,
    TailCurve,
)
from bayes_tail.applications.study_inputs import named_risk
from bayes_tail.applications.tail import value_at_risk
from bayes_tail.core.errors import InputError, located, suggestion
from bayes_tail.core.schema import Keys, checked
from bayes_tail.numerics.backend import Array
from bayes_tail.numerics.empirical import sample_cte
from bayes_tail.report.application import Application
from bayes_tail.study.plan import Study
from bayes_tail.study.run import StudyRun

if TYPE_CHECKING:
    from bayes_tail.applications.nested.simulation import NestedResult


_POINTS_KEPT = 500


class RegimeKeys(Keys):
    model: str
    means: list[float]
    volatilities: list[float]
    transition: list[list[float]]
    start: list[float] | None = None


class GarchKeys(Keys):
    model: str
    mean: float
    omega: float
    alpha: float
    beta: float
    variance: float | None = None


class FittedMarket(Keys):
    risk: str


class NestedKeys(Keys):
    contract: Guarantee
    market: dict[str, object]
    level: float = 0.95
    outer: int = Field(5000, le=10_000_000)
    budget: int = 200_000
    share: float | None = None
    methods: list[Literal["plain", "importance", "control-variate"]] = Field(["importance"], min_length=1)


_MARKETS: dict[str, tuple[type[Keys], type[Market]]] = {
    RegimeSwitchingMarket.name: (RegimeKeys, RegimeSwitchingMarket),
    GarchMarket.name: (GarchKeys, GarchMarket),
}


@dataclass(frozen=True, eq=False)
class NestedPlan:
    keys: NestedKeys
    market: Market | FittedMarket


def parse(table: object, study: Study) -> NestedPlan:
    from bayes_tail.applications.nested.simulation import scenarios_to_value

    given = NestedKeys.parse(table, "nested")
    with located("nested"):
        for method in given.methods:
            scenarios_to_value(method, given.level, given.outer, given.budget, given.share)
    if "risk" not in given.market:
        return NestedPlan(given, _fixed_market(given.market))
    fitted = FittedMarket.parse(given.market, "nested.market")
    with located("nested.market.risk"):
        require_market(named_risk(study, fitted.risk))
    return NestedPlan(given, fitted)


def _fixed_market(table: Mapping[str, object]) -> Market:
    model = table.get("model")
    if not isinstance(model, str) or model not in _MARKETS:
        cause = "name a model, or a fitted risk with the key risk" if model is None else f"unknown model '{model}'"
        raise InputError(f"nested.market: {cause}. {suggestion(str(model or ''), _MARKETS)}")
    keys, market = _MARKETS[model]
    parameters = keys.parse(table, "nested.market").model_dump(exclude={"model"})
    with located("nested.market"):
        return market(**parameters)


def run(plan: NestedPlan, run: StudyRun) -> HedgingResult:
    from bayes_tail.applications.nested.exact import exact_guarantee_value, has_exact_value
    from bayes_tail.applications.nested.simulation import METHODS, nested_cte, reference_losses

    keys = plan.keys
    contract = keys.contract
    seed = run.seed("nested")
    with located("nested.market"):
        market = plan.market
        if isinstance(market, FittedMarket):
            market = fitted_market(run.risks[market.risk].posterior)
    design = keys.model_dump(include={"level", "outer", "budget", "share"})
    results = {
        method: nested_cte(contract, market, method=method, seed=seed, workers=run.workers, **design)
        for method in METHODS
        if method in keys.methods
    }
    reference = reference_losses(contract, market, keys.outer, seed)
    headline = list(results)[-1]
    run.notices += results[headline].notices
    quadrature = opening = None
    if reference is not None:
        cte = float(sample_cte(reference, keys.level))
        curve = _curve(reference, keys.level, keys.outer)
        quadrature = QuadratureResult(cte=cte, value_at_risk=value_at_risk(reference, keys.level), curve=curve)
    if isinstance(market, RegimeSwitchingMarket) and has_exact_value(contract, market):
        value, delta = exact_guarantee_value(contract, market)
        opening = OpeningValue(value=value, delta=delta)
    return HedgingResult(
        **design,
        contract=ContractSettings.model_validate(
            contract.model_dump() | {"kind": contract.kind, "guarantee": contract.amount}
        ),
        market=checked(AnyMarketSettings, {"model": market.name, "draws": market.draws} | keys.market, "nested.market"),
        headline=headline,
        cte=results[headline].cte,
        se=results[headline].standard_error,
        methods={method: _method_result(result, reference) for method, result in results.items()},
        reference=quadrature,
        exact=opening,
    )


def _method_result(result: NestedResult, reference: Array | None) -> MethodResult:
    valued = np.isfinite(result.losses)
    estimate = result._result
    check = estimate.tail_check
    points = None
    if result.proxy_losses is not None:
        shown = np.flatnonzero(valued)[:_POINTS_KEPT]
        points = RankedPoints(proxy=result.proxy_losses[shown].tolist(), loss=result.losses[shown].tolist())
    if check and reference is not None and (in_tail := reference > value_at_risk(reference, result.level)).any():
        check = check.model_copy(update={"true_tail_held": float(valued[in_tail].mean())})
        estimate = estimate.model_copy(update={"tail_check": check})
    curve = _curve(result.losses[valued], result.level, len(valued))
    return MethodResult(**dict(estimate), curve=curve, points=points)


def _curve(worst: Array, level: float, outer: int) -> TailCurve:
    """The loss at a few ranks within the tail."""
    ranks = np.unique(np.geomspace(1, outer * (1 - level), 50).round().astype(int))
    return TailCurve(probability=(ranks / outer).tolist(), loss=np.sort(worst)[-ranks].tolist())


APPLICATION = Application(
    parse=parse, run=run, result_type=HedgingResult, summary=report.summary, sections=report.sections
)
