"""Where the tail starts, and whether it is heavy."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from bayes_tail.core.errors import InputError
from bayes_tail.core.formatting import percent
from bayes_tail.data.observations import Observations
from bayes_tail.data.years import block_maxima
from bayes_tail.explore import stability, tail_index
from bayes_tail.explore.findings import (
    AnnualShape,
    ChosenThreshold,
    EstimatorPaths,
    LeadingShape,
    MeanExcess,
    NormalComparison,
    NormalQuantiles,
    PowerLaw,
    PowerLine,
    ShapesAtShare,
    StartFinding,
    TailFinding,
    ThresholdFit,
    Verdict,
)
from bayes_tail.explore.history import SIGNIFICANCE, History, p_words, plotted_ranks
from bayes_tail.frequentist.estimate import maximum_likelihood
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.registry import risk

_Z = 1.96
_NEARLY_EXPONENTIAL = 0.15
_SLIGHT = 0.1  # standard deviations: a long history shows up departures that change no figure
_SHARES = (0.001, 0.005, 0.01, 0.05, 0.1, 0.25, 0.5)
_FEWEST_YEARS = 10
_ENOUGH_TO_JUDGE = 30  # losses in the tail
_LOST_TO_BIAS = 5
_MOST_POINTS = 250


def start_finding(history: History) -> StartFinding:
    smooth = stability.untied(history.worst_first)
    rng = history.rng("thresholds")
    typed = np.unique([_typed(history, threshold) for threshold in stability.ladder(history.worst_first)])
    typed = typed[:: history.terms.sign]
    thresholds = history.terms.to_loss(typed)
    tail = smooth[smooth > thresholds[0]] if len(thresholds) else smooth
    fits = [stability.fit_tail(tail, threshold) for threshold in thresholds]
    p_values = [stability.fit_p_value(tail, fit, rng) for fit in fits]
    candidates = [_candidate(fit, p_value) for fit, p_value in zip(fits, p_values, strict=True)]
    mean_excess = _mean_excess(history)
    index = stability.tail_start(fits, p_values)
    if index is None:
        verdict = _no_start(history, fits)
        return StartFinding(**dict(verdict), chosen=None, candidates=candidates, mean_excess=mean_excess)
    chosen = ChosenThreshold(**dict(candidates[index]), value=typed[index])
    count = chosen.count
    terms = history.terms
    text = (
        f"Beyond it lie {count:,} observations ({percent(count / len(history), 2)}). It is the mildest threshold "
        f"tried from which a generalised Pareto tail fits ({p_words(p_values[index])}) and keeps its shape."
    )
    if index == 0:
        text += " No milder one was tried."
    if count < _ENOUGH_TO_JUDGE:
        text += " With so few, almost any tail would pass."
    noun = "return" if terms.compounding else "loss" if terms.sign > 0 else "value"
    answer = f"Near a {noun} of {terms.show(chosen.value)}{', or sooner' if index == 0 else ''}"
    return StartFinding(
        verdict="found", answer=answer, text=text, chosen=chosen, candidates=candidates, mean_excess=mean_excess
    )


def _candidate(fit: stability.TailFit, p_value: float) -> ThresholdFit:
    return ThresholdFit(
        threshold=fit.threshold,
        count=fit.count,
        scale=fit.scale,
        shape=fit.shape,
        shape_se=fit.shape_se,
        modified_scale=fit.modified_scale,
        modified_scale_se=fit.modified_scale_se,
        p_value=p_value,
    )


def _typed(history: History, threshold: float) -> float:
    """In the user's terms, and rounded as a person would, by under 1% of the median excess."""
    excess = np.median(history.worst_first[history.worst_first > threshold]) - threshold
    return round(float(history.terms.from_loss(threshold)), 1 - math.floor(math.log10(excess / 5)))


def _no_start(history: History, fits: list[stability.TailFit]) -> Verdict:
    if not fits or fits[0].count < _ENOUGH_TO_JUDGE:
        text = f"{len(history)} observations leave too few beyond any threshold to place the tail. Model them all."
        return Verdict(verdict="unknown", answer="Too few data to tell", text=text)
    text = (
        f"A generalised Pareto tail fits at none of the {len(fits)} thresholds tried. Look for a cap on the losses, "
        "for many equal values, or for two kinds of loss in one column."
    )
    return Verdict(verdict="not-found", answer="No clear start", text=text)


