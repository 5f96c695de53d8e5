"""The CTE of a hedged guarantee, by each method, with the check on the proxy's tail."""

from __future__ import annotations

from typing import Any

from bayes_tail.applications.nested.result import (
    AnyMarketSettings,
    GarchSettings,
    HedgingResult,
    MarketFromRisk,
    MethodResult,
    QuadratureResult,
    TailCheck,
)
from bayes_tail.core.formatting import figure, percent, with_money_unit
from bayes_tail.report.document import Block, Heading, Headline, Plot, Section, Table, Text
from bayes_tail.report.numbers import amounts_like, whole, with_unit
from bayes_tail.report.plots import BLUE, GREY, INK, ORANGE, panel_drawing, plain_ticks
from bayes_tail.study.results.study import StudyResults

_METHODS = {
    "plain": "Plain nesting",
    "importance": "Importance allocation",
    "control-variate": "Importance allocation with a control variate",
}


def summary(nested: HedgingResult, results: StudyResults) -> list[Block]:
    amount = amounts_like(nested.cte)
    label = f"{_measure(nested)} of the hedged {nested.contract.kind} guarantee, over its whole term"
    claim = (
        f"The mean of the worst {percent(1 - nested.level)} of outcomes for the cost of the opening hedge plus the "
        "discounted hedging errors."
    )
    footnote = f"{_METHODS[nested.headline]}. Standard error {amount(nested.se)}."
    return [Headline(label, with_money_unit(amount(nested.cte), results.unit), claim, footnote)]


def sections(nested: HedgingResult, results: StudyResults) -> list[Section]:
    blocks: list[Block] = [Text(_setting(nested)), _estimates(nested, results.unit)]
    if exact := nested.exact:
        blocks.append(Text(f"The exact opening value is {figure(exact.value)}, and its delta {figure(exact.delta)}."))
    ranked = nested.methods[nested.headline] if nested.headline != "plain" else None
    blocks.append(_plots(nested, ranked, results.unit))
    if ranked and ranked.tail_check:
        blocks += [Heading("Does the proxy's tail hold the true tail?"), Text(_tail_check(nested, ranked.tail_check))]
    return [Section("Nested simulation", blocks)]


def _measure(nested: HedgingResult) -> str:
    return f"CTE{100 * nested.level:g}"


def _setting(nested: HedgingResult) -> str:
    contract = nested.contract
    renewal = f", renewed after {contract.renewal}" if contract.renewal else ""
    lapses = "dynamic lapse" if contract.lapse else "no lapses"
    return (
        f"A fund of {figure(contract.fund, 7)} is guaranteed {figure(contract.guarantee, 7)} after "
        f"{contract.months} months{renewal}, with {lapses}, at a risk-free rate of {percent(contract.rate)} a "
        f"month. It is delta-hedged monthly, with no charges and no dealing costs. {_market(nested.market)} "
        f"There are {nested.outer:,} outer scenarios, and a budget of {nested.budget:,} inner paths for each "
        "hedge date."
    )


def _market(market: AnyMarketSettings) -> str:
    if isinstance(market, MarketFromRisk):
        return (
            f"Each scenario takes one of {market.draws:,} posterior draws of '{market.risk}' as its market, and "
            "the hedger is taken to know that draw."
        )
    if isinstance(market, GarchSettings):
        given = {"mean": market.mean, "omega": market.omega, "alpha": market.alpha, "beta": market.beta}
        parameters = ", ".join(f"{name} {figure(value)}" for name, value in given.items())
        return f"The market is GARCH, with these monthly parameters taken as known: {parameters}."
    regimes = [
        f"mean {percent(mean)}, volatility {percent(volatility)} and a {percent(1 - row[k])} chance of leaving"
        for k, (mean, volatility, row) in enumerate(
            zip(market.means, market.volatilities, market.transition, strict=True)
        )
    ]
    return f"The market is regime-switching, with these monthly parameters taken as known: {'; '.join(regimes)}."


def _estimates(nested: HedgingResult, unit: str) -> Table:
    amount = amounts_like(nested.cte)
    rows: list[list[str]] = [
        [
            _METHODS[method],
            *map(amount, (found.cte, found.se, found.inner_bias, found.value_at_risk)),
            whole(found.valued),
            whole(found.spent // found.valued),
        ]
        for method, found in nested.methods.items()
    ]
    caption = "Inner bias is how far noise in the deltas is estimated to raise the CTE; a large one is understated."
    if "control-variate" in nested.methods:
        caption += " It is taken off only with the control variate, which also draws on ten times as many scenarios."
    if reference := nested.reference:
        rows.append(["Quadrature", amount(reference.cte), "", "", amount(reference.value_at_risk), "", ""])
        caption += f" Quadrature hedges the same {nested.outer:,} scenarios with no inner noise."
    columns = ["Method", with_unit(_measure(nested), unit), "Standard error", "Inner bias", "Value at risk"]
    stressed = [list(nested.methods).index(nested.headline)]
    return Table([*columns, "Scenarios valued", "Inner paths each"], rows, caption, stressed)


def _plots(nested: HedgingResult, ranked: MethodResult | None, unit: str) -> Plot:
    curves: list[tuple[MethodResult | QuadratureResult | None, str, dict[str, object]]] = [
        (nested.methods.get("plain"), _METHODS["plain"], {"color": ORANGE}),
        (ranked, _METHODS["importance"], {"color": BLUE}),
        (nested.reference, "Quadrature", {"color": INK, "ls": "--", "lw": 1}),
    ]

    def draw(panels: Any) -> None:
        tail = panels[0]
        for found, label, style in curves:
            if found:
                tail.plot(found.curve.probability, found.curve.loss, label=label, **style)
        tail.set(xscale="log", xlabel="Share of scenarios as bad", ylabel=with_unit("Loss", unit), title="The tail")
        tail.invert_xaxis()
        plain_ticks(tail.xaxis, as_percent=True)
        plain_ticks(tail.yaxis)
        tail.legend()
        if ranked and ranked.points:
            scatter = panels[1]
            scatter.plot(ranked.points.proxy, ranked.points.loss, "o", color=BLUE, ms=2.5, alpha=0.6)
            scatter.axhline(ranked.curve.loss[-1], color=GREY, lw=0.8, ls=":")
            scatter.set(xlabel="Loss under the Black-Scholes proxy", ylabel="Nested loss", title="The scenarios valued")
            plain_ticks(scatter.xaxis)
            plain_ticks(scatter.yaxis)

    caption = "The losses that the CTE averages."
    if ranked:
        caption += (
            " On the right, the tail lies above the dotted line. Points above it at the far left mean that "
            "inner noise is large, or that the proxy leaves some of the tail out. The check below allows for noise."
        )
    return panel_drawing(draw, caption, columns=2 if ranked else 1, height=3.3)


def _tail_check(nested: HedgingResult, check: TailCheck) -> str:
    text = f"The proxy chose the worst {check.chosen:,} of {nested.outer:,} scenarios"
    text += f", and the check widened that to {check.valued:,}. " if check.valued > check.chosen else ". "
    text += (
        f"Of the {figure(nested.outer * (1 - nested.level), 7)} scenarios in the tail, an estimated "
        f"{check.expected_missed:.1f} lie outside those valued."
    )
    if check.true_tail_held is not None:
        text += f" Quadrature shows that they hold {percent(check.true_tail_held)} of the true tail."
    return text
