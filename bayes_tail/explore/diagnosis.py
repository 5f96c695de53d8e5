"""From a history to all its findings."""

from __future__ import annotations

import numpy as np

from bayes_tail.data.years import in_years
from bayes_tail.explore.findings import (
    BANDED,
    DIAGNOSIS_FORMAT,
    ClusteringFinding,
    EstimatorPaths,
    Findings,
    HistoryOutline,
    MeanExcess,
    NormalQuantiles,
    StartFinding,
    TailFinding,
    TrendFinding,
    Verdict,
)
from bayes_tail.explore.history import History
from bayes_tail.explore.tail import start_finding, tail_finding
from bayes_tail.explore.time_series import clustering_finding, risk_measures, trend_finding

_MOST_DRAWN = 700
_OF_BANDS = Verdict(verdict=BANDED, answer="Not judged", text="The test needs single losses, not counts in bands.")


def findings_of(history: History) -> Findings:
    dates = history.dates
    unjudged = Findings(
        format=DIAGNOSIS_FORMAT,
        name=history.plain.name,
        source=history.plain.series.source,
        values=history.terms.values,
        n=len(history),
        rows_are="undated" if dates is None else "events" if history.are_events else "regular",
        observations_per_year=history.per_year,
        first_date=None if dates is None else str(dates[0])[:10],
        last_date=None if dates is None else str(dates[-1])[:10],
        seed=history.seed,
        tail=TailFinding(
            **dict(_OF_BANDS),
            against_normal=None,
            shape=None,
            annual_worst=None,
            normal_quantiles=NormalQuantiles(scores=[], losses=[], normal=[], lower=[], upper=[]),
            estimators=EstimatorPaths(counts=[], hill=[], pickands=[], moment=[]),
            shares=[],
            power_laws=[],
        ),
        start=StartFinding(
            **dict(_OF_BANDS), chosen=None, candidates=[], mean_excess=MeanExcess(thresholds=[], mean=[], se=[])
        ),
        clustering=ClusteringFinding(**dict(_OF_BANDS), signs=[], tests=[]),
        trend=TrendFinding(**dict(_OF_BANDS), measures=[]),
        risk_measures=[],
        outline=HistoryOutline(times=[], least=[], greatest=[]),
        warnings=history.notices(),
    )
    return unjudged if history.is_banded else unjudged.model_copy(update=_judged(history))


def _judged(history: History) -> dict[str, object]:
    start = start_finding(history)
    clustering = clustering_finding(history)
    extremal_index = clustering.extremal_index[0].intervals if "extremes" in clustering.signs else 1.0
    return {
        "tail": tail_finding(history, start, extremal_index),
        "start": start,
        "clustering": clustering,
        "trend": trend_finding(history),
        "risk_measures": risk_measures(history),
        "outline": _outline(history),
    }


def _outline(history: History) -> HistoryOutline:
    firsts = np.unique(np.linspace(0, len(history), _MOST_DRAWN, endpoint=False).astype(int))
    times = firsts + 1 if history.dates is None else in_years(history.dates[firsts])
    return HistoryOutline(
        times=times.tolist(),
        least=np.minimum.reduceat(history.losses, firsts).tolist(),
        greatest=np.maximum.reduceat(history.losses, firsts).tolist(),
    )
