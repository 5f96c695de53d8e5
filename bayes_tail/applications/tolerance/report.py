"""Tolerance statements, adverse events and the red-amber-green table."""

from __future__ import annotations

from bayes_tail.core.formatting import money, percent
from bayes_tail.report.document import Block, Entry, Heading, Section, Table, Text
from bayes_tail.report.numbers import Status, amounts_like, number, share, span, with_unit

_COLOURS: dict[str, str] = {"met": "green", "too close to call": "amber", "breached": "red"}


def summary_blocks(results: Entry) -> list[Block]:
    tolerance = results.get("tolerance")
    if not tolerance:
        return []
    rows = [[_wording(each), _verdict(each)] for each in tolerance["statements"]]
    rows += [[f"Event: {event['name']}", _bearable(event)] for event in tolerance["events"]]
    rows += [[f"Indicator: {each['name']}", Status(each["colour"], each["colour"])] for each in tolerance["indicators"]]
    return [Heading("Risk tolerance"), Table(["Test", "Outcome"], rows)]


def study_sections(results: Entry) -> list[Section]:
    tolerance = results.get("tolerance")
    if not tolerance:
        return []
    labels = {"capital": "Available capital", "earnings": "Planned earnings"}
    given = [
        f"{label}: {money(tolerance[key], results['unit'], 7)}." for key, label in labels.items() if tolerance[key]
    ]
    blocks: list[Block] = [Text(" ".join(given))] if given else []
    if tolerance["statements"]:
        blocks += [Heading("Statements"), _statements(tolerance, results["unit"])]
    if tolerance["events"]:
        blocks += [Heading("Adverse events"), _events(tolerance, results["unit"])]
    if tolerance["indicators"]:
        blocks += [Heading("Indicators"), _indicators(tolerance)]
    return [Section("Risk tolerance", blocks)]


def red_flags(results: Entry) -> list[str]:
    statements, events, indicators = (
        results.get("tolerance", {}).get(key, []) for key in ("statements", "events", "indicators")
    )
    return [
        *(f'The tolerance "{_wording(each)}" is {each["verdict"]}.' for each in statements if each["verdict"] != "met"),
        *(f"The event '{each['name']}' would cost more than the capital." for each in events if each["intolerable"]),
        *(f"The indicator '{each['name']}' is red." for each in indicators if each["colour"] == "red"),
    ]


def _wording(statement: Entry) -> str:
    return f"Lose over {percent(statement['share'])} of {statement['of']} less often than {percent(statement['limit'])}"


def _verdict(statement: Entry) -> Status:
    return Status(statement["verdict"], _COLOURS[statement["verdict"]])


def _bearable(event: Entry) -> Status:
    return Status("intolerable", "red") if event["intolerable"] else Status("tolerable", "green")


def _statements(tolerance: Entry, unit: str) -> Table:
    amount = amounts_like(max(each["threshold"] for each in tolerance["statements"]))
    rows = [
        [
            _wording(each),
            share(each["probability"]),
            span(share(each["lower"]), share(each["upper"])),
            *(amount(each[key]) for key in ("threshold", "at_risk", "headroom")),
            _verdict(each),
        ]
        for each in tolerance["statements"]
    ]
    columns = ["Statement", "Chance", "Simulation range", with_unit("Tolerated loss", unit), "At risk", "Headroom"]
    net = ", net of reinsurance and hedges" * tolerance.get("net_of_covers", False)
    caption = (
        f"Tested on {tolerance['draws']:,} posterior predictive draws of {tolerance['outcome']}, from "
        f"{', '.join(tolerance['risks'])}{net}. At risk is the loss that is passed with just the permitted chance. "
        "The range is a 95% interval for Monte Carlo error alone."
    )
    return Table([*columns, "Verdict"], rows, caption)


def _events(tolerance: Entry, unit: str) -> Table:
    amount, keys = amounts_like(tolerance["capital"]), ("loss", "liquidity_cost", "management_actions", "net_loss")
    rows = [[event["name"], *(amount(event[key]) for key in keys), _bearable(event)] for event in tolerance["events"]]
    columns = ["Event", with_unit("Loss", unit), "Liquidity cost", "Management actions", "Net loss", "Verdict"]
    return Table(columns, rows, "An event is intolerable when its net loss exceeds available capital.")


def _indicators(tolerance: Entry) -> Table:
    rows = [
        [
            each["name"],
            *(number(each[key], 7) for key in ("value", "warning", "intolerable")),
            "higher" if each["higher_is_worse"] else "lower",
            Status(each["colour"], each["colour"]),
        ]
        for each in tolerance["indicators"]
    ]
    columns = ["Indicator", "Value", "Warning border", "Intolerable border", "Worse when", "Status"]
    return Table(columns, rows, "A value on a border takes the worse colour.")
