"""Tolerance statements, adverse events and the red-amber-green table."""

from __future__ import annotations

from bayes_tail.applications.tolerance.result import TestedEvent, TestedStatement, ToleranceResult
from bayes_tail.core.formatting import money, percent
from bayes_tail.report.document import Block, Heading, Section, Status, Table, Text
from bayes_tail.report.numbers import amounts_like, number, share, span, with_unit
from bayes_tail.study.results.study import StudyResults

_COLOURS: dict[str, str] = {"met": "green", "too close to call": "amber", "breached": "red"}


def summary(tolerance: ToleranceResult, results: StudyResults) -> list[Block]:
    rows = [[_wording(each), _verdict(each)] for each in tolerance.statements]
    rows += [[f"Event: {event.name}", _bearable(event)] for event in tolerance.events]
    rows += [[f"Indicator: {each.name}", Status(each.colour, each.colour)] for each in tolerance.indicators]
    return [Heading("Risk tolerance"), Table(["Test", "Outcome"], rows)]


def sections(tolerance: ToleranceResult, results: StudyResults) -> list[Section]:
    amounts = {"Available capital": tolerance.capital, "Planned earnings": tolerance.earnings}
    given = [f"{label}: {money(amount, results.unit, 7)}." for label, amount in amounts.items() if amount]
    blocks: list[Block] = [Text(" ".join(given))] if given else []
    if tolerance.statements:
        blocks += [Heading("Statements"), _statements(tolerance, results.unit)]
    if tolerance.events:
        blocks += [Heading("Adverse events"), _events(tolerance, results.unit)]
    if tolerance.indicators:
        blocks += [Heading("Indicators"), _indicators(tolerance)]
    return [Section("Risk tolerance", blocks)]


def red_flags(tolerance: ToleranceResult) -> list[str]:
    unmet = [each for each in tolerance.statements if each.verdict != "met"]
    return [
        *(f'The tolerance "{_wording(each)}" is {each.verdict}.' for each in unmet),
        *(
            f"The event '{each.name}' would cost more than the capital."
            for each in tolerance.events
            if each.intolerable
        ),
        *(f"The indicator '{each.name}' is red." for each in tolerance.indicators if each.colour == "red"),
    ]


def _wording(statement: TestedStatement) -> str:
    return f"Lose over {percent(statement.share)} of {statement.of} less often than {percent(statement.limit)}"


def _verdict(statement: TestedStatement) -> Status:
    return Status(statement.verdict, _COLOURS[statement.verdict])


def _bearable(event: TestedEvent) -> Status:
    return Status("intolerable", "red") if event.intolerable else Status("tolerable", "green")


def _statements(tolerance: ToleranceResult, unit: str) -> Table:
    amount = amounts_like(max(each.threshold for each in tolerance.statements))
    rows = [
        [
            _wording(each),
            share(each.probability),
            span(share(each.lower), share(each.upper)),
            *map(amount, (each.threshold, each.at_risk, each.headroom)),
            _verdict(each),
        ]
        for each in tolerance.statements
    ]
    columns = ["Statement", "Chance", "Simulation range", with_unit("Tolerated loss", unit), "At risk", "Headroom"]
    net = ", net of reinsurance and hedges" if tolerance.net_of_covers else ""
    caption = (
        f"Tested on {tolerance.draws:,} posterior predictive draws of {tolerance.outcome}, from "
        f"{', '.join(tolerance.risks)}{net}. At risk is the loss that is exceeded with just the permitted chance. "
        "The range is a 95% interval for Monte Carlo error alone."
    )
    return Table([*columns, "Verdict"], rows, caption)


def _events(tolerance: ToleranceResult, unit: str) -> Table:
    amount = amounts_like(tolerance.capital)
    rows = [
        [
            event.name,
            *map(amount, (event.loss, event.liquidity_cost, event.management_actions, event.net_loss)),
            _bearable(event),
        ]
        for event in tolerance.events
    ]
    columns = ["Event", with_unit("Loss", unit), "Liquidity cost", "Management actions", "Net loss", "Verdict"]
    return Table(columns, rows, "An event is intolerable when its net loss exceeds available capital.")


def _indicators(tolerance: ToleranceResult) -> Table:
    rows = [
        [
            each.name,
            *(number(value, 7) for value in (each.value, each.warning, each.intolerable)),
            "higher" if each.higher_is_worse else "lower",
            Status(each.colour, each.colour),
        ]
        for each in tolerance.indicators
    ]
    columns = ["Indicator", "Value", "Warning border", "Intolerable border", "Worse when", "Status"]
    return Table(columns, rows, "A value on a border takes the worse colour.")
