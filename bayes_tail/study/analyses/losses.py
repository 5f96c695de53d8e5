"""What was made of a raw loss history: its years, its frequency, its thresholds and its trends."""

from __future__ import annotations

import functools
import math

import numpy as np

from bayes_tail.core.errors import Notice
from bayes_tail.core.seeds import generator
from bayes_tail.data.years import year_of
from bayes_tail.distributions.family import shapes_in, standard
from bayes_tail.numerics.backend import NUMPY, Array, Parameters, quietly
from bayes_tail.numerics.empirical import BAND
from bayes_tail.risks.base import Risk
from bayes_tail.risks.extremes.annual_target import AnnualTarget
from bayes_tail.risks.extremes.frequency import CountTarget, next_year
from bayes_tail.risks.extremes.gev import GevRisk
from bayes_tail.risks.extremes.gpd import GpdRisk
from bayes_tail.risks.extremes.threshold_average import THRESHOLD, AveragedTarget
from bayes_tail.risks.extremes.threshold_target import PROBABILITY, ThresholdTarget
from bayes_tail.risks.extremes.total_target import TotalTarget
from bayes_tail.risks.families.covariates import Design
from bayes_tail.risks.families.target import across
from bayes_tail.study.analyses.analysis import Analysis, Step
from bayes_tail.study.analyses.curves import rounded
from bayes_tail.study.fitted import FittedRisk
from bayes_tail.study.results.bands import Band, BandedCurve
from bayes_tail.study.results.history import (
    CovariateEffect,
    FittedTail,
    FrequencyResult,
    LossHistory,
    NextCount,
    PastYears,
    ThresholdResult,
    TotalCheck,
)
from bayes_tail.study.results.risk import AnalysisResults
from bayes_tail.study.settings import StudyTable

_DRAWS = 2000
_DRAWS_PER_THRESHOLD = 400
_COUNTS_PER_DRAW = 20
_MOST_POINTS = 400
_FEWEST_YEARS, _MOST_YEARS = 1000, 100_000
_MOST_CLAIMS = 3_000_000
_TREND_SURVIVAL = 0.1
_STANDARD_ERRORS = 5  # so that chance alone almost never fails the check of a total


def _prepare(keys: StudyTable, risk: Risk) -> Step | None:
    if isinstance(risk, GevRisk) and (risk.blocks or risk.design.at):
        return functools.partial(_of_maxima, risk)
    is_plain_tail = isinstance(risk.target, ThresholdTarget) and risk.target.in_bulk
    if isinstance(risk, GpdRisk) and not is_plain_tail:
        return functools.partial(_of_exceedances, risk)
    return None


def _of_maxima(risk: GevRisk, fitted: FittedRisk) -> AnalysisResults:
    years = None
    if risk.blocks and risk.series.dates is not None:
        years = _years(risk, year_of(risk.series.dates, risk.first_month), risk.losses)
    covariates = _covariates(risk, fitted.posterior.sample.thinned(_DRAWS))
    return AnalysisResults(history=LossHistory(years=years, covariates=covariates))


def _of_exceedances(risk: GpdRisk, fitted: FittedRisk) -> AnalysisResults:
    target, draws = risk.target, fitted.posterior.sample.thinned(_DRAWS)
    notices: list[Notice] = []
    history = LossHistory(
        covariates=_covariates(risk, draws),
        tail=None if risk.design.at else _tail(risk, draws),
        thresholds=_thresholds(risk, fitted) if risk.threshold == "auto" else None,
        frequency=_frequency(risk, target, draws, fitted.seed("counts")) if isinstance(target, AnnualTarget) else None,
        years=_years(risk, *risk.past_years) if isinstance(target, AnnualTarget) and risk.past_years else None,
        simulation=_total_check(target, fitted, notices) if isinstance(target, TotalTarget) else None,
    )
    return AnalysisResults(history=history, warnings=notices)


def _years(risk: Risk, years: Array, losses: Array) -> PastYears:
    return PastYears(year=years.tolist(), outcome=rounded(risk.terms.from_loss(losses)))


def _band(draws: Array) -> Band:
    lower, median, upper = rounded(np.quantile(draws, BAND))
    return Band(lower=lower, median=median, upper=upper)


