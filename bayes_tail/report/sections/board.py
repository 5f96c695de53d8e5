"""Page one, for a board: the figure, what it rests on, its range, what moves it, and the red flags. No symbols."""

from __future__ import annotations

from collections.abc import Sequence

from bayes_tail.capital.statements.wording import listing
from bayes_tail.core.formatting import figure, money
from bayes_tail.core.records import Figure
from bayes_tail.portfolio.results import TotalResult
from bayes_tail.report.document import Block, Heading, Headline, Notes, Number, Section, Table, Text
from bayes_tail.report.numbers import basis_of, number, statement_capital, with_unit
from bayes_tail.report.sections.misreadings import MISREADINGS
from bayes_tail.report.sections.risk.peers import real_rates
from bayes_tail.study.results.register import Mover, Override
from bayes_tail.study.results.risk import RiskResult
from bayes_tail.study.results.study import StudyResults

# By the number of the statement. `{next}` is the loss in question, and `{odds}` reads "1 in 200".
_CLAIMS = {
    ("G",): "If the stated model is exactly right, there is a {odds} chance that {next} is more than this.",
    ("1", "4"): "If the best fit to the data is exactly right, there is a {odds} chance that {next} is more than this. "
    "It makes no allowance for error in that fit.",
    ("2", "3", "6"): "This is an estimate of the amount that {next} exceeds with a {odds} chance. It is right on "
    "average, which does not mean that it is exceeded only that rarely.",
    ("8", "9"): "A figure set in this way is exceeded by {next} no more than about {odds} times, whatever the true "
    "level and spread of the losses.",
    ("10",): "On the evidence in this study, and allowing for how little of it there is, there is a {odds} chance that "
    "{next} is more than this.",
}
_SCOPES = {"A": " It takes the chosen model to be the right one.", "R": " It allows for several possible models."}
_SAYS_LITTLE = (
    "Do not use this figure as it stands. It is far beyond anything on record, because the data are too few to rule "
    "out extreme losses. More data or a stated worst possible outcome would narrow it. "
)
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
_LIKELY_ENOUGH = 0.01  # the posterior probability of a tail with no mean, from which the board is told
_RED_FLAGS = {
    ("not-converged",): "The calculation did not settle, so none of these figures should be relied on",
    ("headline-replaced",): "The figure is not of the kind that was asked for, since the data are too few for that",
    ("headline-says-little",): "The figure lies so far beyond anything on record that it says little",
    ("headline-at-limit",): "The figure is the stated worst possible outcome, so it rests on that judgement alone",
    MISREADINGS: "The data may have been misread, so check the warnings first",
    ("not-annual", "total-not-annual", "total-of-maxima"): "The figure is not for a whole year's loss",
    ("no-data", "judgement-alone"): "Part of the answer rests on judgement alone, with no data",
    ("extrapolation",): "The history is much shorter than the rarity of the event, so the figure leans on the model",
    ("passed-before",): "A figure has been exceeded in the past more often than it should have been",
    _MISFITS: "The model does not match the past well",
    ("looks-capped", "bounded-categories"): "The data or the model stop at a limit that real losses may exceed",
    ("prior-check", "expert-conflict", "record-moves-capital"): "The judgements and the data disagree",
    ("assumption-matters",): "The figure rests on an assumption that no expert was asked about",
    ("weight-on-gains",): "A model of losses makes many outcomes a gain",
    ("unlike-peers", "peers-check"): "The history is unlike the others that the figure borrows from",
    ("peers-not-settled",): "What was learnt from other histories is unreliable",
    ("track-record-failed",): "Figures set in this way for other histories were exceeded too often",
    ("dissent",): "Not every expert agreed with the answer that was used",
    ("record-mismatch", "workshop-open"): "The experts' answers are not those of a closed workshop",
    ("level-below-threshold", "no-mle", "empty-regime", "not-stationary"): "The data do not pin the model down",
    ("left-out-of-total",): "The total leaves out some of the risks in the study",
    ("no-diversification",): "The risks together need more capital than they do apart",
    ("dependence-diluted",): "The risks move together less in the total than the study says they do",
    ("correlations-repaired",): "The stated correlations were inconsistent, and were changed",
    ("monte-carlo-error", "total-monte-carlo-error", "total-draws-error"): "Too few simulations were run for precision",
    ("total-check",): "The calculation of a year's total failed its own check, so it should not be relied on",
}


