"""The states of a hidden Markov model or the volatility of a GARCH model, with forecasts and checks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from bayes_tail.core.formatting import figure, percent
from bayes_tail.core.records import or_nan
from bayes_tail.data.terms import Terms
from bayes_tail.report.document import Block, Heading, Number, Plot, Table, Text
from bayes_tail.report.numbers import BLANK, number, outcome, outcome_label, share, span, with_unit
from bayes_tail.report.plots import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    drawing,
    legend_above,
    outcome_axis,
    panel_drawing,
    plain_ticks,
    points,
)
from bayes_tail.study.results.bands import Band
from bayes_tail.study.results.dynamics import (
    Dynamics,
    Fan,
    ForecastResult,
    LongRunMeanResult,
    ResidualChecks,
    SeriesPath,
    StateResult,
    VolatilityResult,
)
from bayes_tail.study.results.risk import RiskResult
from bayes_tail.study.results.study import StudyResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STATE_COLOURS = {2: (SKY, RED), 3: (SKY, ORANGE, RED), 4: (SKY, ORANGE, PURPLE, RED)}
_FEW_STEPS = 250
_WHY_NOT_LOC = (
    "This model's fit gives calm steps more weight than wild ones, so loc is the centre of a calm step. Added up "
    "over many steps, it would give a drift that the history lacks. Figures over several steps therefore use"
)
_MEAN_SOURCES = {
    "history": f"{_WHY_NOT_LOC} a mean that weights every observation alike, and carry its uncertainty.",
    "history-and-prior": (
        f"{_WHY_NOT_LOC} a mean that weights every observation alike, combined with the stated prior or bounds of "
        "loc, and carry its uncertainty."
    ),
    "stated": "The mean is stated, so the figures carry no uncertainty about it.",
}


def risk_blocks(risk: RiskResult, results: StudyResults) -> list[Block]:
    dynamics, terms = risk.dynamics, risk.terms
    if dynamics is None:
        return []
    level = percent(results.level)
    blocks: list[Block] = []
    if dynamics.states:
        blocks += _states(dynamics, dynamics.states, terms, level)
    if dynamics.volatility:
        blocks += _volatility(dynamics.history, dynamics.volatility, terms)
    if dynamics.long_run_mean:
        blocks += _long_run_mean(dynamics.long_run_mean, terms)
    blocks += [Heading("Forecasts"), _forecast_table(dynamics, terms, level)]
    if dynamics.start != "long-run":
        blocks.append(
            Text(
                "The statements and return levels of this risk depend on where its forecasts start, and move as new "
                "data arrive. Read a return period as the odds on the coming outcome, not as a waiting time. For "
                'figures that hold through the cycle, set start = "long-run".'
            )
        )
    if dynamics.fan:
        blocks.append(_fan(dynamics.fan, terms))
    if simulation := dynamics.simulation:
        blocks.append(
            Text(
                f"This model's distribution over several steps has no formula. It comes from {simulation.paths:,} "
                "simulated paths, shared among sets of parameters that cover the posterior, and smoothed across them. "
                f"One set's own {level} point lies about {percent(simulation.scatter, 2)} from the smooth one, "
                "its noise included. Pooling leaves a small part of that, which the stated Monte Carlo errors leave "
                "out."
            )
        )
    if dynamics.residuals:
        blocks += [Heading("How well each step was forecast"), _residuals(dynamics.residuals)]
    return blocks


def _series(axes: Axes, history: SeriesPath, terms: Terms) -> None:
    time, low, high = points([history.time, history.low, history.high])
    if history.merged > 1:
        axes.fill_between(time, low, high, color=INK, lw=0.3)
    else:
        axes.plot(time, low, color=INK, lw=0.6, marker="o" if len(time) < _FEW_STEPS else None, ms=2)
    outcome_axis(axes.yaxis, terms)


def _share_time(panels: Sequence[Axes], history: SeriesPath) -> None:
    for axes in panels:
        axes.set_xlim(history.time[0], max(history.time[-1], history.time[0] + 1e-3))
        axes.tick_params(labelbottom=axes is panels[-1])
    panels[-1].set_xlabel("Year" if history.dated else "Observation")


def _merging(history: SeriesPath) -> str:
    return f" Each point stands for {history.merged} observations." if history.merged > 1 else ""


def _range(band: Band, show: Callable[[float | None], Number]) -> list[Number]:
    return [show(band.median), span(show(band.lower), show(band.upper))]


def _states(dynamics: Dynamics, states: Sequence[StateResult], terms: Terms, level: str) -> list[Block]:
    history = dynamics.history
    colours = _STATE_COLOURS[len(states)]
    numbers = [state.state for state in states]

    def draw(panels: Sequence[Axes]) -> None:
        time, path = points(history.time), points(history.viterbi or [])
        middles = np.concatenate([time[:1], (time[1:] + time[:-1]) / 2, time[-1:]])
        firsts = np.flatnonzero(np.diff(path, prepend=0))
        spells = np.column_stack([middles[firsts], np.diff(middles[[*firsts, -1]])])
        for k, colour in zip(numbers, colours, strict=True):
            height = panels[0].get_xaxis_transform()  # from 0 at the bottom to 1 at the top
            panels[0].broken_barh(spells[path[firsts] == k], (0, 1), color=colour, alpha=0.3, lw=0, transform=height)
        _series(panels[0], history, terms)
        panels[0].set_title("The data, shaded by the likeliest path of states (Viterbi)")
        chances = {
            "Filtered: from the data up to each step": history.filtered,
            "Smoothed: with hindsight": history.smoothed,
        }
        for axes, (title, by_state) in zip(panels[1:], chances.items(), strict=True):
            layers = by_state[::-1]
            axes.stackplot(time, layers, colors=colours[::-1], labels=[f"State {k}" for k in numbers][::-1], alpha=0.8)
            axes.set(ylim=(0, 1), title=title, ylabel="Probability")
            plain_ticks(axes.yaxis, as_percent=True)
        _share_time(panels, history)
        legend_above(panels[1])

    caption = (
        "Filtered probabilities are what could have been known at the time, given these parameters, and forecasts "
        f"start from them. Smoothed ones and the shaded path also use later data.{_merging(history)}"
    )
    rows = [
        [
            f"State {state.state}",
            outcome(terms, state.median),
            outcome(terms, state.quantile),
            share(state.long_run_share, 2),
            share(state.today, 2),
            *_range(state.stay, lambda steps: number(steps, 2)),
        ]
        for state in states
    ]
    columns = ["", "Median", f"{level} point", "Share of time", "Chance today", "Mean stay (steps)", "Its 95% range"]
    moves = [[f"From state {k}", *map(share, row)] for k, row in enumerate(dynamics.transition or (), start=1)]
    blocks: list[Block] = [
        Heading("States"),
        Table(columns, rows, f"One observation in each state. States are numbered by rising {dynamics.order}."),
        Table(
            ["", *(f"To state {k}" for k in numbers)], moves, "The chance of each move in one step (posterior mean)."
        ),
        panel_drawing(draw, caption, rows=3, height=6.2),
    ]
    if search := dynamics.baum_welch:
        reached = f"{search.reached_best} of {search.runs} runs reached the best peak"
        sentence = f"The classical fit is by Baum-Welch: {reached}."
        if search.collapsed:
            sentence += f" In {search.collapsed} a state shrank onto one value, and those were set aside."
        if search.reached_best and not search.converged:
            sentence += " The best ran out of steps before it converged, and Newton's method went on from there."
        blocks.append(Text(sentence))
    return blocks


def _volatility(history: SeriesPath, figures: VolatilityResult, terms: Terms) -> list[Block]:
    show = share if terms.compounding else number

    def draw(panels: Sequence[Axes]) -> None:
        _series(panels[0], history, terms)
        panels[0].set_title("The data")
        panels[1].plot(history.time, history.volatility or [], color=BLUE, lw=0.9, label="One-step volatility")
        panels[1].axhline(or_nan(figures.long_run.median), color=ORANGE, ls="--", lw=1.2, label="Long-run level")
        panels[1].set(ylim=(0, None), title="Volatility, from the data before each step")
        outcome_axis(panels[1].yaxis, terms, "Standard deviation")
        _share_time(panels, history)
        legend_above(panels[1])

    rows = [
        ["Standard deviation of the next observation", *_range(figures.next, show)],
        ["Standard deviation in the long run", *_range(figures.long_run, show)],
        ["Steps for a rise in variance to halve", *_range(figures.half_life, lambda steps: number(steps, 3))],
    ]
    caption = "Volatility rises after a large move either way, and then dies away."
    if figures.after_loss and figures.after_gain:
        for move, weight in (("bad", figures.after_loss), ("good", figures.after_gain)):
            label = f"Weight of a {move} surprise, squared, in the next variance"
            rows.append([label, *_range(weight, lambda value: number(value, 2))])
        caption = "Volatility rises after a large move, by one weight if it is bad and another if good, then dies away."
    caption += _merging(history)
    table = Table(["", "Posterior median", "95% credible interval"], rows)
    return [Heading("Volatility"), table, panel_drawing(draw, caption, rows=2, height=4.6)]


def _long_run_mean(means: LongRunMeanResult, terms: Terms) -> list[Block]:
    show = share if terms.compounding else number
    rows: list[list[str | Number]] = [["The history", show(means.history), BLANK]]
    if means.source == "stated":
        rows.append(["Stated, and used for every figure", show(means.used.median), BLANK])
    else:
        rows.append(["Used for figures over several steps", *_range(means.used, show)])
        rows.append(["Used for one step (loc)", *_range(means.loc, show)])
    what = "log return" if terms.compounding else "total" if means.steps > 1 else "value"
    caption = f"The mean {what} of {'a year' if means.steps > 1 else 'one observation'}."
    table = Table(["", "Mean", "95% credible interval"], rows, caption, [1])
    return [Heading("Long-run mean"), Text(_MEAN_SOURCES[means.source]), table]


def _forecast_table(dynamics: Dynamics, terms: Terms, level: str) -> Table:
    def horizon(row: ForecastResult) -> str:
        year = " (a year)" if row.steps == dynamics.steps_per_year else ""
        kind = "Worst" if row.of == "maximum" else "Total"
        return f"Next observation{year}" if row.steps == 1 else f"{kind} of the next {row.steps:,}{year}"

    forecasts = dynamics.forecasts
    rows = [
        [
            horizon(row),
            row.start_text.capitalize(),
            *(outcome(terms, value) for value in (row.median, row.value, row.cte)),
            number(row.capital),
        ]
        for row in forecasts
    ]
    own = [index for index, row in enumerate(forecasts) if row.is_own]
    caption = f"{outcome_label(terms)}, from this model's posterior predictive distribution."
    if own:
        caption += " The statements are about the row in bold."
    return Table(
        ["Outcome", "Start", "Median", f"{level} point", "CTE", with_unit("Capital", terms.unit)], rows, caption, own
    )


def _fan(fan: Fan, terms: Terms) -> Plot:
    def draw(axes: Axes) -> None:
        values, middle = points(fan.values), len(fan.shares) // 2
        for k, tint in zip(range(middle), ("#d9eaf4", "#a6cee4", "#66aad1"), strict=True):
            label = f"Central {percent(1 - 2 * fan.shares[k])}"
            axes.fill_between(fan.steps, values[k], values[-1 - k], color=tint, lw=0, label=label)
        axes.plot(fan.steps, values[middle], color=INK, lw=1.2, label="Median")
        axes.set(xlabel="Observations ahead", xlim=(1, fan.steps[-1]))
        axes.locator_params(axis="x", integer=True)
        outcome_axis(axes.yaxis, terms)
        legend_above(axes)

    what = "worst observation so far" if fan.of == "maximum" else "running total"
    caption = f"The {what}, {fan.start_text}, over {fan.paths:,} simulated futures with parameters of their own."
    return drawing(draw, caption, height=3.2)


def _residuals(checks: ResidualChecks) -> Plot:
    def draw(panels: Sequence[Axes]) -> None:
        expected, lags = checks.expected, 1 + np.arange(len(checks.data_autocorrelation))
        panels[0].fill_between(expected, checks.band[0], checks.band[1], color=GREY, alpha=0.25, lw=0)
        panels[0].plot(expected, checks.observed, "o", color=BLUE, ms=2.5)
        panels[0].set(
            title="Are the surprises the right size?", xlabel="Expected score (worse is higher)", ylabel="Score"
        )
        limit = 1.96 / checks.count**0.5
        panels[1].axhspan(-limit, limit, color=GREY, alpha=0.25, lw=0)
        panels[1].bar(lags - 0.2, checks.data_autocorrelation, 0.4, color=ORANGE, label="Data")
        panels[1].bar(lags + 0.2, checks.residual_autocorrelation, 0.4, color=BLUE, label="Scores")
        panels[1].set(
            title="Do they still cluster?", xlabel="Lag", ylabel="Autocorrelation of sizes", xticks=lags[4::5]
        )
        panels[1].margins(y=0.2)
        panels[1].legend(loc="upper right", ncols=2)

    chance = checks.clustering_p_value
    verdict = "< 0.001" if chance < 0.001 else f"= {figure(chance, 2)}"
    caption = (
        "Each observation as a normal score under the forecast made just before it, at the posterior mean. If the "
        "model is right, about 19 in 20 of the points and blue bars lie in the grey bands. Points above the band on "
        f"the right are losses that it understates. Ljung-Box test for clustering: p {verdict}."
    )
    return panel_drawing(draw, caption, columns=2, height=3.3)
