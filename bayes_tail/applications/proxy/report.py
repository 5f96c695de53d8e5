"""The error that each proxy puts into capital, and where it fails."""

from __future__ import annotations

from typing import Any

from bayes_tail.applications.proxy.result import ProxyFailure, SpanningResult
from bayes_tail.core.formatting import figure, percent, with_money_unit
from bayes_tail.report.document import Block, Heading, Notes, Plot, Section, Table, Text
from bayes_tail.report.numbers import Amount, amounts_like, number, share, whole, with_unit
from bayes_tail.report.plots import BLUE, GREY, INK, RED, panel_drawing, plain_ticks, points
from bayes_tail.study.results.study import StudyResults

_FORMS = {"linear": "Linear", "separable": "Separable quadratic", "cross-terms": "With cross terms"}


def summary(proxy: SpanningResult, results: StudyResults) -> list[Block]:
    return [Heading("Proxy models"), _capital_table(proxy, results.unit)] if proxy.scenarios else []


def sections(proxy: SpanningResult, results: StudyResults) -> list[Section]:
    amount = _amounts(proxy)
    opening = f"Net assets in the base case are {with_money_unit(amount(proxy.net_assets), results.unit)}."
    if proxy.scenarios:
        opening += (
            f" Capital is the {percent(proxy.level)} point of the fall from there, over {proxy.scenarios:,} "
            "scenarios. A proxy replaces each item's value by a polynomial in the drivers, fitted to a few stresses."
        )
    blocks: list[Block] = [Text(opening)]
    if proxy.points:
        blocks.append(_scatter(proxy, proxy.points, results.unit))
    blocks += [Heading("Items"), _item_table(proxy, amount), Notes(_break_even(proxy))]
    if any(fit.failures for fit in proxy.fits.values()):
        largest = "For each proxy, its largest errors among the scenarios in the exact tail or in its own."
        blocks += [Heading("Where the proxies fail"), Text(largest)]
        blocks += [_failures(form, fit.failures, amount) for form, fit in proxy.fits.items() if fit.failures]
    return [Section("Proxy models", [*blocks, Heading("Drivers"), _driver_table(proxy)])]


def _amounts(proxy: SpanningResult) -> Amount:
    return amounts_like(proxy.exact_capital or proxy.fits["linear"].capital or proxy.net_assets)


def _capital_table(proxy: SpanningResult, unit: str) -> Table:
    amount = _amounts(proxy)
    exact = proxy.exact_capital
    columns = ["Model", with_unit(f"Capital at {percent(proxy.level)}", unit)]
    if exact is None:
        rows = [[_FORMS[form], amount(fit.capital)] for form, fit in proxy.fits.items()]
        return Table(columns, rows, "The heavy model has not valued the scenarios, so each proxy's error is unknown.")
    rows = [["Exact", amount(exact), "", "", "", ""]]
    for form, fit in proxy.fits.items():
        error = fit.spanning_error
        relative = share(round(error / exact, 5) + 0.0 if error is not None and exact > 0 else None, 2)
        rows.append([_FORMS[form], *map(amount, (fit.capital, error, fit.se)), relative, share(fit.tail_missed, 2)])
    caption = (
        "Spanning error is the proxy's capital less the exact capital on the same scenarios; below zero, the proxy "
        "asks for too little. Tail missed is the share of the truly worst scenarios that are not in the proxy's tail."
    )
    more = ["Spanning error", "Its Monte Carlo error", "Share of capital", "Tail missed"]
    return Table(columns + more, rows, caption, stressed=[0])


