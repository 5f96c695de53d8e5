"""The page of a diagnosis."""

from __future__ import annotations

from bayes_tail.core.formatting import figure
from bayes_tail.core.records import Json
from bayes_tail.explore.findings import (
    BANDED,
    AnnualShape,
    ClusteringFinding,
    DiagnosisResult,
    Findings,
    PowerLaw,
    StartingStudy,
)
from bayes_tail.report.document import Block, Document, Heading, Notes, Number, Section, Table, Text
from bayes_tail.report.numbers import decimals, number, p_value, period_between, share, whole

_TESTS = {
    "values": "Strongest rank autocorrelation of the values",
    "sizes": "Strongest rank autocorrelation of their sizes",
    "extremes": "Extremal index",
    "counts": "Variance over mean of the yearly counts",
}


def summary(content: Json) -> list[Block]:
    """The verdicts in a diagnosis's JSON, for the terminal."""
    return _verdicts(Findings.from_dict(content))


def _verdicts(found: Findings) -> list[Block]:
    rows = [[question, each.answer, each.text] for question, each in found.verdicts.items()]
    return [Table(["Question", "Verdict", "Why"], rows), Notes([each.message for each in found.warnings], "warning")]


def document(found: DiagnosisResult) -> Document:
    sections = [Section("Verdicts", _verdicts(found))] if found.tail.verdict == BANDED else _evidence(found)
    sections.append(Section("A starting study", _study(found.study)))
    span = f", {period_between(found.first_date, found.last_date)}" if found.first_date and found.last_date else ""
    kind = {"prices": "returns from prices"}.get(found.values, found.values.replace("-", " "))
    subtitle = f"{found.source or 'Data'}: {found.n:,} {kind}{span}."
    if found.values != "losses":
        subtitle += f" A loss is minus the {'value' if found.values == 'gains' else 'log return'}."
    return Document(f"Tail diagnosis: {found.name}", subtitle, sections)


def _evidence(found: Findings) -> list[Section]:
    from bayes_tail.report import diagnosis_plots as plots

    tail: list[Block | None] = [
        plots.against_normal(found),
        *_risk_measures(found),
        Heading("The shape of the tail"),
        plots.shapes(found),
        _shares(found),
        _annual_worst(found.tail.annual_worst),
        _power_laws(found.tail.power_laws),
    ]
    start: list[Block | None] = [plots.thresholds(found), _candidates(found) if found.start.candidates else None]
    clustering: list[Block | None] = []
    if found.clustering.tests and (correlations := found.clustering.autocorrelation):
        clustering = [plots.autocorrelations(correlations), _tests(found.clustering), _indices(found)]
    trend: list[Block | None] = [plots.trends(found)] if found.trend.measures else []
    sections = [Section("Verdicts", [*_verdicts(found), plots.history(found)])]
    for (question, each), evidence in zip(found.verdicts.items(), (tail, start, clustering, trend), strict=True):
        sections.append(Section(question, [Text(f"{each.answer}. {each.text}"), *filter(None, evidence)]))
    return sections


def _loss(found: Findings, value: float | None) -> Number:
    return share(value) if found.values in ("returns", "log-returns", "prices") else number(value)


def _risk_measures(found: Findings) -> list[Block]:
    rows = []
    earlier = None
    for row in found.risk_measures:
        opening = [row.step.capitalize(), whole(row.count)] if row.step != earlier else ["", ""]
        measures = (_loss(found, loss) for loss in (row.var, row.normal_var, row.cte, row.normal_cte))
        rows.append([*opening, share(row.level), *measures])
        earlier = row.step
    caption = (
        "Losses are summed over each step. The VaR is the loss that the level leaves below it, and the CTE is the mean "
        "loss beyond. The normal has the data's mean and standard deviation. Levels that the data cannot reach are "
        "left out."
    )
    columns = ["Step", "Periods", "Level", "VaR, data", "VaR, normal", "CTE, data", "CTE, normal"]
    return [Heading("What a normal model would miss"), Table(columns, rows, caption)] if rows else []