def _banded_curve(draws: Array) -> BandedCurve:
    """`draws` has a row for each draw and a column for each point."""
    lower, median, upper = map(rounded, np.quantile(draws, BAND, axis=0))
    return BandedCurve(lower=lower, median=median, upper=upper)


def _shown(count: int) -> Array:
    """Positions in a rising list: all of the greatest, and ever fewer of the rest."""
    return np.unique(count - np.geomspace(1, count, _MOST_POINTS).round().astype(int))


def _frequency(risk: GpdRisk, target: AnnualTarget, draws: Parameters, seed: int) -> FrequencyResult:
    record, frequency = risk.record, target.frequency
    rng = generator(seed)
    layout = (_COUNTS_PER_DRAW, len(draws["scale"]))
    coming = target.counts(draws)
    leaves_some_out = risk.counted.sum() < np.sum(risk.entries <= risk.floor)
    undated = FrequencyResult(
        kind=risk.frequency or "poisson",
        counted=int(risk.yearly_counts.sum()),
        above=float(risk.terms.from_loss(risk.floor)) if leaves_some_out else None,
        exposure_years=record.length,
        future_exposure=target.volume,
        next_year=NextCount(mean=float(coming.mean.mean()), **dict(_band(coming.draw(rng, layout)))),
    )
    if record.years is None:
        return undated
    dated = dict(undated) | {"year": record.years, "count": risk.yearly_counts, "share_observed": record.shares}
    if not isinstance(frequency, CountTarget):
        return FrequencyResult.model_validate(dated | {"state_rates": np.median(frequency.state_rates(draws), axis=0)})
    exposures, positions = np.unique(frequency.exposures, return_inverse=True)
    simulated = [next_year(frequency, draws, each).draw(rng, layout).ravel() for each in exposures]
    return FrequencyResult.model_validate(dated | dict(_banded_curve(np.transpose(simulated)[:, positions])))


