"""Policyholder behaviour in the extreme tail: how lapses dry up when a guarantee is deep in the money."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator
from scipy import special

from bayes_tail.applications.behaviour.result import (
    CoefficientRanges,
    Coefficients,
    CopulaTrial,
    LapseCurve,
    LapseFit,
    ThresholdTrial,
)
from bayes_tail.core.display import Showable, Shown
from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.records import Json
from bayes_tail.core.schema import Keys
from bayes_tail.core.seeds import DEFAULT_SEED, child_seed, generator
from bayes_tail.data.given import as_observations
from bayes_tail.data.observations import Observations
from bayes_tail.dependence.candidates import canonical_fit
from bayes_tail.dependence.describing import copula
from bayes_tail.dependence.families.registry import copula_name
from bayes_tail.dependence.goodness import cramer_von_mises
from bayes_tail.dependence.posterior import CopulaPosterior, fit_copula
from bayes_tail.inference.engines import Engine
from bayes_tail.inference.posterior import Posterior, sample
from bayes_tail.numerics.backend import Array
from bayes_tail.numerics.empirical import BAND
from bayes_tail.portfolio.uncertainty import credible_interval
from bayes_tail.risks.registry import risk

if TYPE_CHECKING:
    import pandas as pd

NAMES = ("in-the-moneyness", "1 / lapse rate")

_FEWEST_PAIRS, _FEWEST_TO_FIT = 100, 20
_DRAWS, _REPEATS, _REPLICATES = 4000, 400, 200
_POOR_FIT = 0.05
_DEEPEST, _MATERIAL_MISFIT = 0.02, 0.1
_SHOWN = 600


class BehaviourKeys(Keys):
    base_lapse: float = Field(gt=0, le=1)
    thresholds: tuple[Annotated[float, Field(ge=1, lt=100)], ...] = Field((55, 85, 90), min_length=1)
    copulas: tuple[str, ...] = Field(("gumbel", "frank", "clayton"), min_length=1)
    simulated_pairs: int | None = Field(None, ge=1, le=100_000)

    @model_validator(mode="after")
    def _known_copulas(self) -> Self:
        for name in self.copulas:
            copula_name(name)
        return self


@dataclass(frozen=True, eq=False)
class Cohorts:
    """In-the-moneyness is guarantee value / account value - 1; lapse rates are fractions."""

    moneyness: Array
    lapses: Array

    @classmethod
    def of(cls, in_the_moneyness: object, lapse_rate: object, keys: BehaviourKeys) -> Cohorts:
        moneyness = as_observations(in_the_moneyness, NAMES[0])
        lapses = as_observations(lapse_rate, "lapse rate")
        if moneyness.blanks or lapses.blanks or len(moneyness) != len(lapses):
            raise InputError("every cohort needs both its in-the-moneyness and its lapse rate. Fill the gaps.")
        _refuse(moneyness, moneyness.values <= -1, "guarantee / account value - 1 is above -1. Give it as a fraction.")
        _refuse(lapses, lapses.values > 1, "a lapse rate is at most 1. Give it as a fraction: 0.05 for 5%.")
        _refuse(
            lapses,
            lapses.values <= 0,
            "the study uses 1 / lapse rate, so needs one above 0. Merge it with a like cohort.",
        )
        cohorts = cls(moneyness.values, lapses.values)
        most = max(cohorts.beyond(percentile)[1].shape[1] for percentile in keys.thresholds)
        if most < _FEWEST_PAIRS:
            raise InputError(
                f"at most {most} cohorts exceed both thresholds, and under {_FEWEST_PAIRS} pairs are too few. Add a "
                "lower percentile to thresholds, or more cohorts."
            )
        return cohorts

    def beyond(self, percentile: float) -> tuple[Array, Array]:
        """Both thresholds, and the pairs that exceed both, of shape (2, pairs)."""
        pairs = np.array([self.moneyness, 1 / self.lapses])
        thresholds = np.percentile(pairs, percentile, axis=1)
        return thresholds, pairs[:, (pairs > thresholds[:, None]).all(axis=0)]


def _refuse(column: Observations, wrong: Array, cause: str) -> None:
    if wrong.any():
        raise InputError(f"{column.place_of(int(wrong.argmax()))}: {cause}")


def log_link_fit(ratios: Array, multipliers: Array, weights: Array) -> Array:
    """(a, b) of the gamma GLM with mean exp(a + b x ratio), by Fisher scoring.

    Under a log link the working weights are constant, so each step regresses y / mean - 1 on the same design. A step
    is shortened so that no log mean moves by more than 1.
    """
    design = np.array([np.ones(len(ratios)), ratios])
    solver = np.linalg.solve((design * weights) @ design.T, design * weights)
    coefficients = solver @ np.log(multipliers)
    for _ in range(200):
        step = solver @ (multipliers * np.exp(-coefficients @ design) - 1)
        coefficients = coefficients + step / max(1, np.abs(step @ design).max())
        if np.abs(step).max() < 1e-9:
            return coefficients
    raise InputError("the regression of lapses on account value / guarantee does not settle. Check for wild values.")


@dataclass(frozen=True, eq=False, repr=False)
class LapseStudy(Shown):
    """`coefficients` and `naive_coefficients` are draws of (a, b), with and without the simulated tail pairs."""

    _result: LapseFit
    coefficients: Array
    naive_coefficients: Array
    margins: tuple[Posterior, ...]
    dependence: CopulaPosterior
    notices: list[Notice]

    def curve(self, ratios: ArrayLike) -> pd.DataFrame:
        """A DataFrame of the lapse multiplier at values of account value / guarantee, with its 95% band."""
        import pandas as pd

        return pd.DataFrame(dict(_curve(np.atleast_1d(ratios), self.coefficients, self._result.naive))).set_index(
            "ratio"
        )

    @property
    def content(self) -> Json:
        return self.to_dict()

    def to_dict(self) -> Json:
        return self._result.to_dict()

    def _shown(self) -> list[Showable]:
        found = self._result
        a, b = np.median(self.coefficients, axis=0)
        heading = (
            f"Lapse multiplier exp({a:.3g} + {b:.3g} x account value / guarantee), from the {found.threshold:g}th "
            f"percentile and a {found.label} copula. Real pairs alone: a {found.naive.a:.3g}, "
            f"b {found.naive.b:.3g}."
        )
        return [heading, *self.notices]


def lapse_study(
    in_the_moneyness: ArrayLike,
    lapse_rate: ArrayLike,
    *,
    engine: Engine = "nuts",
    seed: int = DEFAULT_SEED,
    **keys: object,
) -> LapseStudy:
    """The dynamic lapse curve exp(a + b x account value / guarantee), with the tail filled in from a fitted model.

    At each threshold, the pairs of in-the-moneyness and 1 / lapse rate that exceed both get GPD margins and a copula.
    The curve is fitted to the real pairs and to simulated tail pairs, again for each posterior draw.

    Parameters
    ----------
    in_the_moneyness, lapse_rate
        One of each for every cohort, as fractions.
    **keys
        `base_lapse` (required: the rate whose multiplier is 1), `thresholds` (percentiles), `copulas`, and
        `simulated_pairs` (by default as many as the real pairs in the tail).

    Examples
    --------
    >>> rng = np.random.default_rng(1)  # simulated cohorts
    >>> moneyness = rng.lognormal(0, 0.3, 400) - 1
    >>> lapses = 0.05 * np.exp(-2 + 2 / (1 + moneyness)).clip(0, 8) * rng.gamma(20, 0.05, 400)
    >>> lapse_study(moneyness, lapses, base_lapse=0.05, thresholds=[55], engine="fast").coefficients.mean(0).round()
    array([-2.,  2.])
    """
    given = BehaviourKeys.parse(keys)
    return study_of(Cohorts.of(in_the_moneyness, lapse_rate, given), given, engine, seed)


def study_of(cohorts: Cohorts, keys: BehaviourKeys, engine: Engine, seed: int) -> LapseStudy:
    trials = [_trial(cohorts, percentile, keys, seed) for percentile in sorted(set(keys.thresholds))]
    enough = [trial for trial in trials if trial.enough]
    fitting = [trial for trial in enough if trial.copulas[0].p_value >= _POOR_FIT]
    chosen = (fitting or enough)[-1]
    notices = []
    if not fitting:
        message = "At no threshold with enough pairs does the best copula pass its test of fit. Try other copulas."
        notices.append(Notice("copula-fit", f"Lapse study: {message}"))
    thresholds, pairs = cohorts.beyond(chosen.percentile)
    margins = _margins(thresholds, pairs, engine, seed)
    best = copula(chosen.copulas[0].copula, dict(zip(NAMES, pairs, strict=True)))
    dependence = fit_copula(best, engine=engine, seed=seed, draws=_DRAWS)
    notices += [Notice(each.code, f"Lapse study: {each.message}") for each in best.notices if each.code == "tied-ranks"]

    rng = generator(seed, "lapse curve")
    count = keys.simulated_pairs or pairs.shape[1]
    real = np.array([1 / (1 + cohorts.moneyness), cohorts.lapses / keys.base_lapse])
    draws, naive_draws = np.empty((2, _REPEATS, 2))
    for repeat in range(_REPEATS):
        moneyness, waits = _tail_pairs(margins, dependence, rng, count)
        simulated = np.array([1 / (1 + moneyness), 1 / waits / keys.base_lapse])
        weights = rng.standard_exponential(real.shape[1])  # the Bayesian bootstrap of the real pairs
        naive_draws[repeat] = log_link_fit(real[0], real[1], weights)
        both = np.hstack([real, simulated])
        draws[repeat] = log_link_fit(both[0], both[1], np.append(weights, np.ones(count)))

    notices += _misfit_in_the_tail(real, np.median(draws, axis=0))
    a, b = log_link_fit(real[0], real[1], np.ones(real.shape[1]))
    naive = Coefficients(a=a, b=b)
    ratios = np.linspace(0.8 * real[0].min(), np.quantile(real[0], 0.95), 40)
    simulated_shown = max(1, count * _SHOWN // max(real.shape[1], count, _SHOWN))  # in proportion to the real ones
    result = LapseFit(
        n=real.shape[1],
        base_lapse=keys.base_lapse,
        thresholds=trials,
        threshold=chosen.percentile,
        copula=best.name,
        label=best.label,
        simulated_pairs=count,
        posterior=_ranges(draws),
        naive=naive,
        naive_range=_ranges(naive_draws),
        curve=_curve(ratios, draws, naive),
        real=real[:, rng.permutation(real.shape[1])[:_SHOWN]].round(4).tolist(),
        simulated=simulated[:, :simulated_shown].round(4).tolist(),
    )
    return LapseStudy(result, draws, naive_draws, margins, dependence, notices)


def _ranges(draws: Array) -> CoefficientRanges:
    return CoefficientRanges(a=credible_interval(draws[:, 0]), b=credible_interval(draws[:, 1]))


def _misfit_in_the_tail(real: Array, coefficients: Array) -> list[Notice]:
    count = max(round(_DEEPEST * real.shape[1]), _FEWEST_TO_FIT)
    ratios, multipliers = real[:, np.argsort(real[0])[:count]]
    against_curve = multipliers / np.exp(coefficients[0] + coefficients[1] * ratios)
    mean, error = against_curve.mean(), against_curve.std(ddof=1) / np.sqrt(count)
    message = (
        f"Lapse study: the {count} cohorts deepest in the money lapse at {mean:.2g} times the rate that the curve "
        "gives them. The band takes the curve's form as right, so it is too narrow there."
    )
    return [Notice("lapse-curve-fit", message)] if abs(mean - 1) > max(3 * error, _MATERIAL_MISFIT) else []


def _margins(thresholds: Array, pairs: Array, engine: Engine, seed: int) -> tuple[Posterior, ...]:
    risks = [
        risk("gpd", values, name=name, threshold=float(threshold), prior={"exceedance_probability": 1})
        for name, threshold, values in zip(NAMES, thresholds, pairs, strict=True)
    ]
    return tuple(sample(each, engine=engine, seed=child_seed(seed, each.name), draws=_DRAWS) for each in risks)


def _trial(cohorts: Cohorts, percentile: float, keys: BehaviourKeys, seed: int) -> ThresholdTrial:
    thresholds, pairs = cohorts.beyond(percentile)
    count = pairs.shape[1]
    margins = _margins(thresholds, pairs, "fast", seed) if count >= _FEWEST_TO_FIT else ()
    return ThresholdTrial(
        percentile=percentile,
        in_the_moneyness=thresholds[0],
        lapse_rate=1 / thresholds[1],
        pairs=count,
        enough=count >= _FEWEST_PAIRS,
        margins={each.risk.name: each.sample.summary_records() for each in margins},
        copulas=_copula_trials(pairs, keys, seed) if margins else [],
    )


def _copula_trials(pairs: Array, keys: BehaviourKeys, seed: int) -> list[CopulaTrial]:
    candidates = copula(keys.copulas[0], dict(zip(NAMES, pairs, strict=True)), robustness=keys.copulas)
    fitted = fit_copula(candidates, engine="fast", seed=seed, draws=_DRAWS)
    trials = []
    for member, weight in zip(fitted.members, fitted.weights, strict=True):
        found = member.copula
        mle = canonical_fit(found.target)
        assert found.pairs is not None and mle is not None
        df = float(member.central["df"][0]) if found.family.has_df else None
        test = cramer_von_mises(found.family, found.pairs, df, True, generator(seed, found.name), _REPLICATES)
        trials.append(CopulaTrial(copula=found.name, label=found.label, weight=weight, mle=mle, **dict(test)))
    return sorted(trials, key=lambda trial: -trial.weight)


def _tail_pairs(
    margins: tuple[Posterior, ...], dependence: CopulaPosterior, rng: np.random.Generator, size: int
) -> list[Array]:
    """Pairs beyond both thresholds, under one draw of every parameter."""
    drawn = dependence.members[0].at(rng.integers(_DRAWS, size=1))
    scores = dependence.copula.family.sampler(drawn, 2).scores(rng, np.zeros(1, dtype=int), size)[:, 0]
    return [
        margin.risk.target.distribution({name: x[draw] for name, x in margin.sample.draws.items()}).isf(
            special.log_ndtr(-z)
        )
        for margin, z, draw in zip(margins, scores, rng.integers(_DRAWS, size=2), strict=True)
    ]


def _curve(ratios: Array, draws: Array, naive: Coefficients) -> LapseCurve:
    lower, median, upper = np.exp(np.quantile(draws[:, :1] + draws[:, 1:] * ratios, BAND, axis=0))
    return LapseCurve(
        ratio=ratios.tolist(),
        multiplier=median.tolist(),
        lower=lower.tolist(),
        upper=upper.tolist(),
        naive=np.exp(naive.a + naive.b * ratios).tolist(),
    )
