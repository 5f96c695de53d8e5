"""Whether losses cluster, whether they drift, and how they add up over longer steps."""

from __future__ import annotations

import math

import numpy as np

from bayes_tail.core.formatting import figure
from bayes_tail.data import horizons
from bayes_tail.data.years import gaps, in_years, year_of
from bayes_tail.explore import clustering
from bayes_tail.explore.findings import (
    Autocorrelations,
    ClusteringFinding,
    ClusteringTest,
    ExtremalIndices,
    StepMeasures,
    TrendFinding,
    TrendOf,
    Verdict,
)
from bayes_tail.explore.history import SIGNIFICANCE, History, p_words
from bayes_tail.explore.trend import mann_kendall
from bayes_tail.numerics.backend import Array

RUNS = (1, 3, 10)
_LEVELS = (0.95, 0.99, 0.995)
_UNDATED_STEPS = (1, 5, 21)  # a day, a week and a month of trading
_SHORT_HISTORY = 100
_FEWEST_FOR_INDEX, _MOST_FOR_INDEX = 15, 2000
_FEWEST_YEARS, _STRETCHES, _MOST_POINTS = 8, 20, 300
_SUBJECTS = {
    "value": "the loss",
    "spread": "the spread",
    "median": "the median loss",
    "bad": "the 1-in-10 loss",
    "count": "the number of losses a year",
}
_UNORDERED = Verdict(
    verdict="unknown",
    answer="Cannot tell",
    text="The rows are sorted by size and have no dates, so their order in time is lost.",
)


