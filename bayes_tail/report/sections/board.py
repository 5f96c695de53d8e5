"""Page one, for a board: the figure, what it rests on, its range, what moves it, and the red flags. No symbols."""

from __future__ import annotations

from bayes_tail.capital.statements.wording import listing
from bayes_tail.core.formatting import figure, money
from bayes_tail.report.document import Block, Entry, Heading, Headline, Notes, Section, Table, Text
from bayes_tail.report.numbers import basis_of, credible_statement, number, override_of, span, with_unit
from bayes_tail.study import parts

# By the number of the statement. `{next}` is the loss in question, and `{odds}` reads "1 in 200".
_CLAIMS = {
    ("G",): "If the stated model is exactly right, there is a {odds} chance that {next} is more than this.",
    ("1", "4"): "If the best fit to the data is exactly right, there is a {odds} chance that {next} is more than this. "
    "It makes no allowance for error in that fit.",
    ("2", "3", "6"): "This is an estimate of the amount that {next} passes with a {odds} chance. It is right on "
    "average, which does not mean that it is passed only that rarely.",
    ("8", "9"): "A figure set in this way is passed by {next} no more than about {odds} times, whatever the true "
    "level and spread of the losses.",
    ("10",): "On the evidence in this study, and allowing for how little of it there is, there is a {odds} chance that "
    "{next} is more than this.",
}
_SCOPES = {"A": " It takes the chosen model to be the right one.", "R": " It allows for several possible models."}
_NEXT = {
    "one year": "next year's loss",
    "total of a year": "next year's total loss",
    "worst of a year": "next year's worst single loss",
    "one observation": "the next single loss",
}
_MISFITS = (
    "posterior-check",
    "poor-fit",
    "overdispersed",
    "clustering-remains",
    "copula-fit",
    "trend-as-dependence",
    "backtest-failed",
)
_MISREADINGS = (
    "possible-subtotals",
    "possible-percents",
    "looks-like-levels",
    "wrong-side",
    "threshold-before-data",
    "dates-disagree",
    "repeated-years",
    "sorted-series",
)
_RED_FLAGS = {
    ("not-converged",): "The calculation did not settle, so none of these figures should be relied on",
    _MISREADINGS: "The data may have been misread, so check the warnings first",
    ("not-annual", "total-not-annual", "total-of-maxima"): "The figure is not for a whole year's loss",
    ("no-data", "judgement-alone"): "Part of the answer rests on judgement alone, with no data",
    ("extrapolation",): "The history is much shorter than the rarity of the event, so the figure leans on the model",
    ("passed-before",): "A figure has been passed in the past more often than it should have been",
    _MISFITS: "The model does not match the past well",
    ("looks-capped", "bounded-categories"): "The data or the model stop at a limit that real losses may pass",
    ("prior-check", "expert-conflict"): "The judgements and the data disagree",
    ("dissent",): "Not every expert agreed with the answer that was used",
    ("record-mismatch", "workshop-open"): "The experts' answers are not those of a closed workshop",
    ("level-below-threshold", "no-mle", "empty-regime", "not-stationary"): "The data do not pin the model down",
    ("left-out-of-total",): "The total leaves out some of the risks in the study",
    ("no-diversification",): "The risks together need more capital than they do apart",
    ("correlations-repaired",): "The stated correlations were inconsistent, and were changed",
    ("monte-carlo-error", "total-monte-carlo-error", "total-draws-error"): "Too few simulations were run for precision",
    ("total-check",): "The calculation of a year's total failed its own check, so it should not be relied on",
}


def board_section(results: Entry) -> Section:
    risks, odds = results["risks"], f"1 in {figure(1 / (1 - results['level']), 3)}"
    if not risks:
        return Section("For the board", [])
    if "total" in results:
        blocks = _total(results, odds)
    elif len(risks) == 1:
        blocks = [_risk(name, risk, results, odds) for name, risk in risks.items()]
    else:
        blocks = _separately(results, odds)
    untried = [name for name, risk in risks.items() if "sensitivity" not in risk]
    blocks += [Heading("What moves it most")] if results["movers"] or untried else []
    blocks += [Notes([_mover(change, results) for change in results["movers"]])] if results["movers"] else []
    blocks += [Text(f"No alternatives were tried for {listing(untried)}.")] if untried else []
    flags = _red_flags(results)
    has_warnings = any(entry["warnings"] for entry in (results, *risks.values()))
    none = "None." + " The summary has lesser warnings." * has_warnings
    blocks += [
        Heading("Red flags"),
        Notes(flags, "warning" if results["converged"] else "alarm") if flags else Text(none),
    ]
    if results["out_of_scope"]:
        blocks.append(Text(f"Not covered by this study: {listing(each['name'] for each in results['out_of_scope'])}."))
    return Section("For the board", blocks)


