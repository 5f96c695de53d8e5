"""The historical comparators and the backtest."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from bayes_tail.capital.backtest.historical import METHODS
from bayes_tail.capital.results.backtest import BacktestResult, ComparatorsResult
from bayes_tail.core.formatting import figure, one_in, percent
from bayes_tail.core.records import or_nan
from bayes_tail.data.terms import Terms
from bayes_tail.report.document import Block, Heading, Plot, Table, Text
from bayes_tail.report.numbers import (
    BASES,
    BLANK,
    decimals,
    number,
    outcome,
    outcome_label,
    p_value,
    period_between,
    statement_cells,
    with_unit,
)
from bayes_tail.report.plots import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    RED,
    legend_above,
    outcome_axis,
    panel_drawing,
    plain_ticks,
    points,
)
from bayes_tail.study.results.risk import RiskResult
from bayes_tail.study.results.study import StudyResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHORT_NAMES = {"model": "The model", "replay": "Replay"} | {key: key.capitalize() for key in list(METHODS)[1:]}


def risk_blocks(risk: RiskResult, results: StudyResults) -> list[Block]:
    blocks: list[Block] = []
    if risk.comparators:
        blocks += [Heading("What the history alone says"), _comparators(risk.comparators, risk)]
    if test := risk.backtest:
        blocks += [Heading("Backtest"), _method(test), _tests(test), _path(test, risk.terms)]
    return blocks


def _comparators(found: ComparatorsResult, risk: RiskResult) -> Table:
    terms = risk.terms
    needed = 1 / (1 - found.level)
    rows = [[f"The model ({risk.headline})", *statement_cells(terms, risk.headline_statement), BLANK, BLANK]]
    for method, row in found.methods.items():
        cte = BLANK if row.cte_capital is None else number(row.cte_capital, terms.digits)
        outcomes = number(round(or_nan(row.outcomes), 0), 9)
        rows.append([METHODS[method], outcome(terms, row.value), number(row.capital, terms.digits), cte, outcomes])
    worst = "twelve months" if found.basis == "annual-total" else "outcome"
    caption = (
        f"At {percent(found.level)}, for {risk.outcome}. Replay repeats the worst {worst} on record, at no "
        f"stated probability. By age, each outcome has {figure(found.decay, 4)} of the weight of the next. "
        "The state-dependent figure uses only the outcomes that followed times as calm, or as turbulent, as today."
    )
    if any(or_nan(row.outcomes) < needed - 1e-6 for row in found.methods.values()):
        caption += (
            f" None can go beyond what has happened, and one that rests on fewer than {figure(needed, 3)} outcomes "
            f"cannot see as far as a {one_in(1 / needed)}."
        )
    columns = ["Method", outcome_label(terms), with_unit("Capital", terms.unit), with_unit("CTE", terms.unit)]
    return Table([*columns, "Rests on (outcomes)"], rows, caption, stressed=[0])


def _method(test: BacktestResult) -> Text:
    span = f" from {period_between(test.first_date, test.last_date)}" if test.first_date else ""
    seen = "all those before it" if test.expanding else f"the {test.window:,} before it"
    pace = "at every step" if test.refit_every == 1 else f"every {test.refit_every:,} steps"
    return Text(
        f"Each of {test.forecasts:,} outcomes ({BASES[test.basis]}){span} was forecast at "
        f"{percent(test.level)} from {seen}. The model's forecast is its posterior predictive bound (A10), refitted "
        f"{pace}. No forecast saw later data; but the model, its priors and any threshold were chosen with "
        "hindsight, which flatters it."
    )


def _tests(test: BacktestResult) -> Table:
    own = test.methods["model"].quantile_score
    rows = [
        [
            _SHORT_NAMES[method],
            number(row.breaches, 9),
            p_value(row.kupiec.exact_p_value),
            p_value(row.independence.exact_p_value),
            p_value(row.conditional_coverage.p_value),
            decimals(or_nan(row.quantile_score) / own if own else None),
            row.verdict.capitalize(),
        ]
        for method, row in test.methods.items()
    ]
    caption = (
        f"A breach is an outcome worse than its forecast; {figure(test.methods['model'].expected, 3)} are "
        "expected. Kupiec's test is of their number and Christoffersen's of whether one follows another; these two "
        "p-values are exact, and under 0.05 sets the verdict. The joint test uses the chi-square approximation. The "
        "score is the quantile loss over the model's, and lower is better. Replay claims no level, so it should have "
        "too few breaches."
    )
    columns = ["Method", "Breaches", "Kupiec, p", "Christoffersen, p", "Joint, p", "Score", "Verdict"]
    return Table(columns, rows, caption, stressed=[0])


def _path(test: BacktestResult, terms: Terms) -> Plot:
    path = test.path

    def draw(panels: Sequence[Axes]) -> None:
        upper, lower = panels
        upper.plot(path.times, points(path.outcomes), ".", color=GREY, ms=3, label="Outcome")
        for method, colour, label in (("plain", ORANGE, "Plain historical simulation"), ("model", BLUE, "The model")):
            upper.plot(
                path.times, points(path.forecasts[method]), color=colour, lw=1.1, drawstyle="steps-mid", label=label
            )
        upper.plot(
            path.breach_times["model"],
            points(path.breach_outcomes),
            "x",
            color=RED,
            ms=4.5,
            label="The model's breaches",
        )
        if terms.sign < 0:
            upper.invert_yaxis()
        outcome_axis(upper.yaxis, terms)
        legend_above(upper)
        for row, (method, times) in enumerate(path.breach_times.items()):
            lower.vlines(times, row - 0.35, row + 0.35, color=RED if method == "model" else INK, lw=0.7)
        lower.sharex(upper)
        lower.set_yticks(range(len(path.breach_times)), [_SHORT_NAMES[method] for method in path.breach_times])
        lower.set(ylim=(len(path.breach_times) - 0.4, -0.6), xlabel="Year" if test.first_date else "Outcome")
        lower.grid(False)
        lower.locator_params(axis="x", integer=True)
        if not test.first_date:
            plain_ticks(lower.xaxis)

    thinned = " Only the worst outcome of each short stretch is drawn." if len(path.times) < test.forecasts else ""
    caption = f"Above, outcomes and forecasts; worse is higher.{thinned} Below, the breaches of each method."
    return panel_drawing(draw, caption, rows=2, height=4.8, row_heights=(2.6, 1))
