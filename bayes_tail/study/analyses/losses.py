"""What was made of a raw loss history: its years, its frequency, its thresholds and its trends."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_tail.core.errors import Notice
from bayes_tail.core.seeds import generator
from bayes_tail.data.years import year_of
from bayes_tail.numerics.backend import NUMPY, Array, Parameters, quietly
from bayes_tail.numerics.empirical import BAND
from bayes_tail.risks.base import Risk
from bayes_tail.risks.extremes.annual_target import AnnualTarget, TotalTarget
from bayes_tail.risks.extremes.claims_target import ClaimsTarget
from bayes_tail.risks.extremes.frequency import CountTarget, next_year
from bayes_tail.risks.extremes.gev import GevRisk
from bayes_tail.risks.extremes.gpd import GpdRisk
from bayes_tail.risks.extremes.threshold_average import THRESHOLD
from bayes_tail.risks.extremes.threshold_target import PROBABILITY, ThresholdTarget
from bayes_tail.risks.families.covariates import Design
from bayes_tail.risks.families.target import across
from bayes_tail.study.curves import rounded
from bayes_tail.study.fitted import FittedRisk

KEYS = ()

_DRAWS, _DRAWS_PER_THRESHOLD = 2000, 400
_MOST_POINTS = 400
_MOST_YEARS, _MOST_CLAIMS = 100_000, 3_000_000
_TREND_SURVIVAL = 0.1


def parse(keys: Mapping[str, Any], risk: Risk) -> bool | None:
    if isinstance(risk, GevRisk):
        return bool(risk.blocks or risk.design.at) or None
    return (isinstance(risk, GpdRisk) and type(risk.target) is not ThresholdTarget) or None


def run(plan: bool, fitted: FittedRisk) -> dict[str, Any]:
    risk, draws = fitted.risk, fitted.posterior.sample.thinned(_DRAWS)
    assert isinstance(risk, GevRisk | GpdRisk)
    found: dict[str, Any] = {}
    notices: list[Notice] = []
    if isinstance(risk, GevRisk) and risk.blocks:
        found["years"] = _years(risk, year_of(risk.series.dates, risk.first_month), risk.losses)  # type: ignore[arg-type]
    if risk.design.at:
        found["covariates"] = [_covariate(risk, name, draws) for name in risk.design.at]
    if isinstance(risk, GpdRisk):
        found["tail"] = _tail(risk, draws)
        if risk.threshold == "auto":
            found["thresholds"] = _thresholds(risk, fitted)
        if isinstance(risk.target, AnnualTarget):
            found["frequency"] = _frequency(risk, risk.target, draws, fitted.seed("counts"))
            found |= {"years": _years(risk, *risk.past_years)} if risk.past_years else {}
        if isinstance(risk.target, TotalTarget):
            found["simulation"] = _simulation(risk.target, fitted, notices)
    return {"history": found, "warnings": notices}


def _years(risk: Risk, years: Array, losses: Array) -> dict[str, Any]:
    return {"year": years, "outcome": rounded(risk.terms.from_loss(losses))}


def _band(values: Array) -> dict[str, Array]:
    lower, median, upper = np.quantile(values, BAND, axis=0)
    return {"lower": rounded(lower), "median": rounded(median), "upper": rounded(upper)}


def _shown(count: int) -> Array:
    """Positions in a rising list: all of the greatest, and ever fewer of the rest."""
    return np.unique(count - np.geomspace(1, count, _MOST_POINTS).round().astype(int))


def _frequency(risk: GpdRisk, target: AnnualTarget, draws: Parameters, seed: int) -> dict[str, Any]:
    rng, record, frequency = generator(seed), risk.record, target.frequency
    layout = (20, len(draws["scale"]))
    coming = target.counts(draws)
    entry = {
        "kind": risk.frequency or "poisson",
        "counted": int(risk.yearly_counts.sum()),
        "above": risk.terms.from_loss(risk.floor) if risk.counted.sum() < np.sum(risk.entries <= risk.floor) else None,
        "exposure_years": record.length,
        "future_exposure": target.volume,
        "next_year": {"mean": float(coming.mean.mean()), **_band(coming.draw(rng, layout).ravel())},
    }
    if record.years is None:
        return entry
    entry |= {"year": record.years, "count": risk.yearly_counts, "share_observed": record.shares}
    if not isinstance(frequency, CountTarget):
        return entry | {"state_rates": np.median(frequency.state_rates(draws), axis=0)}
    exposures, positions = np.unique(frequency.exposures, return_inverse=True)
    simulated = [next_year(frequency, draws, each).draw(rng, layout).ravel() for each in exposures]
    return entry | {key: values[positions] for key, values in _band(np.transpose(simulated)).items()}


def _tail(risk: GpdRisk, draws: Parameters) -> dict[str, Any] | None:
    """The share of exceedances beyond each size: observed, by Kaplan and Meier's product, and under the model."""
    severity = risk.severity
    target = severity.best if risk.threshold == "auto" else severity
    if isinstance(target, ClaimsTarget) and target.design.at:
        return None
    detailed = isinstance(target, ClaimsTarget)
    exact = np.sort(target.history[~target.censored] if detailed else target.history)
    entered = np.searchsorted(np.sort(target.entries), exact) if detailed else target.count
    # Tied claims leave one by one, and one more is at risk than was seen, so that the last point stays above 0.
    left = np.arange(len(exact)) + (np.searchsorted(np.sort(target.history[target.censored]), exact) if detailed else 0)
    survival, shown = np.cumprod(1 - 1 / (entered - left + 1)), _shown(len(exact))
    sizes = target.threshold + np.append(0.0, np.geomspace(exact[len(exact) // 10], 2 * target.history.max(), 40))
    distribution = severity.distribution(across(draws))
    with quietly():
        fitted = np.exp(distribution.logsf(sizes) - distribution.logsf(target.threshold))
    return {
        "threshold": risk.terms.from_loss(target.threshold),
        "exceedances": target.count,
        "censored": target.count - len(exact),
        "observed": rounded(risk.terms.from_loss(target.threshold + exact[shown])),
        "observed_share": rounded(survival[shown]),
        "size": rounded(risk.terms.from_loss(sizes)),
        **_band(fitted),
    }


def _thresholds(risk: GpdRisk, fitted: FittedRisk) -> list[dict[str, Any]]:
    """What each candidate would say alone."""
    average, rows = risk.severity, []
    others = fitted.posterior.sample.thinned(_DRAWS_PER_THRESHOLD)
    size, rng = len(others["scale"]), generator(fitted.seed("thresholds"))
    for candidate, score, weight in zip(average.candidates, average.scores, average.weights, strict=True):
        draws = others | candidate.draws(rng, size) | {THRESHOLD: np.full(size, candidate.target.threshold)}
        quantiles = risk.terms.from_loss(risk.target.distribution(draws).quantile(fitted.level))
        rows.append(
            {
                "threshold": risk.terms.from_loss(candidate.target.threshold),
                "exceedances": candidate.target.count,
                "score": score,
                "weight": weight,
                "shape": _band(draws["shape"]) if "shape" in draws else None,
                "quantile": _band(quantiles),
            }
        )
    return rows


def _simulation(target: TotalTarget, fitted: FittedRisk, notices: list[Notice]) -> dict[str, Any]:
    """Years simulated claim by claim, which check the Fourier inversion and show what a bad year is made of."""
    posterior, rng = fitted.posterior, generator(fitted.seed("years"))
    draws, loss = posterior.sample.draws, float(posterior.predictive.quantile(fitted.level))
    exceedances = float(np.mean(target.counts(draws).mean * draws[PROBABILITY]))
    size = int(np.clip(round(_MOST_CLAIMS / (exceedances + 10), -3), 1000, _MOST_YEARS))
    chosen = rng.integers(len(draws["scale"]), size=size)
    distribution = target.distribution({name: values[chosen] for name, values in draws.items()})
    years = distribution.years(
        rng, (size,), above=min(float(np.max(distribution.severity.threshold)), distribution.cap * (1 - 1e-9))
    )
    greatest, bad = np.zeros(size), years.totals > loss
    np.maximum.at(greatest, years.year, years.claims)
    expected = 1 - fitted.level
    error = math.sqrt(expected * fitted.level / size)
    # At an atom, such as one claim at the cap, the share beyond the quantile is rightly smaller.
    if bad.mean() > expected + 5 * error + 1 / size or np.mean(years.totals >= 0.97 * loss) < expected - 5 * error:
        message = (
            f"Of {size:,} simulated years, {bad.mean():.3%} pass the predictive total, where {expected:.3%} should. "
            "The grid on which totals are computed is too coarse for this model; do not rely on the figure."
        )
        notices.append(Notice("total-check", message))
    return {
        "years": size,
        "total": loss,
        "share_beyond": bad.mean(),
        "standard_error": error,
        "median": np.median(years.totals),
        "largest_loss_share": np.median(greatest[bad] / years.totals[bad]) if bad.any() else None,
    }


def _covariate(risk: GevRisk | GpdRisk, name: str, draws: Parameters) -> dict[str, Any]:
    """The data and two fitted levels against one covariate, with the others at the values to predict for."""
    is_tail, terms = isinstance(risk, GpdRisk), risk.terms
    kept = np.flatnonzero(risk.peaks > risk.floor) if isinstance(risk, GpdRisk) else np.arange(risk.count)
    kept = kept[np.argsort(risk.losses[kept])][_shown(len(kept))] if len(kept) > _MOST_POINTS else kept
    design, draws = risk.design.take(kept), draws | ({"loc": risk.floor} if is_tail else {})  # type: ignore[union-attr]
    offsets = design.offsets[name]

    def placed(design: Design, parameters: Parameters) -> tuple[Array, Array]:
        loc, scale = NUMPY.across(parameters["loc"]), NUMPY.across(parameters["scale"])
        return loc + design.shift(NUMPY, parameters), scale * np.exp(design.log_stretch(NUMPY, parameters))

    medians = {key: np.median(values) for key, values in draws.items()}
    (loc, scale), (new_loc, new_scale) = placed(design, medians), placed(design.along(name, offsets), medians)
    adjusted = new_loc + new_scale * (risk.losses[kept] - loc) / scale
    grid = np.linspace(min(offsets.min(), 0), max(offsets.max(), 0), 30)
    (loc, scale), shapes = placed(design.along(name, grid), draws), risk.family.shapes_in(across(draws))
    middle, high = (loc + scale * risk.family.isf(NUMPY, math.log(each), *shapes) for each in (0.5, _TREND_SURVIVAL))
    slopes = [slope for slope in (f"loc_{name}", f"log_scale_{name}") if slope in design.units]
    return {
        "name": name,
        "at": design.at[name],
        "values": rounded(design.at[name] + offsets),
        "observed": rounded(terms.from_loss(adjusted)),
        "grid": rounded(design.at[name] + grid),
        "middle": _band(terms.from_loss(middle)),
        "high": _band(terms.from_loss(high)),
        "worsening": {slope: float(np.mean(draws[slope] > 0)) for slope in slopes},
    }
