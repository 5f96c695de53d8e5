"""Policyholder behaviour in the extreme tail: how lapses dry up when a guarantee is deep in the money."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from bayes_tail.core.display import Shown
from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.schema import Keys
from bayes_tail.core.seeds import DEFAULT_SEED, child_seed, generator
from bayes_tail.data.given import as_observations
from bayes_tail.dependence.candidates import canonical_fit
from bayes_tail.dependence.describing import copula
from bayes_tail.dependence.goodness import cramer_von_mises
from bayes_tail.dependence.posterior import CopulaPosterior, fit_copula
from bayes_tail.dependence.registry import copula_name
from bayes_tail.inference.engines import Engine
from bayes_tail.inference.posterior import Posterior, sample
from bayes_tail.numerics.backend import Array
from bayes_tail.numerics.empirical import BAND
from bayes_tail.portfolio.uncertainty import credible_interval
from bayes_tail.risks.registry import risk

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
        list(map(copula_name, self.copulas))
        return self


@dataclass(frozen=True, eq=False)
class Cohorts:
    """In-the-moneyness is guarantee value / account value - 1; lapse rates are fractions."""

    moneyness: Array
    lapses: Array

    @classmethod
    def of(cls, moneyness: Any, lapses: Any, keys: BehaviourKeys) -> Cohorts:
        columns = [as_observations(moneyness, NAMES[0]), as_observations(lapses, "lapse rate")]
        if columns[0].blanks or columns[1].blanks or len(columns[0]) != len(columns[1]):
            raise InputError("every cohort needs both its in-the-moneyness and its lapse rate. Fill the gaps.")
        faults = (
            (columns[0].values <= -1, "guarantee / account value - 1 is above -1. Give it as a fraction."),
            (columns[1].values > 1, "a lapse rate is at most 1. Give it as a fraction: 0.05 for 5%."),
            (
                columns[1].values <= 0,
                "the study uses 1 / lapse rate, so needs one above 0. Merge it with a like cohort.",
            ),
        )
        for column, (wrong, cause) in zip((columns[0], columns[1], columns[1]), faults, strict=True):
            if wrong.any():
                raise InputError(f"{column.place_of(int(wrong.argmax()))}: {cause}")
        cohorts = cls(columns[0].values, columns[1].values)
        most = max(cohorts.beyond(percentile)[1].shape[1] for percentile in keys.thresholds)
        if most < _FEWEST_PAIRS:
            raise InputError(
                f"at most {most} cohorts pass both thresholds, and under {_FEWEST_PAIRS} pairs are too few. Add a "
                "lower percentile to thresholds, or more cohorts."
            )
        return cohorts

    def beyond(self, percentile: float) -> tuple[Array, Array]:
        """Both thresholds, and the pairs that pass both, of shape (2, pairs)."""
        pairs = np.array([self.moneyness, 1 / self.lapses])
        thresholds = np.percentile(pairs, percentile, axis=1)
        return thresholds, pairs[:, (pairs > thresholds[:, None]).all(axis=0)]


def log_link_fit(ratios: Array, multipliers: Array, weights: Array) -> Array:
    """(a, b) of the gamma GLM with mean exp(a + b x ratio), by iterated least squares."""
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

    content: dict[str, Any]
    coefficients: Array
    naive_coefficients: Array
    margins: tuple[Posterior, ...]
    dependence: CopulaPosterior
    notices: list[Notice]

    def curve(self, ratios: Any) -> Any:
        """A DataFrame of the lapse multiplier at values of account value / guarantee, with its 95% band."""
        import pandas as pd

        return pd.DataFrame(_curve(np.atleast_1d(ratios), self.coefficients, self.content["naive"])).set_index("ratio")

    def to_dict(self) -> dict[str, Any]:
        return self.content

    def _shown(self) -> list[Any]:
        found, (a, b) = self.content, np.median(self.coefficients, axis=0)
        heading = (
            f"Lapse multiplier exp({a:.3g} + {b:.3g} x account value / guarantee), from the {found['threshold']:g}th "
            f"percentile and a {found['label']} copula. Real pairs alone: a {found['naive']['a']:.3g}, "
            f"b {found['naive']['b']:.3g}."
        )
        return [heading, *self.notices]


def lapse_study(
    in_the_moneyness: Any, lapse_rate: Any, *, engine: Engine = "nuts", seed: int = DEFAULT_SEED, **keys: Any
) -> LapseStudy:
    """The dynamic lapse curve exp(a + b x account value / guarantee), with the tail filled in from a fitted model.

    At each threshold, the pairs of in-the-moneyness and 1 / lapse rate that pass both get GPD margins and a copula.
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
    enough = [trial for trial in trials if trial["enough"]]
    fitting = [trial for trial in enough if trial["copulas"][0]["p_value"] >= _POOR_FIT]
    chosen, notices = (fitting or enough)[-1], []
    if not fitting:
        message = "At no threshold with enough pairs does the best copula pass its test of fit. Try other copulas."
        notices.append(Notice("copula-fit", f"Lapse study: {message}"))
    thresholds, pairs = cohorts.beyond(chosen["percentile"])
    margins = _margins(thresholds, pairs, engine, seed)
    best = copula(chosen["copulas"][0]["copula"], dict(zip(NAMES, pairs, strict=True)))
    dependence = fit_copula(best, engine=engine, seed=seed, draws=_DRAWS)
    notices += [Notice(each.code, f"Lapse study: {each.message}") for each in best.notices if each.code == "tied-ranks"]

    rng, count = generator(seed, "lapse curve"), keys.simulated_pairs or pairs.shape[1]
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
    naive = dict(zip("ab", log_link_fit(real[0], real[1], np.ones(real.shape[1])).tolist(), strict=True))
    ratios = np.linspace(0.8 * real[0].min(), np.quantile(real[0], 0.95), 40)
    content = {
        "n": real.shape[1],
        "base_lapse": keys.base_lapse,
        "thresholds": trials,
        "threshold": chosen["percentile"],
        "copula": best.name,
        "label": best.label,
        "simulated_pairs": count,
        "posterior": {name: credible_interval(values).to_dict() for name, values in zip("ab", draws.T, strict=True)},
        "naive": naive,
        "naive_range": {
            name: credible_interval(values).to_dict() for name, values in zip("ab", naive_draws.T, strict=True)
        },
        "curve": _curve(ratios, draws, naive),
        "real": real[:, rng.permutation(real.shape[1])[:_SHOWN]].round(4).tolist(),
        "simulated": simulated[:, : max(1, count * _SHOWN // max(real.shape[1], count, _SHOWN))].round(4).tolist(),
    }
    return LapseStudy(content, draws, naive_draws, margins, dependence, notices)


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


def _trial(cohorts: Cohorts, percentile: float, keys: BehaviourKeys, seed: int) -> dict[str, Any]:
    """The fits at one threshold, with the likeliest copula first."""
    thresholds, pairs = cohorts.beyond(percentile)
    trial = {"percentile": percentile, "in_the_moneyness": thresholds[0], "lapse_rate": 1 / thresholds[1]}
    trial |= {"pairs": pairs.shape[1], "enough": pairs.shape[1] >= _FEWEST_PAIRS, "margins": {}, "copulas": []}
    if pairs.shape[1] < _FEWEST_TO_FIT:
        return trial
    columns = dict(zip(NAMES, pairs, strict=True))
    fitted = fit_copula(
        copula(keys.copulas[0], columns, robustness=keys.copulas), engine="fast", seed=seed, draws=_DRAWS
    )
    rows: list[dict[str, Any]] = []
    for member, weight in zip(fitted.members, fitted.weights, strict=True):
        found, mle = member.copula, canonical_fit(member.copula.target)
        assert found.pairs is not None
        df, rng = float(member.central["df"][0]) if found.family.has_df else None, generator(seed, found.name)
        test = cramer_von_mises(found.family, found.pairs, df, True, rng, _REPLICATES)
        rows.append(
            {"copula": found.name, "label": found.label, "weight": float(weight), "mle": mle and mle.to_dict()}
            | test.to_dict()
        )
    margins = {each.risk.name: each.sample.summary() for each in _margins(thresholds, pairs, "fast", seed)}
    return trial | {"margins": margins, "copulas": sorted(rows, key=lambda row: -row["weight"])}


def _tail_pairs(
    margins: tuple[Posterior, ...], dependence: CopulaPosterior, rng: np.random.Generator, size: int
) -> Array:
    """Pairs beyond both thresholds, under one draw of every parameter."""
    drawn = dependence.members[0].at(rng.integers(_DRAWS, size=1))
    scores = dependence.copula.family.sampler(drawn, 2).scores(rng, np.zeros(1, dtype=int), size)[:, 0]
    return [
        margin.risk.target.distribution({name: x[draw] for name, x in margin.sample.draws.items()}).isf(
            special.log_ndtr(-z)
        )
        for margin, z, draw in zip(margins, scores, rng.integers(_DRAWS, size=2), strict=True)
    ]


def _curve(ratios: Array, draws: Array, naive: dict[str, float]) -> dict[str, list[float]]:
    lower, median, upper = np.exp(np.quantile(draws[:, :1] + draws[:, 1:] * ratios, BAND, axis=0))
    columns = {"ratio": ratios, "multiplier": median, "lower": lower, "upper": upper}
    return {name: x.tolist() for name, x in (columns | {"naive": np.exp(naive["a"] + naive["b"] * ratios)}).items()}