def _shares(found: Findings) -> Table | None:
    rows = [
        [
            share(row.share),
            _loss(found, row.threshold),
            whole(row.count),
            decimals(row.gpd),
            decimals(None if row.gpd is None else row.gpd_se),
            *map(decimals, (row.hill, row.pickands, row.moment)),
        ]
        for row in found.tail.shares
    ]
    caption = "Four estimates of the shape. Hill's is positive by construction, so alone it never shows a heavy tail."
    columns = ["Worst", "Loss above", "Number", "GPD", "Its standard error", "Hill", "Pickands", "Moment"]
    return Table(columns, rows, caption) if rows else None


def _annual_worst(fit: AnnualShape | None) -> Text | None:
    if fit is None:
        return None
    return Text(
        f"A GEV fitted to the worst loss of each of {fit.years} calendar years has the shape "
        f"{decimals(fit.estimate)} (95% profile range {decimals(fit.lower)} to {decimals(fit.upper)})."
    )


def _power_laws(laws: list[PowerLaw]) -> Table | None:
    rows = []
    for law in laws:
        indices = [law.ordinary.index, law.weighted.index]
        rows.append([law.tail, whole(law.count), *map(decimals, indices), *(decimals(1 / each) for each in indices)])
    caption = (
        "Power-law regression of log rank on log loss. The shape is 1 over the index. The weighted fit trusts each "
        "loss in proportion to its rank, so the few worst sway it less."
    )
    columns = ["Losses", "Number", "Index, ordinary", "Index, weighted", "Shape, ordinary", "Shape, weighted"]
    return Table(columns, rows, caption) if rows else None


def _candidates(found: Findings) -> Table:
    fits, chosen = found.start.candidates, found.start.chosen
    rows = [
        [
            _loss(found, fit.threshold),
            whole(fit.count),
            decimals(fit.shape),
            decimals(None if fit.shape is None else fit.shape_se),
            _loss(found, fit.scale),
            p_value(fit.p_value),
        ]
        for fit in fits
    ]
    stressed = [index for index, fit in enumerate(fits) if chosen and fit.threshold == chosen.threshold]
    caption = "The thresholds tried. The test is Anderson and Darling's, by simulation; a p-value up to 0.1 fails."
    return Table(
        ["Loss above", "Number", "Shape", "Its standard error", "Scale", "Fit, p-value"], rows, caption, stressed
    )


def _tests(clustering: ClusteringFinding) -> Table:
    rows = [
        [_TESTS[test.of], decimals(test.figure), p_value(test.p_value), "yes" if test.found else "no"]
        for test in clustering.tests
    ]
    lags = clustering.tested_lags
    caption = (
        f"The autocorrelations are tested by Ljung and Box's statistic, up to lag {lags}. A sign counts if its p-value "
        f"is under {figure(0.05 / len(rows), 2)}, which shares 5% among the tests, and it is large enough to matter."
    )
    return Table(["Measure", "Figure", "p-value", "A sign of dependence"], rows, caption)


def _indices(found: Findings) -> Table | None:
    indices = found.clustering.extremal_index
    if not indices:
        return None
    rows = [
        [_loss(found, row.threshold), whole(row.count), *map(decimals, (row.intervals, *row.runs.values()))]
        for row in indices
    ]
    caption = (
        "The extremal index: 1 means no clustering, and 0.5 that large losses come in pairs on average. The intervals "
        "estimate is Ferro and Segers'. A runs estimate ends a cluster after so many quiet observations, and falls "
        "below 1 by chance alone when the threshold is low."
    )
    return Table(["Loss above", "Number", "Intervals", *(f"Runs of {run}" for run in indices[0].runs)], rows, caption)


def _study(study: StartingStudy) -> list[Block]:
    lines = (line.partition("   # ") for line in study.text.partition("\n[risks.")[2].splitlines()[2:])
    rows = [[key.lstrip("# "), "no" if key.startswith("#") else "yes", remark] for key, _, remark in lines if key]
    caption = "It is a place to start: add your exposure, your experts and your priors, and then use bayes-tail run."
    return [Text(study.reason), Table(["Line of the study", "Switched on", "Remark"], rows, caption)]
