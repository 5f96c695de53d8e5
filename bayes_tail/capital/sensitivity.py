"""How far the predictive capital moves when one judgement, or the worst observation, is changed."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_tail.capital.robustness.sets import Robustness, members_of
from bayes_tail.capital.robustness.weighing import weigh
from bayes_tail.capital.statements.bayesian import Average
from bayes_tail.core.errors import InputError
from bayes_tail.core.seeds import child_seed
from bayes_tail.data.values import modelled_series
from bayes_tail.distributions.priors import Prior
from bayes_tail.inference.fast import sample_fast
from bayes_tail.inference.posterior import Posterior, sample
from bayes_tail.inference.sample import CHAINS
from bayes_tail.risks.base import Risk
from bayes_tail.risks.families.risk import FamilyRisk
from bayes_tail.risks.registry import family_of

_RIVAL_MODELS = {"normal": "student-t", "gev": "gumbel", "gumbel": "gev", "gpd": "exponential", "exponential": "gpd"}
_RIVAL_MODELS |= {"lognormal": "lognormal-gpd"}
_RIVAL_OF_KIND = {"centre": "normal", "origin": "lognormal"}
_OTHER_PRIORS = {
    "shape": {
        "a vaguer view of how heavy the tail is": Prior("normal", mean=0, sd=1, lower=-1, upper=2),
        "a firmer view that the tail is not heavy": Prior("normal", mean=0, sd=0.25, lower=-1, upper=2),
    },
    "df": {"a view that leans to heavy tails": Prior("gamma", alpha=2, beta=0.4)},
}
_FEWEST_TO_HALVE = 12


@dataclass(frozen=True)
class Alternative:
    topic: str  # family, window, threshold, priors or largest-observation
    description: str  # follows "with", in words that need no symbols
    build: Callable[[], Risk]  # may raise an InputError, if the risk cannot stand without what is changed


def predictive_average(
    risk: Risk, robustness: Robustness | None, seed: int, draws: int, *, hand_over: bool = True
) -> Average:
    """The posterior behind A10, or the average behind R10, by the fast engine."""
    if hand_over:
        own = sample(risk, engine="fast", seed=seed, draws=draws)
    elif (drawn := sample_fast(risk.target, seed, -(-draws // CHAINS))) is not None:
        own = Posterior(risk, drawn)
    else:
        raise InputError("the fast engine could not sample it reliably. Try it in a study of its own.")
    if robustness is None:
        return Average([own])
    return weigh(own, members_of(risk, robustness), robustness, child_seed(seed, "set")).average.led_by(own)


def alternatives(risk: Risk, *, other_models: bool) -> Iterator[Alternative]:
    def changed(topic: str, description: str, **keys: Any) -> Alternative:
        return Alternative(topic, description, lambda: risk.with_keys(**keys))

    if other_models and not getattr(risk, "n", None):
        yield from _models(risk)
    if risk.data is not None:
        if risk.window is not None and not getattr(risk, "observed_years", None):
            yield changed("window", "the whole history", window=None)
        elif (window := _later_half(risk)) is not None:
            yield changed("window", "only the later half of the history", window=window)
        yield Alternative("largest-observation", "the worst observation left out", lambda: _without_worst(risk))
    if isinstance(getattr(risk, "threshold", None), float):
        losses, above = np.sort(risk.losses), int(np.sum(risk.losses > risk.threshold_loss))  # type: ignore[attr-defined]
        for word, count in (("a lower", round(1.5 * above)), ("a higher", round(above / 1.5))):
            value = float(risk.terms.from_loss(losses[-min(count + 1, len(losses))]))
            if count < len(losses) and not (risk.terms.compounding and value > 0):
                yield changed("threshold", f"{word} start for the tail, {risk.terms.show(value)}", threshold=value)
    uncertain = {name for name, prior in risk.prior.items() if name not in risk.target.fixed}
    if risk.experts:
        yield changed("priors", "no experts", experts=(), **({"pooling": None} if "pooling" in risk.keys() else {}))  # noqa: SIM118
    kept = {name: prior for name, prior in risk.prior.items() if name not in uncertain}
    if uncertain and not _is_default(risk, kept):
        yield changed("priors", "the default priors in place of the stated ones", prior=kept)
    if getattr(risk, "mean", None) is not None and risk.data is not None:
        yield changed("priors", "the mean estimated from the data", mean=None)
    for name in (name for name in _OTHER_PRIORS if name in risk.target.coordinates):
        for description, prior in _OTHER_PRIORS[name].items():
            yield changed("priors", description, prior={**risk.prior, name: prior})


def _is_default(risk: Risk, kept: dict[str, Any]) -> bool:
    try:
        return risk.with_keys(prior=kept).target.describe_priors() == risk.target.describe_priors()
    except InputError:
        return False


def _models(risk: Risk) -> Iterator[Alternative]:
    states = getattr(risk, "states", None)
    if isinstance(risk, FamilyRisk):
        rival = _RIVAL_MODELS.get(risk.model) or _RIVAL_OF_KIND[risk.family.anchor]
        yield Alternative(
            "family",
            f"the {family_of(rival).label} model instead",
            lambda: members_of(risk, Robustness(members=(rival,)))[0].risk,
        )
    elif states:
        other = 3 if states == 2 else states - 1
        yield Alternative("family", f"{other} hidden states", lambda: risk.with_keys(states=other))
    elif shocks := getattr(risk, "shocks", None):
        rival = "student-t" if shocks == "normal" else "normal"
        yield Alternative("family", f"{rival} shocks", lambda: risk.with_keys(shocks=rival))


def _later_half(risk: Risk) -> dict[str, int] | None:
    if risk.count < _FEWEST_TO_HALVE or getattr(risk, "observed_years", None):
        return None  # a stated exposure time cannot be shared out between the halves
    if risk.data.dates is not None:
        years = risk.data.dates.astype("datetime64[Y]").astype(int) + 1970
        if (middle := int(years[0] + years[-1] + 1) // 2) > years[0]:
            return {"first_year": middle}
    return {"last": len(risk.data) // 2}


def _without_worst(risk: Risk) -> Risk:
    series = modelled_series(risk.data, risk.values)
    series = risk.window.cut(series) if risk.window else series
    rest = series.take(np.arange(len(series)) != np.argmax(risk.terms.sign * series.values))
    data = dataclasses.replace(rest, values=risk.terms.from_loss(risk.terms.sign * rest.values), percent=False)
    return risk.with_keys(data=data, values="returns" if risk.values == "prices" else risk.values, window=None)