def board_section(results: StudyResults, other_flags: Sequence[str] = ()) -> Section:
    """`other_flags` are those of the applications."""
    risks = results.risks
    if not risks:
        return Section("For the board", [])
    odds = f"1 in {figure(1 / (1 - results.level), 3)}"
    if results.total:
        blocks = _total(results.total, results, odds)
    elif len(risks) == 1:
        blocks = [_risk(name, risk, results.override_of(name), odds) for name, risk in risks.items()]
    else:
        blocks = [_separately(results, odds)]
    blocks += [*real_rates(results), *_movers(results), Heading("Red flags")]
    if flags := [*other_flags, *_red_flags(results)]:
        blocks.append(Notes(flags, "warning" if results.converged else "alarm"))
    elif results.warnings or any(risk.warnings for risk in risks.values()):
        blocks.append(Text("None. The summary has lesser warnings."))
    else:
        blocks.append(Text("None."))
    if results.out_of_scope:
        blocks.append(Text(f"Not covered by this study: {listing(each.name for each in results.out_of_scope)}."))
    return Section("For the board", blocks)


def _digits(risk: RiskResult) -> int:
    """Three, unless the data lie so far from zero that the report itself needs more than its usual four."""
    return risk.terms.digits if risk.terms.digits > 4 else 3


def _range(lower: Figure, upper: Figure, unit: str, digits: int = 3, *, says_little: bool) -> str:
    if says_little:
        return (
            f"The true figure is not known. It is very likely to be above {money(lower, unit, digits)}, and the data "
            "put no useful upper limit on it."
        )
    if lower == upper:
        return ""
    return (
        "The true figure is not known. With a chance of 19 in 20 it lies between "
        f"{money(lower, unit, digits)} and {money(upper, unit, digits)}."
    )


def _headline(
    label: str, modelled: Figure, claim: str, footnote: str, unit: str, override: Override | None, digits: int = 3
) -> Headline:
    if override is None:
        return Headline(label, money(modelled, unit, digits), claim, footnote)
    period = override.return_period
    often = f"about once in {figure(period, 2)} {override.period_unit}" if period else "too rarely to measure"
    claim = (
        f"This figure is a judgement by {override.owner}, whose reason is: {override.reason.rstrip('.')}. "
        f"The model has it exceeded {often}. The modelled figure is {money(modelled, unit, digits)}. "
        f"{claim.replace('than this', 'than that')}"
    )
    return Headline(f"{label}, set by judgement", money(override.capital, unit, digits), claim, footnote)


def _claim(risk: RiskResult, odds: str) -> str:
    code = risk.headline
    claim = next(text for numbers, text in _CLAIMS.items() if code.lstrip("AR") in numbers)
    if "there is at most a" in risk.headline_statement.text:  # a count cannot be exceeded with just any chance
        claim = claim.replace("there is a {odds}", "there is at most a {odds}")
    claim = claim.format(odds=odds, next=_NEXT[basis_of(risk)]) + _SCOPES.get(code[0], "")
    if "today's" in risk.outcome:
        claim += " It starts from today's conditions, and will move with them."
    codes = {notice.code for notice in risk.warnings}
    if "truncated" in codes:
        claim += " It is for losses that are large enough to be reported."
    if "censored" in codes and "capped at" not in risk.outcome:
        claim += " It is for losses before any policy limit."
    return claim


def _warned_claim(risk: RiskResult, odds: str) -> str:
    claim = _claim(risk, odds)
    return _SAYS_LITTLE + claim if risk.is_marked(risk.headline) else claim


def _risk(name: str, risk: RiskResult, override: Override | None, odds: str) -> Block:
    credible, digits = risk.credible_statement, _digits(risk)
    is_open = risk.is_marked(risk.credible_code)
    footnote = _range(credible.capital_lower, credible.capital_upper, risk.unit, digits, says_little=is_open)
    claim = _claim(risk, odds) if override else _warned_claim(risk, odds)
    return _headline(
        f"Capital for {name}", risk.headline_statement.capital, claim, footnote, risk.unit, override, digits
    )


def _total(total: TotalResult, results: StudyResults, odds: str) -> list[Block]:
    unit = total.unit
    loss = f"the total loss, counting {total.period} of each risk,"
    if total.basis == "annual-total":
        loss = "next year's total loss"
    label = "Capital"
    claim = _CLAIMS[("10",)].format(odds=odds, next=loss) + f" It covers {listing(total.standalone)}."
    if total.net:
        label = "Capital before reinsurance and hedges"
        claim += f" After reinsurance and hedges the model gives {money(total.net.capital, unit, 3)}."
    parts = {name: risk for name, risk in results.risks.items() if name in total.standalone}
    if remote := [name for name, risk in parts.items() if risk.says_little(total.standalone[name])]:
        claim = f"Do not use this total as it stands: the figure for {listing(remote)} says little. {claim}"
    is_open = any(
        risk.is_marked(risk.credible_code) and risk.says_little(total.credible.upper) for risk in parts.values()
    )
    digits = max(map(_digits, parts.values()), default=3)
    footnote = _range(total.credible.lower, total.credible.upper, unit, digits, says_little=is_open)
    headline = _headline(label, total.capital, claim, footnote, unit, results.override_of(None), digits)
    names = sorted(total.standalone, key=lambda name: -total.allocation[name])
    rows = [[name, number(total.standalone[name], 3), number(total.allocation[name], 3)] for name in names]
    rows.append(["All together", number(total.undiversified, 3), number(total.capital, 3)])
    columns = ["Risk", with_unit("Capital on its own", unit), with_unit("Part of the total", unit)]
    caption = "The modelled figures, rounded. A risk's part is its average loss when the total loss equals the capital."
    return [headline, Table(columns, rows, caption, [len(rows) - 1])]