def _scatter(proxy: SpanningResult, losses: dict[str, list[float]], unit: str) -> Plot:
    exact = points(losses["exact"])
    capital = proxy.exact_capital

    def draw(panels: Any) -> None:
        for axes, (form, fit) in zip(panels, proxy.fits.items(), strict=True):
            estimate = points(losses[form])
            misplaced = (exact > capital) != (estimate > fit.capital)
            axes.sharey(panels[0])
            axes.axhline(0, color=INK, lw=0.8)
            axes.axvline(capital, color=GREY, lw=0.8, ls=":")
            axes.plot(exact[~misplaced], (estimate - exact)[~misplaced], "o", color=BLUE, ms=2, alpha=0.5)
            axes.plot(exact[misplaced], (estimate - exact)[misplaced], "x", color=RED, ms=3.5)
            axes.set(title=_FORMS[form], xlabel=with_unit("Exact loss", unit))
            axes.locator_params(axis="x", nbins=4)
            plain_ticks(axes.xaxis)
            plain_ticks(axes.yaxis)
        panels[0].set_ylabel("Proxy loss less exact loss")

    caption = (
        "A sample of the scenarios, with the tail over-represented. The dotted line is the exact capital. Crosses are "
        "scenarios that the proxy puts on the wrong side of its own capital."
    )
    return panel_drawing(draw, caption, columns=len(proxy.fits), height=3.2)


def _item_table(proxy: SpanningResult, amount: Amount) -> Table:
    exact = proxy.exact_capital is not None
    rows = []
    for name, item in proxy.items.items():
        fits = [fit.items[name] for fit in proxy.fits.values()]
        figures = (
            [item.capital, *(fit.spanning_error for fit in fits)] if exact else [fit.left_out_error for fit in fits]
        )
        rows.append([name, "liability" if item.is_liability else "asset", *map(amount, [item.value, *figures])])
    alone = ["Exact capital alone"] if exact else []
    columns = ["Item", "Side", "Base value", *alone, *(_FORMS[form] for form in proxy.fits)]
    if exact:
        return Table(columns, rows, "Under each proxy, the spanning error of the item on its own. These do not add up.")
    caption = "Under each proxy, the largest error at a stress that was left out of the fit; n/a if none can be spared."
    return Table(columns, rows, caption)


def _break_even(proxy: SpanningResult) -> list[str]:
    notes = []
    for name, item in proxy.items.items():
        if item.break_even_premium is not None:
            notes.append(f"{name}: the break-even premium is {figure(item.break_even_premium)} a year.")
        elif item.break_even_charge is not None:
            notes.append(f"{name}: the break-even charge is {percent(item.break_even_charge)} of the fund a year.")
        elif "break_even_charge" in item.model_fields_set:
            notes.append(f"{name}: no charge is enough to pay for the guarantee.")
    return notes


def _failures(form: str, failures: list[ProxyFailure], amount: Amount) -> Table:
    rows: list[list[str]] = [
        ["Exact loss", *(amount(failure.exact_loss) for failure in failures)],
        ["Proxy loss", *(amount(failure.proxy_loss) for failure in failures)],
        ["Item most at fault", *(failure.item for failure in failures)],
    ]
    rows += [[name, *(number(failure.drivers[name], 3) for failure in failures)] for name in failures[0].drivers]
    columns = [_FORMS[form], *(f"Scenario {whole(failure.scenario)}" for failure in failures)]
    return Table(columns, rows, stressed=[0, 1])


def _driver_table(proxy: SpanningResult) -> Table:
    if not proxy.drivers:
        rows = [[name, number(value)] for name, value in proxy.base.items()]
        return Table(["Driver", "Base"], rows, "The base case is the first row of the table of stresses.")
    rows = [
        [
            name,
            *map(number, (driver.low, driver.base, driver.high)),
            f"predictive of '{driver.risk}'" if driver.risk else "shifted lognormal",
        ]
        for name, driver in proxy.drivers.items()
    ]
    return Table(["Driver", "Low", "Base", "High", "Distribution"], rows, _correlations(proxy))


def _correlations(proxy: SpanningResult) -> str:
    if proxy.correlations is None:
        return ""
    pairs = "; ".join(f"{' and '.join(pair.between)} {figure(pair.value)}" for pair in proxy.correlations)
    if not pairs:
        return "The drivers are independent."
    return f"A Gaussian copula joins the drivers' values: {pairs}. Any other pair is independent."
