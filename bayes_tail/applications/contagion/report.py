"""Who fails, in what order, and from how small a shock."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bayes_tail.applications.contagion.result import ContagionResult
from bayes_tail.core.formatting import percent
from bayes_tail.report.document import Block, Headline, Number, Section, Table, Text
from bayes_tail.report.numbers import amounts_like, share, small_chance, with_unit
from bayes_tail.report.plots import BLUE, INK, RED, drawing, legend_above, plain_ticks
from bayes_tail.study.results.study import StudyResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DRAWN = 40


def summary(found: ContagionResult, results: StudyResults) -> list[Block]:
    first, start = found.first_failure, found.first_contagion
    if first is None:
        claim = "No party fails, even if the exposed assets are lost entirely."
    else:
        claim = "A party has failed before any shock." if first == 0 else f"The first party fails at {percent(first)}."
        claim += " No party is ever brought down by another." if start is None else ""
    if start is not None:
        claim = f"A fall of this size in the exposed assets brings down a party that would have stood alone. {claim}"
    footnote = ""
    if start is not None and found.risk and found.chances:
        footnote = f"By the model of {found.risk.name}, {found.risk.outcome} is such a fall or worse with "
        footnote += f"a chance of {small_chance(found.chances.first_contagion)}."
    return [Headline("Least shock that starts contagion", "none" if start is None else percent(start), claim, footnote)]


def _shock(value: float | None) -> Number:
    return Number("never", None) if value is None else share(value)


def sections(found: ContagionResult, results: StudyResults) -> list[Section]:
    parties = sorted(found.parties.items(), key=lambda pair: 2 if pair[1].least_shock is None else pair[1].least_shock)
    order = "; then ".join(" and ".join(names) for names in found.order)
    text = f"At a shock of {percent(found.shock)}, " + (
        f"the order of failure is: {order}." if order else "no party fails."
    )
    text += f" A failed party realises {percent(found.recovery)} of its assets, and pays all its creditors pro rata."

    def draw(axes: Axes) -> None:
        drawn = parties[:_MOST_DRAWN]
        names = [name for name, _ in drawn]
        actual = [1 if party.least_shock is None else party.least_shock for _, party in drawn]
        alone = [1 if party.least_shock_alone is None else party.least_shock_alone for _, party in drawn]
        axes.barh(names, actual, 0.6, color=BLUE, label="Stands")
        gaps = [own - joint for own, joint in zip(alone, actual, strict=True)]
        axes.barh(names, gaps, 0.6, left=actual, color=RED, label="Fails only because its debtors do")
        axes.axvline(found.shock, color=INK, lw=0.9, ls=":")
        axes.set(xlim=(0, 1), xlabel="Fall in the exposed assets")
        axes.tick_params(axis="y", length=0, labelcolor=INK)
        axes.grid(axis="y", visible=False)
        axes.invert_yaxis()
        plain_ticks(axes.xaxis, as_percent=True)
        legend_above(axes)

    columns = ["Party", with_unit("Net value before", results.unit), "After", "Fails in round", "Pays"]
    columns += ["Least shock", "If all its debtors paid"]
    if found.chances:
        columns.append("Chance of the least shock")
    amount = amounts_like(max(abs(party.value_before) for _, party in parties))
    rows = [
        [
            name,
            amount(party.value_before),
            amount(party.value_after),
            Number(str(party.round or "stands"), party.round),
            share(party.pays),
            _shock(party.least_shock),
            _shock(party.least_shock_alone),
            small_chance(party.chance),
        ]
        for name, party in parties
    ]
    caption = "How far each party stands. The dotted line marks the shock in the table."
    blocks: list[Block] = [
        Text(text),
        drawing(draw, caption, height=1.2 + 0.35 * min(len(parties), _MOST_DRAWN)),
        Table(columns, [row[: len(columns)] for row in rows], "Net values are before the cost of failure."),
    ]
    return [Section("Contagion", blocks)]