def _headline(
    label: str, modelled: float, claim: str, limits: tuple[float, float], unit: str, override: Entry | None
) -> Headline:
    lower, upper = limits
    footnote = "The true figure is not known. With a chance of 19 in 20 it lies between "
    footnote += f"{money(lower, unit, 3)} and {money(upper, unit, 3)}."
    if override is None:
        return Headline(label, money(modelled, unit, 3), claim, footnote * (lower != upper))
    period = override["return_period"]
    often = f"about once in {figure(period, 2)} {override['period_unit']}" if period else "too rarely to measure"
    claim = (
        f"This figure is a judgement by {override['owner']}, whose reason is: {override['reason'].rstrip('.')}. "
        f"The model has it passed {often}. The modelled figure is {money(modelled, unit, 3)}. "
        f"{claim.replace('than this', 'than that')}"
    )
    return Headline(
        f"{label}, set by judgement", money(override["capital"], unit, 3), claim, footnote * (lower != upper)
    )


def _claim(risk: Entry, odds: str) -> str:
    code = risk["headline"]
    claim = next(text for numbers, text in _CLAIMS.items() if code.lstrip("AR") in numbers)
    if "there is at most a" in risk["statements"][code]["text"]:  # a count cannot be passed with just any chance
        claim = claim.replace("there is a {odds}", "there is at most a {odds}")
    claim = claim.format(odds=odds, next=_NEXT[basis_of(risk)]) + _SCOPES.get(code[0], "")
    return claim + " It starts from today's conditions, and will move with them." * ("today's" in risk["outcome"])


def _credible(risk: Entry) -> tuple[float, float]:
    interval = credible_statement(risk)
    return interval["capital_lower"], interval["capital_upper"]


def _risk(name: str, risk: Entry, results: Entry, odds: str) -> Block:
    modelled = risk["statements"][risk["headline"]]["capital"]
    return _headline(
        f"Capital for {name}", modelled, _claim(risk, odds), _credible(risk), risk["unit"], override_of(results, name)
    )


def _total(results: Entry, odds: str) -> list[Block]:
    total, unit = results["total"], results["total"]["unit"]
    loss = (
        "next year's total loss"
        if total["basis"] == "annual-total"
        else f"the total loss, counting {total['period']} of each risk,"
    )
    claim = _CLAIMS[("10",)].format(odds=odds, next=loss) + f" It covers {listing(total['standalone'])}."
    if total["net"]:
        claim += f" After reinsurance and hedges the model gives {money(total['net']['capital'], unit, 3)}."
    limits = total["credible"]["lower"], total["credible"]["upper"]
    label = "Capital before reinsurance and hedges" if total["net"] else "Capital"
    rows = [
        [name, number(alone, 3), number(total["allocation"][name], 3)] for name, alone in total["standalone"].items()
    ]
    rows.sort(key=lambda row: -total["allocation"][row[0]])
    rows.append(["All together", number(total["undiversified"], 3), number(total["capital"], 3)])
    columns = ["Risk", with_unit("Capital on its own", unit), with_unit("Part of the total", unit)]
    caption = "The modelled figures, rounded. A risk's part is its average loss when the total loss equals the capital."
    headline = _headline(label, total["capital"], claim, limits, unit, override_of(results, None))
    return [headline, Table(columns, rows, caption, [len(rows) - 1])]


def _separately(results: Entry, odds: str) -> list[Block]:
    rows = []
    for name, risk in results["risks"].items():
        override = override_of(results, name)
        capital = override["capital"] if override else risk["statements"][risk["headline"]]["capital"]
        claim = "Set by judgement." if override else _claim(risk, odds)
        rows.append([name, number(capital, 3), span(*(number(end, 3) for end in _credible(risk))), risk["unit"], claim])
    caption = "The risks are not added up. With a chance of 19 in 20, each true figure lies in its range."
    return [Table(["Risk", "Capital", "Range", "Unit", "What it claims"], rows, caption)]


def _mover(change: Entry, results: Entry) -> str:
    several, on_total = len(results["risks"]) > 1, change["change_in_total"] is not None
    amount = change["change_in_total"] if on_total else change["change"]
    unit = results["total"]["unit"] if on_total else results["risks"][change["risk"]]["unit"]
    subject = f"For {change['risk']}, with" if several and change["risk"] else "With"
    effect = "about " * on_total + money(abs(amount), unit, 2)
    return f"{subject} {change['with']}, the capital would be {effect} {'higher' if amount > 0 else 'lower'}."


def _red_flags(results: Entry) -> list[str]:
    several, flags = len(results["risks"]) > 1, []
    for key, load in parts.applications().items():
        if key in results and load().red_flags:
            flags += load().red_flags(load().result_type.from_dict(results[key]))
    for codes, sentence in _RED_FLAGS.items():
        names = [name for name, risk in results["risks"].items() if any(x["code"] in codes for x in risk["warnings"])]
        if names or any(warning["code"] in codes for warning in results["warnings"]):
            flags.append(f"{sentence}{f': {listing(names)}' if several and names else ''}.")
    if heavy := [name for name, risk in results["risks"].items() if _may_have_no_mean(risk)]:
        flags.append(f"Losses far beyond this figure could be almost without limit{f': {listing(heavy)}' * several}.")
    for override in results["overrides"]:
        lower = " It is lower than the model's." * (override["capital"] < override["modelled"])
        apart = " The total does not include that change." * bool("total" in results and override["risk"])
        flags.append(f"The figure for {override['risk'] or 'the total'} was set by judgement.{lower}{apart}")
    return flags


def _may_have_no_mean(risk: Entry) -> bool:
    return risk["cte"]["value"] is None and risk["cte"]["infinite_mean_probability"] > 0.01
