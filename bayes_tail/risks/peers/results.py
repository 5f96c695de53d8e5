"""What is learnt from a panel, in the compact form that risks use, results store and reference classes ship."""

from __future__ import annotations

from typing import Literal

from bayes_tail.core.records import Figure, Real, Reals, Record, absent
from bayes_tail.data.values import Values


class Reversion(Record):
    """The mean of the spread's move gains `slope` times the excess of a history's log width over the usual one."""

    slope: Real
    slope_sd: Real
    usual: Real  # the median log width of the peers' windows, at their mean log size
    size_effect: Real
    least: Real  # the extremes of the excess among those windows, beyond which the slope is not trusted
    most: Real
    longest: int  # of those windows


class LearntDrift(Record):
    """The moves of a history of the usual width, as `Drift` defines them."""

    window: int  # the most values that each of the peers' forecasts was made from
    forecasts: int
    design_effect: Real  # how many forecasts are worth one, because series share their bad years
    level: Real
    level_sd: Real
    spread: Real
    spread_sd: Real
    reversion: Reversion | None = absent()


class SizeEffect(Record):
    """Of the logarithm of size on each trait."""

    mean_log_size: Real
    log_size_sd: Real
    slopes: Reals
    covariance: list[Reals]  # of the centre and the slopes together


class PeerFit(Record):
    """The traits of one more series: a multivariate Student-t with 4 degrees of freedom."""

    model: str
    values: Values
    same_unit: bool  # whether scales are compared as they stand
    magnitude: Real | None = absent()  # the usual size of a loss, in that unit
    series: int
    observations: int
    first_year: int
    last_year: int
    left_out: str | None = absent()  # the risk's own series
    traits: list[str]
    centre: Reals
    between: list[Reals]  # the scale matrix of the differences between series
    unknown: list[Reals]  # the covariance of the centre, for want of more data
    shared: list[Reals]  # what the series' shared years add to that
    size: SizeEffect | None = absent()
    drift: list[LearntDrift]  # for each length of window


class MethodScore(Record):
    """One method at one level. Errors and 95% limits come from a bootstrap over years."""

    method: str
    level: Real
    forecasts: int
    rate: Real
    rate_se: Figure
    rate_lower: Figure
    rate_upper: Figure
    pinball: Figure
    pinball_ratio: Figure  # over that of the same model alone, on the same forecasts
    pinball_ratio_se: Figure


class TrackRecord(Record):
    """How one-year forecasts of every series fared, each made from what came before it."""

    model: str
    window: int
    series: int
    first_year: int
    last_year: int
    years: int
    refits: int
    scores: list[MethodScore]

    def score(self, method: str, level: float) -> MethodScore | None:
        return next((each for each in self.scores if (each.method, each.level) == (method, level)), None)


class ReferenceClass(Record):
    """A file in `reference/`. It holds no value of any series."""

    format: Literal[1]
    name: str
    description: str
    credit: str
    fits: dict[str, PeerFit]  # by model
    track_records: dict[str, TrackRecord]


class TraitComparison(Record):
    """One of the risk's traits beside its peers'. The three values of each are the 5%, 50% and 95% points."""

    trait: str  # the parameter that it settles
    description: str
    peers: Reals
    own: Reals  # under the posterior
    credibility: Real  # the weight of the risk's own data, from 0 to 1
    rank: Real  # the share of peers with a lesser value


class PeersResult(Record):
    """What a risk took from its peers."""

    reference_class: str | None = absent()
    credit: str | None = absent()
    fit: PeerFit
    traits: list[TraitComparison]  # those that no expert or stated prior has taken over
    credibility: Figure  # the mean over them
    typicality: Figure  # the share of peers that lie farther than this series from the centre
    is_unlike: bool
    track_record: TrackRecord | None = absent()


class DriftResult(Record):
    """The moves that a risk's figures allow for, as `Drift` defines them, and what they add."""

    source: Literal["peers", "reference class", "judgement"]
    reference_class: str | None = absent()
    level: Real
    level_sd: Real
    spread: Real
    spread_sd: Real
    capital_without: Figure  # statement A10, were next year like the history
    capital: Figure