def _separately(results: StudyResults, odds: str) -> Table:
    rows = []
    for name, risk in results.risks.items():
        override = results.override_of(name)
        capital = override.capital if override else risk.headline_statement.capital
        claim = "Set by judgement." if override else _warned_claim(risk, odds)
        credible, digits = risk.credible_statement, _digits(risk)
        limits = statement_capital(credible, digits)
        if risk.is_marked(risk.credible_code):
            limits = Number(f"{number(credible.capital_lower, digits)} or more", None)
        rows.append([name, number(capital, digits), limits, risk.unit, claim])
    caption = "The risks are not added up. With a chance of 19 in 20, each true figure lies in its range."
    return Table(["Risk", "Capital", "Range", "Unit", "What it claims"], rows, caption)


def _movers(results: StudyResults) -> list[Block]:
    blocks: list[Block] = []
    if results.movers:
        blocks.append(Notes([_mover(mover, results) for mover in results.movers]))
        if results.total is None:
            blocks += _other_bases(results)
    if judged := [name for name, risk in results.risks.items() if risk.scenarios]:
        blocks.append(
            Text(f"For {listing(judged)}, the effect of each expert and each assumption is in its own section.")
        )
    others = {name: risk for name, risk in results.risks.items() if not risk.scenarios}
    if untried := [name for name, risk in others.items() if not (risk.sensitivity and risk.sensitivity.changes)]:
        blocks.append(Text(f"No alternatives were tried for {listing(untried)}."))
    return [Heading("What moves it most"), *blocks] if blocks else []


def _other_bases(results: StudyResults) -> list[Block]:
    """Changes are to statement 10, which need not be the figure that the page leads with."""
    blocks: list[Block] = []
    for name, risk in results.risks.items():
        tried = risk.sensitivity
        if tried and tried.statement != risk.headline and any(mover.risk == name for mover in results.movers):
            base = money(tried.capital, risk.unit, _digits(risk))
            blocks.append(
                Text(f"For {name}, the changes are to another way of setting the capital, which gives {base}.")
            )
    return blocks


def _mover(mover: Mover, results: StudyResults) -> str:
    if results.total and mover.change_in_total is not None:
        amount = mover.change_in_total
        effect = f"about {money(abs(amount), results.total.unit, 2)}"
    else:
        amount = mover.change
        effect = money(abs(amount), results.risks[str(mover.risk)].unit, 2)
    subject = f"For {mover.risk}, with" if mover.risk and len(results.risks) > 1 else "With"
    return f"{subject} {mover.description}, the capital would be {effect} {'higher' if amount > 0 else 'lower'}."


def _red_flags(results: StudyResults) -> list[str]:
    def naming(sentence: str, names: Sequence[str]) -> str:
        return f"{sentence}: {listing(names)}." if names and len(results.risks) > 1 else f"{sentence}."

    flags = []
    for codes, sentence in _RED_FLAGS.items():
        names = [name for name, risk in results.risks.items() if any(each.code in codes for each in risk.warnings)]
        if names or any(warning.code in codes for warning in results.warnings):
            flags.append(naming(sentence, names))
    if heavy := [name for name, risk in results.risks.items() if _may_have_no_mean(risk)]:
        flags.append(naming("Losses far beyond this figure could be almost without limit", heavy))
    for override in results.overrides:
        flag = f"The figure for {override.risk or 'the total'} was set by judgement."
        if override.capital < override.modelled:
            flag += " It is lower than the model's."
        if results.total and override.risk:
            flag += " The total does not include that change."
        flags.append(flag)
    return flags


def _may_have_no_mean(risk: RiskResult) -> bool:
    cte = risk.set_cte.average if risk.set_cte and risk.headline.startswith("R") else risk.cte
    return cte.value is None and cte.infinite_mean_probability > _LIKELY_ENOUGH