def _tail(risk: GpdRisk, draws: Parameters) -> FittedTail:
    """The observed shares are Kaplan and Meier's product."""
    target = risk.severity.best if isinstance(risk.severity, AveragedTarget) else risk.severity
    exact, survival = target.kaplan_meier()
    shown = _shown(len(exact))
    beyond = np.append(exact[exact > 0], target.history.max())  # a band or a rounding interval may start at 0
    sizes = target.threshold + np.append(
        0.0, np.geomspace(beyond[(len(beyond) - 1) // 10], 2 * target.history.max(), 40)
    )
    distribution = risk.severity.distribution(across(draws))
    with quietly():
        shares = np.exp(distribution.logsf(sizes) - distribution.logsf(target.threshold))
    return FittedTail(
        threshold=float(risk.terms.from_loss(target.threshold)),
        exceedances=target.count,
        censored=target.count - len(exact),
        observed=rounded(risk.terms.from_loss(target.threshold + exact[shown])),
        observed_share=rounded(survival[shown]),
        size=rounded(risk.terms.from_loss(sizes)),
        **dict(_banded_curve(shares)),
    )


def _thresholds(risk: GpdRisk, fitted: FittedRisk) -> list[ThresholdResult]:
    average = risk.severity
    assert isinstance(average, AveragedTarget)
    others = fitted.posterior.sample.thinned(_DRAWS_PER_THRESHOLD)
    size = len(others["scale"])
    rng = generator(fitted.seed("thresholds"))
    rows = []
    for candidate, score, weight in zip(average.candidates, average.scores, average.weights, strict=True):
        draws = others | candidate.draws(rng, size) | {THRESHOLD: np.full(size, candidate.target.threshold)}
        rows.append(
            ThresholdResult(
                threshold=float(risk.terms.from_loss(candidate.target.threshold)),
                exceedances=candidate.target.count,
                score=score,
                weight=weight,
                shape=_band(draws["shape"]) if "shape" in draws else None,
                quantile=_band(risk.terms.from_loss(risk.target.distribution(draws).quantile(fitted.level))),
            )
        )
    return rows


def _total_check(target: TotalTarget, fitted: FittedRisk, notices: list[Notice]) -> TotalCheck:
    """Years simulated claim by claim, which check the Fourier inversion and show what a bad year is made of."""
    draws = fitted.posterior.sample.draws
    loss = float(fitted.posterior.predictive.quantile(fitted.level))
    exceedances = float(np.mean(target.counts(draws).mean * draws[PROBABILITY]))
    size = int(np.clip(round(_MOST_CLAIMS / (exceedances + 10), -3), _FEWEST_YEARS, _MOST_YEARS))
    rng = generator(fitted.seed("years"))
    chosen = rng.integers(len(draws["scale"]), size=size)
    distribution = target.distribution({name: values[chosen] for name, values in draws.items()})
    one_by_one_above = min(float(np.max(distribution.severity.threshold)), distribution.cap * (1 - 1e-9))
    years = distribution.years(rng, (size,), above=one_by_one_above)
    greatest = np.zeros(size)
    np.maximum.at(greatest, years.year, years.claims)
    bad = years.totals > loss
    expected = 1 - fitted.level
    error = math.sqrt(expected * fitted.level / size)
    too_many = bad.mean() > expected + _STANDARD_ERRORS * error + 1 / size
    # At an atom, such as one claim at the cap, the share beyond the quantile is rightly smaller, so look just below it.
    too_few = np.mean(years.totals >= 0.97 * loss) < expected - _STANDARD_ERRORS * error
    if too_many or too_few:
        message = (
            f"Of {size:,} simulated years, {bad.mean():.3%} exceed the predictive total, where {expected:.3%} should. "
            "The grid on which totals are computed is too coarse for this model; do not rely on the figure."
        )
        notices.append(Notice("total-check", message))
    return TotalCheck(
        years=size,
        total=loss,
        share_beyond=bad.mean(),
        standard_error=error,
        median=float(np.median(years.totals)),
        largest_loss_share=float(np.median(greatest[bad] / years.totals[bad])) if bad.any() else None,
    )


def _covariates(risk: GevRisk | GpdRisk, draws: Parameters) -> list[CovariateEffect] | None:
    return [_covariate(risk, name, draws) for name in risk.design.at] or None


def _covariate(risk: GevRisk | GpdRisk, name: str, draws: Parameters) -> CovariateEffect:
    kept = np.arange(risk.count)
    if isinstance(risk, GpdRisk):
        kept = np.flatnonzero(risk.peaks > risk.floor)
        draws = draws | {"loc": np.asarray(risk.floor)}
    if len(kept) > _MOST_POINTS:
        kept = kept[np.argsort(risk.losses[kept])][_shown(len(kept))]
    design = risk.design.take(kept)
    offsets = design.offsets[name]

    medians = {key: np.median(values) for key, values in draws.items()}
    loc, scale = _placed(design, medians)
    new_loc, new_scale = _placed(design.along(name, offsets), medians)
    adjusted = new_loc + new_scale * (risk.losses[kept] - loc) / scale

    grid = np.linspace(min(offsets.min(), 0), max(offsets.max(), 0), 30)
    loc, scale = _placed(design.along(name, grid), draws)
    shaped = standard(risk.family, *shapes_in(risk.family, across(draws)))
    middle, high = (loc + scale * shaped.isf(math.log(survival)) for survival in (0.5, _TREND_SURVIVAL))
    slopes = [slope for slope in (f"loc_{name}", f"log_scale_{name}") if slope in design.units]
    return CovariateEffect(
        name=name,
        at=design.at[name],
        values=rounded(design.at[name] + offsets),
        observed=rounded(risk.terms.from_loss(adjusted)),
        grid=rounded(design.at[name] + grid),
        middle=_banded_curve(risk.terms.from_loss(middle)),
        high=_banded_curve(risk.terms.from_loss(high)),
        worsening={slope: float(np.mean(draws[slope] > 0)) for slope in slopes},
    )


def _placed(design: Design, parameters: Parameters) -> tuple[Array, Array]:
    """The location and the scale at each row of the design."""
    loc, scale = NUMPY.across(parameters["loc"]), NUMPY.across(parameters["scale"])
    return loc + design.shift(NUMPY, parameters), scale * np.exp(design.log_stretch(NUMPY, parameters))


ANALYSIS = Analysis(_prepare)
