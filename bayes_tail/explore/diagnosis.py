"""Every finding about a history, as plain data."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayes_tail.core.records import plain
from bayes_tail.data.years import in_years
from bayes_tail.explore.history import Finding, History
from bayes_tail.explore.tail import start_finding, tail_finding
from bayes_tail.explore.time_series import clustering_finding, risk_measures, trend_finding

DIAGNOSIS_FORMAT = 1
_MOST_DRAWN = 700


def findings(history: History) -> dict[str, Finding]:
    start, clustering = start_finding(history), clustering_finding(history)
    index = clustering["extremal_index"][0]["intervals"] if "extremes" in clustering["signs"] else 1.0
    tail = tail_finding(history, start, index)
    return {"tail": tail, "start": start, "clustering": clustering, "trend": trend_finding(history)}


def content(history: History, found: dict[str, Finding]) -> dict[str, Any]:
    """Strict JSON. Amounts are on the loss scale, where large is bad, except for the threshold's `value`."""
    dates = history.dates
    entries = {
        "format": DIAGNOSIS_FORMAT,
        "name": history.plain.name,
        "source": history.plain.series.source,
        "values": history.terms.values,
        "n": len(history),
        "rows_are": "undated" if dates is None else "events" if history.are_events else "regular",
        "observations_per_year": history.per_year,
        "first_date": None if dates is None else str(dates[0])[:10],
        "last_date": None if dates is None else str(dates[-1])[:10],
        "seed": history.seed,
        **found,
        "risk_measures": risk_measures(history),
        "outline": _outline(history),
        "warnings": [notice.to_dict() for notice in history.notices()],
    }
    return dict(plain(entries))


def _outline(history: History) -> dict[str, Any]:
    """The least and greatest loss in each of a few hundred stretches, which is all that a picture can show."""
    firsts = np.unique(np.linspace(0, len(history), _MOST_DRAWN, endpoint=False).astype(int))
    return {
        "times": firsts + 1 if history.dates is None else in_years(history.dates[firsts]),
        "least": np.minimum.reduceat(history.losses, firsts),
        "greatest": np.maximum.reduceat(history.losses, firsts),
    }
