"""The track record that stands beside a headline."""

from __future__ import annotations

from bayes_tail.core.records import Figure, Real, Record


class RealRate(Record):
    """How often figures that were set like the headline were exceeded among the risk's peers, forward in time."""

    method: str  # of the scores in `peers.track_record`, the one that is most like the risk
    level: Real  # the study's, or the nearest that a reference class has scored
    forecasts: int
    rate: Real
    rate_se: Figure  # None where too few years, or no exceedance, leave the bootstrap nothing to measure
    text: str