def _mean_excess(history: History) -> MeanExcess:
    ranks = plotted_ranks(len(history) * 3 // 4, 2 * _MOST_POINTS)
    thresholds = np.unique(history.worst_first[ranks[ranks >= min(5, len(history) // 3)]])
    mean, error = tail_index.mean_excess(history.worst_first, thresholds)
    return MeanExcess(thresholds=thresholds.tolist(), mean=mean.tolist(), se=error.tolist())


def tail_finding(history: History, start: StartFinding, extremal_index: float) -> TailFinding:
    """`extremal_index` widens the range of the shape: a cluster of losses is worth about one."""
    seen, expected, p_value = tail_index.beyond_normal(history.losses, history.rng("normal"))
    yearly = _annual_worst(history)
    normal = NormalComparison(distance=seen, normal_distance=expected, p_value=p_value)
    shape = _leading_shape(history, start, yearly, extremal_index)
    return TailFinding(
        **dict(_tail_verdict(history, shape, normal)),
        against_normal=normal,
        shape=shape,
        annual_worst=yearly,
        normal_quantiles=_normal_quantiles(history),
        estimators=_estimator_paths(history),
        shares=[row for share in _SHARES if (row := _at_share(history, share))][:5],
        power_laws=_power_laws(history, start),
    )


def _tail_verdict(history: History, shape: LeadingShape | None, normal: NormalComparison) -> Verdict:
    worst = "The worst 2.5% lie on average" if len(history) >= 60 else "The worst observation lies"
    text = (
        f"{worst} {normal.distance:.1f} standard deviations beyond the mean, against "
        f"{normal.normal_distance:.1f} for normal data ({p_words(normal.p_value)})."
    )
    lower = -math.inf if shape is None or shape.lower is None else shape.lower
    upper = math.inf if shape is None or shape.upper is None else shape.upper
    if shape:
        ends = " to ".join(f"{end:.2f}" if math.isfinite(end) else "no limit" for end in (lower, upper))
        text += f" The shape of {shape.of} is {shape.estimate:.2f} (95% range {ends})"
    if lower > 0:
        text += ": above 0, the tail falls as a power."
        if upper >= 0.5 and not history.terms.compounding:
            text += f" {'Even the mean' if upper >= 1 else 'The variance'} may be infinite."
        return Verdict(verdict="heavy", answer="Yes, heavy", text=text)
    if shape:
        text += ": no sign of a power tail." if upper < _NEARLY_EXPONENTIAL else ": a power tail is not ruled out."
    if normal.p_value < SIGNIFICANCE and normal.distance > normal.normal_distance + _SLIGHT:
        return Verdict(verdict="heavier-than-normal", answer="Heavier than normal", text=text)
    if upper < _NEARLY_EXPONENTIAL and len(history) >= 2 * _ENOUGH_TO_JUDGE:
        return Verdict(verdict="light", answer="No", text=text)
    return Verdict(
        verdict="unknown", answer="No sign of it, on few data", text=f"{text} A short history often hides a heavy tail."
    )


def _leading_shape(
    history: History, start: StartFinding, yearly: AnnualShape | None, extremal_index: float
) -> LeadingShape | None:
    fitted = [fit for fit in start.candidates if fit.shape is not None]
    # Where no threshold passes, a high one is the least biased.
    fit = start.chosen or (fitted[len(fitted) * 2 // 3] if fitted else None)
    if yearly and (history.is_yearly or not fit):
        about = "a GEV, taking each as the worst of its year," if history.is_yearly else "a GEV for each year's worst"
        return LeadingShape(of=about, estimate=yearly.estimate, lower=yearly.lower, upper=yearly.upper)
    if fit is None or fit.shape is None:
        return None
    # Large-sample errors flatter a short tail and a negative shape, and here that would be false comfort.
    error = max(1 + fit.shape, 1.0) / math.sqrt(max(fit.count * extremal_index - _LOST_TO_BIAS, 1))
    reach = _Z * error
    return LeadingShape(
        of=f"the worst {fit.count:,}", estimate=fit.shape, lower=fit.shape - reach, upper=fit.shape + reach
    )


def _annual_worst(history: History) -> AnnualShape | None:
    """The GEV shape of the worst loss of each calendar year. A year's only return is not the worst of anything."""
    if history.dates is None or (history.is_yearly and not suits_maxima(history)):
        return None
    every = Observations(history.losses, history.dates)
    worst = every if history.is_yearly else block_maxima(every)
    # Zeros and low outliers would pass for a heavy tail, and losses at a limit for a light one.
    keys = {sign.key: sign.value for sign in history.signs_of_keys if history.is_yearly and sign.key != "historic"}
    if len(worst) < _FEWEST_YEARS:
        return None
    try:
        fit = maximum_likelihood(risk("gev", replace(worst, dates=None), **keys))
    except InputError:
        return None
    if not fit.optimum.regular[0]:
        return None
    lower, upper = fit.parameter_interval("shape")
    return AnnualShape(years=len(worst), estimate=fit.parameters["shape"], lower=lower, upper=upper)


def suits_maxima(history: History) -> bool:
    return history.terms.values == "losses" and bool(history.worst_first[-1] >= 0)


def _normal_quantiles(history: History) -> NormalQuantiles:
    losses = history.worst_first
    count = len(losses)
    ends = plotted_ranks((count + 1) // 2, _MOST_POINTS // 2)
    ranks = np.union1d(ends, count + 1 - ends)
    scores, low, high = tail_index.normal_scores(ranks, count)
    mean, sd = losses.mean(), losses.std(ddof=1)
    return NormalQuantiles(
        scores=scores.tolist(),
        losses=losses[ranks - 1].tolist(),
        normal=(mean + sd * scores).tolist(),
        lower=(mean + sd * low).tolist(),
        upper=(mean + sd * high).tolist(),
    )


def _estimates(history: History, counts: Array) -> dict[str, Array]:
    estimators = {"hill": tail_index.hill, "pickands": tail_index.pickands, "moment": tail_index.moment}
    return {name: estimate(history.worst_first, counts) for name, estimate in estimators.items()}


def _estimator_paths(history: History) -> EstimatorPaths:
    counts = plotted_ranks(max(len(history) // 4, min(len(history) // 2, 50), 4), _MOST_POINTS)
    counts = counts[counts >= max(4, min(10, counts[-1] // 4))]
    return EstimatorPaths.model_validate({"counts": counts.tolist(), **_estimates(history, counts)})


def _at_share(history: History, share: float) -> ShapesAtShare | None:
    if share * len(history) < stability.FEWEST_EXCESSES:
        return None
    fit = stability.fit_tail(history.worst_first, np.quantile(history.worst_first, 1 - share))
    if fit.count < stability.FEWEST_EXCESSES:
        return None
    row = {"share": share, "threshold": fit.threshold, "count": fit.count, "gpd": fit.shape, "gpd_se": fit.shape_se}
    return ShapesAtShare.model_validate(row | _estimates(history, np.array(fit.count)))


def _power_laws(history: History, start: StartFinding) -> list[PowerLaw]:
    losses = history.worst_first
    count = start.chosen.count if start.chosen else max(len(history) // 10, min(len(history) // 2, 30))
    centred = losses - losses.mean()
    tails = {
        f"The worst {count:,}": losses[:count],
        "Beyond 5 standard deviations, from the mean": centred[centred > 5 * losses.std(ddof=1)],
    }
    found = []
    for name, tail in tails.items():
        ordinary = _power_line(tail, weighted=False)
        if len(tail) >= stability.FEWEST_EXCESSES and not math.isnan(ordinary.index):
            ranks = plotted_ranks(len(tail), _MOST_POINTS)
            weighted = _power_line(tail, weighted=True)
            found.append(
                PowerLaw(
                    tail=name,
                    count=len(tail),
                    ordinary=ordinary,
                    weighted=weighted,
                    ranks=ranks.tolist(),
                    losses=tail[ranks - 1].tolist(),
                )
            )
    return found


def _power_line(tail: Array, *, weighted: bool) -> PowerLine:
    index, constant = tail_index.power_law(tail, weighted=weighted)
    return PowerLine(index=index, constant=constant)
