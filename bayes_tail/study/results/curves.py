"""The points of a risk's plots. They are stored with the results, so that a report needs no refit."""

from __future__ import annotations

from bayes_tail.core.records import Figures, Real, Reals, Record, Wholes, absent


class ReturnLevels(Record):
    """At each of the `periods`: the predictive level, the band of the true one, and that of the best fit."""

    periods: Reals
    headline_period: Real
    tabulated: Wholes  # the periods that the table shows
    predictive: Figures
    lower: Figures
    median: Figures
    upper: Figures
    mle: Figures
    observed_periods: Reals | None = absent()
    observed: Reals | None = absent()


class QuantilePlot(Record):
    """Each ordered observation, and the median and central 95% of its rank under the model."""

    expected: Reals
    mild: Reals
    severe: Reals
    observed: Reals


class SetCurves(Record):
    """Of a robustness set's average and of its members, at the periods and observations of the risk's own curves."""

    predictive: Figures
    lower: Figures
    median: Figures
    upper: Figures
    member_levels: dict[str, Figures]  # predictive
    quantile_plot: QuantilePlot | None
    member_expected: dict[str, Reals]


class DensityPair(Record):
    at: Reals
    posterior: Reals
    prior: Reals | None


class Densities(Record):
    parameters: dict[str, DensityPair]
    quantile: DensityPair


class Curves(Record):
    return_levels: ReturnLevels
    quantile_plot: QuantilePlot | None
    densities: Densities
    traces: dict[str, list[Reals]]  # each chain of each parameter, thinned