def clustering_finding(history: History) -> ClusteringFinding:
    from scipy.stats import rankdata

    if history.is_sorted:
        return ClusteringFinding(**dict(_UNORDERED), signs=[], tests=[])
    losses = history.losses
    count = len(losses)
    sizes = np.abs(losses - np.median(losses))
    tested_lags = int(np.clip(count // 25, 1, 10))
    evidence = {}  # a figure and its p-value
    for name, series in {"values": losses, "sizes": sizes}.items():
        # Ranks, because a few huge losses would otherwise decide the test.
        correlations = clustering.autocorrelation(rankdata(series), tested_lags)
        evidence[name] = max(correlations, key=abs), clustering.ljung_box(correlations, count)
    indices = _extremal_indices(history)
    if indices:
        p_value = clustering.intervals_p_value(losses, indices[0].threshold, history.rng("waits"))
        evidence["extremes"] = indices[0].intervals, p_value
    if history.are_events:
        evidence["counts"] = clustering.dispersion(history.yearly_counts())
    evidence = {of: (size, p_value) for of, (size, p_value) in evidence.items() if not math.isnan(p_value)}
    tests = []
    for of, (size, p_value) in evidence.items():
        found = p_value < SIGNIFICANCE / len(evidence) and _matters(history, of, size)
        tests.append(ClusteringTest(of=of, figure=size, p_value=p_value, found=bool(found)))
    lags = int(np.clip(count // 5, 2, 50))
    return ClusteringFinding(
        **dict(_clustering_verdict(history, tests)),
        signs=[test.of for test in tests if test.found],
        tests=tests,
        tested_lags=tested_lags,
        autocorrelation=Autocorrelations(
            values=clustering.autocorrelation(losses, lags).tolist(),
            sizes=clustering.autocorrelation(sizes, lags).tolist(),
            band=1.96 / math.sqrt(count),
        ),
        extremal_index=indices,
    )


def _matters(history: History, of: str, size: float) -> bool:
    """A long history shows up dependence that is far too slight to change a figure."""
    return {"extremes": size < 0.9, "counts": size > 1.2}.get(of, abs(size) > (0.1 if history.are_events else 0.05))


def _extremal_indices(history: History) -> tuple[ExtremalIndices, ...]:
    count = len(history)
    rows = []
    most = min(max(count // 20, min(count // 5, 30)), _MOST_FOR_INDEX)
    for threshold in np.unique(history.worst_first[[most // parts for parts in (1, 2, 5, 10)]]):
        above = int(np.sum(history.worst_first > threshold))
        if above >= _FEWEST_FOR_INDEX:
            runs = {str(run): clustering.runs_index(history.losses, threshold, run) for run in RUNS}
            intervals = clustering.intervals_index(history.losses, threshold)
            rows.append(ExtremalIndices(threshold=threshold, count=above, intervals=intervals, runs=runs))
    return tuple(rows)


def _clustering_verdict(history: History, tests: list[ClusteringTest]) -> Verdict:
    def sentence(of: str, size: float, p_value: float) -> str:
        if of == "extremes":
            evidence = f"extremal index {size:.2f}, {p_words(p_value)}"
            return f"The worst losses come in clusters of about {1 / size:.1f} ({evidence})."
        if of == "counts":
            return f"The yearly count has {size:.1f} times the variance of a Poisson count ({p_words(p_value)})."
        subject = "Large swings follow large swings" if of == "sizes" else "Each value depends on those before it"
        return f"{subject} (rank autocorrelation up to {size:.2f}, {p_words(p_value)})."

    found = [test for test in tests[::-1] if test.found]
    text = " ".join(sentence(test.of, test.figure, test.p_value) for test in found)
    if [test.of for test in found] == ["counts"]:
        text += " The amounts show no dependence that matters."
        return Verdict(verdict="counts", answer="In number, not in size", text=text)
    if any(test.of == "extremes" or (test.of != "counts" and test.figure > 0) for test in found):
        return Verdict(verdict="clusters", answer="Yes", text=text)
    if found:
        return Verdict(verdict="alternates", answer="No, but high and low values alternate", text=text)
    names = {"values": "the values", "sizes": "their sizes", "extremes": "the worst losses", "counts": "yearly counts"}
    *others, last = (names[test.of] for test in tests)
    text = f"No dependence that matters shows in {', '.join(others)}{' or ' if others else ''}{last}."
    if len(history) < _SHORT_HISTORY:
        text += f" With {len(history)} observations, only strong dependence would."
        return Verdict(verdict="unknown", answer="No sign of it, on few data", text=text)
    return Verdict(verdict="none", answer="No", text=text)


def trend_finding(history: History) -> TrendFinding:
    if history.is_sorted:
        return TrendFinding(**dict(_UNORDERED), measures=[])
    grouping, paths = _paths(history)
    measures = []
    for name, (times, series) in paths.items():
        trend = mann_kendall(times, series)
        found = trend.p_value < SIGNIFICANCE / len(paths)
        measures.append(TrendOf(of=name, **dict(trend), found=found, times=times.tolist(), series=series.tolist()))
    drifting = [measure for measure in measures if measure.found]
    if not drifting:
        *others, last = (f"{_SUBJECTS[measure.of]} ({p_words(measure.p_value)})" for measure in measures)
        bar = figure(SIGNIFICANCE / len(measures), 2)
        text = f"No drift shows in {', '.join(others)} or {last}. To count, p must be under {bar}."
        if (points := min(len(measure.times) for measure in measures)) < _STRETCHES:
            text += f" With {points} points to go on, only a strong trend would."
        return TrendFinding(verdict="none", answer="No sign of one", text=text, grouping=grouping, measures=measures)
    text = " ".join(_drift(history, measure) for measure in drifting)
    text += " Older data may not stand for next year."
    return TrendFinding(verdict="trend", answer="Yes", text=text, grouping=grouping, measures=measures)


def _drift(history: History, measure: TrendOf) -> str:
    change = abs(measure.slope * np.ptp(measure.times))
    in_points = history.terms.compounding and measure.of != "count"
    amount = f" by {figure(100 * change, 2)} points" if in_points else f" by {figure(change, 2)}"
    subject = _SUBJECTS[measure.of].capitalize()
    direction = "rises" if measure.tau > 0 else "falls"
    return f"{subject} {direction}{amount if change else ''} over the history ({p_words(measure.p_value)})."


def _paths(history: History) -> tuple[str, dict[str, tuple[Array, Array]]]:
    """A few short series to test. Grouping keeps day-to-day dependence from passing for a trend."""
    losses, dates = history.losses, history.dates
    years = history.whole_years
    count = len(history)
    times = np.arange(1.0, count + 1) if dates is None else in_years(dates)
    by_year = _FEWEST_YEARS <= len(years) <= _MOST_POINTS
    paths = {}
    if dates is not None and by_year and np.median(history.yearly_counts()) >= 10:
        grouping = "year by year"
        of_row = year_of(dates)
        groups = [group for year in years if len(group := np.flatnonzero(of_row == year))]
    elif count > _MOST_POINTS:
        grouping, groups = f"over {_STRETCHES} equal stretches", np.array_split(np.arange(count), _STRETCHES)
    else:
        grouping, groups = "observation by observation", []
        line = mann_kendall(times, losses)
        paths = {"value": (times, losses), "spread": (times, np.abs(losses - line.intercept - line.slope * times))}
    if groups:
        middles = np.array([times[group].mean() for group in groups])
        median, bad = np.array([np.quantile(losses[group], (0.5, 0.9)) for group in groups]).T
        paths = {"median": (middles, median), "bad": (middles, bad)}
    if history.are_events and by_year:
        paths["count"] = (years + 0.5, history.yearly_counts().astype(float))
    elif dates is not None and history.are_events and _finest_step(history) == "daily" and not gaps(dates):
        numbers = horizons.period_numbers(dates, "monthly")
        months = np.bincount(numbers - numbers[0])[1:-1]
        if 24 <= len(months) <= _MOST_POINTS:
            paths["count"] = (1970 + (numbers[0] + 1.5 + np.arange(len(months))) / 12, 12.0 * months)
    return grouping, paths


def _finest_step(history: History) -> str:
    if history.dates is None or not history.are_events:
        fitting = (step for step, rate in horizons.STEPS_PER_YEAR.items() if rate <= 1.6 * float(history.per_year or 1))
        return next(fitting, "yearly")
    dated_by = {"yearly": "datetime64[Y]", "monthly": "datetime64[M]"}
    return next(
        (step for step, unit in dated_by.items() if np.all(history.dates == history.dates.astype(unit))), "daily"
    )


def _totals(history: History) -> dict[str, Array]:
    losses = history.losses
    if history.dates is None:
        return {
            "each row" if size == 1 else f"{size} rows": losses[len(losses) % size :].reshape(-1, size).sum(axis=1)
            for size in _UNDATED_STEPS[: 1 if history.is_sorted else None]
        }
    steps = list(horizons.STEPS_PER_YEAR)
    totals = {"each row": losses} if history.are_events else {}
    for number, step in enumerate(steps[steps.index(_finest_step(history)) :][:3]):
        periods = horizons.period_numbers(history.dates, step)
        for ends in gaps(history.dates)[::-1]:  # an unobserved stretch is not a run of periods without loss
            before, after = horizons.period_numbers(np.array(ends), step)
            periods = np.where(periods >= after, periods - max(after - before - 1, 0), periods)
        sums = horizons.period_totals(losses, periods, empty_is_zero=history.are_events)
        totals[step] = sums[1:-1] if number else sums  # the first and last may be part periods
    return totals


def risk_measures(history: History) -> list[StepMeasures]:
    """The VaR and CTE of the data and of a normal distribution, at each step that the data can show."""
    return [
        StepMeasures(step=step, count=len(totals), level=level, **horizons.against_normal(totals, level))
        for step, totals in _totals(history).items()
        for level in (_LEVELS if len(totals) >= 200 else (0.9, *_LEVELS))
        if round(len(totals) * (1 - level), 7) >= 1
    ]
