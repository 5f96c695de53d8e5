"""The other judgements that an actuary might have made about a risk, each as the risk that would result."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from bayes_tail.capital.robustness.members import member_from
from bayes_tail.core.errors import InputError
from bayes_tail.data.values import modelled_series
from bayes_tail.data.years import year_of
from bayes_tail.distributions.extreme import TAIL_SHAPE
from bayes_tail.distributions.positive import HEAVY_SHAPE
from bayes_tail.distributions.priors import Prior
from bayes_tail.distributions.symmetric import DF
from bayes_tail.risks.base import Risk, likelihood_of
from bayes_tail.risks.extremes.gpd import GpdRisk
from bayes_tail.risks.families.normal import NormalRisk
from bayes_tail.risks.families.risk import CentredRisk, FamilyRisk
from bayes_tail.risks.garch.risk import GarchRisk
from bayes_tail.risks.hmm.risk import HmmRisk
from bayes_tail.risks.registry import rival_of
from bayes_tail.risks.series.risk import SeriesRisk

# Twice and half the default standard deviation of a tail's shape, and a quarter of the default mean of df.
_OTHER_PRIORS = {
    "shape": {
        "a vaguer view of how heavy the tail is": Prior("normal", mean=0, sd=1, lower=-1, upper=2),
        "a firmer view that the tail is not heavy": Prior("normal", mean=0, sd=0.25, lower=-1, upper=2),
    },
    "df": {"a view that leans to heavy tails": Prior("gamma", alpha=2, beta=0.4)},
}
_DEFAULT_PRIORS = (TAIL_SHAPE.prior, HEAVY_SHAPE.prior, DF.prior)  # that those are alternatives to
_FEWEST_TO_HALVE = 12  # observations
_THRESHOLD_STEP = 1.5  # other thresholds have this many times more, and fewer, excesses


@dataclass(frozen=True)
class Alternative:
    topic: str  # family, window, threshold, priors, peers, drift or largest-observation
    description: str  # follows "with", in words that need no symbols
    build: Callable[[], Risk]  # may raise an InputError, if the risk cannot stand without what is changed


def alternatives(risk: Risk, *, other_models: bool) -> Iterator[Alternative]:
    if other_models:
        yield from _models(risk)
    are_counts = isinstance(risk, FamilyRisk) and risk.bands  # a row is then no observation to leave out
    if risk.data is not None and not are_counts:
        yield from _windows(risk)
        yield Alternative("largest-observation", "the worst observation left out", lambda: _without_worst(risk))
    yield from _thresholds(risk)
    yield from _priors(risk)
    yield from _borrowings(risk)


def _changed(risk: Risk, topic: str, description: str, **keys: object) -> Alternative:
    return Alternative(topic, description, lambda: risk.with_keys(**keys))


def _models(risk: Risk) -> Iterator[Alternative]:
    if isinstance(risk, NormalRisk) and risk.n:  # a sum of squares serves no other family
        return
    if (rival := rival_of(risk)) is not None:
        label = rival.family.label if rival.family else rival.name

        def build() -> Risk:
            return member_from({"model": rival.name}, risk, {rival.name: rival}).risk

        yield Alternative("family", f"the {label} model instead", build)
    elif isinstance(risk, HmmRisk):
        states = 3 if risk.states == 2 else risk.states - 1
        yield _changed(risk, "family", f"{states} hidden states", states=states)
    elif isinstance(risk, GarchRisk):
        shocks = "student-t" if risk.shocks == "normal" else "normal"
        yield _changed(risk, "family", f"{shocks} shocks", shocks=shocks)
        reacts = "alike" if risk.asymmetric else "differently"
        description = f"volatility that reacts {reacts} to good and bad surprises"
        yield _changed(risk, "family", description, asymmetric=not risk.asymmetric)


def _windows(risk: Risk) -> Iterator[Alternative]:
    if isinstance(risk, GpdRisk) and risk.observed_years:  # a stated time cannot be shared out among windows
        return
    if risk.window is not None:
        yield _changed(risk, "window", "the whole history", window=None)
    elif risk.count >= _FEWEST_TO_HALVE:
        yield _changed(risk, "window", "only the later half of the history", window=_later_half(risk))


def _later_half(risk: Risk) -> dict[str, int]:
    if risk.data.dates is not None:
        years = year_of(risk.data.dates)
        middle = int(years[0] + years[-1] + 1) // 2
        if middle > years[0]:
            return {"first_year": middle}
    return {"last": len(risk.data) // 2}


def _without_worst(risk: Risk) -> Risk:
    series = modelled_series(risk.data, risk.values)
    if risk.window:
        series = risk.window.cut(series)
    rest = series.take(np.arange(len(series)) != np.argmax(risk.terms.sign * series.values))
    data = dataclasses.replace(rest, values=risk.terms.from_loss(risk.terms.sign * rest.values), percent=False)
    values = "returns" if risk.values == "prices" else risk.values
    return risk.with_keys(data=data, values=values, window=None, name=_name_among_peers(risk))


def _name_among_peers(risk: Risk) -> str:
    """A series that was known among its peers by its values would, with one left out, be counted as a peer."""
    fit = risk.borrowed.fit if isinstance(risk, FamilyRisk) else None
    return fit.left_out if fit and fit.left_out else risk.name


def _thresholds(risk: Risk) -> Iterator[Alternative]:
    if not (isinstance(risk, GpdRisk) and isinstance(risk.threshold, float)):
        return
    losses = np.sort(risk.losses)
    above = int(np.sum(losses > risk.threshold_loss))
    for word, count in (("a lower", round(above * _THRESHOLD_STEP)), ("a higher", round(above / _THRESHOLD_STEP))):
        if count >= len(losses):
            continue
        value = float(risk.terms.from_loss(losses[-(count + 1)]))
        is_a_gain = risk.terms.compounding and value > 0
        if not is_a_gain and not risk.bands:
            yield _changed(risk, "threshold", f"{word} start for the tail, {risk.terms.show(value)}", threshold=value)


def _priors(risk: Risk) -> Iterator[Alternative]:
    target = likelihood_of(risk, "trying other priors")
    if risk.experts:
        no_pool = {"pooling": None} if isinstance(risk, FamilyRisk | SeriesRisk) else {}
        yield _changed(risk, "priors", "no experts", experts=(), **no_pool)
    fixed = {name: prior for name, prior in risk.prior.items() if name in target.fixed}
    if len(fixed) < len(risk.prior) and not _has_same_priors(risk, fixed):
        yield _changed(risk, "priors", "the default priors in place of the stated ones", prior=fixed)
    if isinstance(risk, CentredRisk | SeriesRisk) and risk.mean is not None and risk.data is not None:
        yield _changed(risk, "priors", "the mean estimated from the data", mean=None)
    for name, others in _OTHER_PRIORS.items():
        if name in target.coordinates and _has_usual_meaning(risk, name):
            for description, prior in others.items():
                yield _changed(risk, "priors", description, prior={**risk.prior, name: prior})


def _borrowings(risk: Risk) -> Iterator[Alternative]:
    if not isinstance(risk, FamilyRisk):
        return
    if risk.peers is not None:
        drift = None if risk.drift is True else risk.drift  # one that is not the peers' own stays
        yield _changed(risk, "peers", "nothing learnt from other histories", peers=None, size=None, drift=drift)
    if risk.borrowed.drift is not None:
        yield _changed(risk, "drift", "no allowance for change over time", drift=False)
    elif risk.peers is not None:
        yield _changed(risk, "drift", "the change over time that other histories show", drift=True)


def _has_same_priors(risk: Risk, prior: Mapping[str, object]) -> bool:
    try:
        return risk.with_keys(prior=prior).target.describe_priors() == risk.target.describe_priors()
    except InputError:
        return False


def _has_usual_meaning(risk: Risk, name: str) -> bool:
    """A family from outside the package may call anything "shape"."""
    shapes = risk.family.shapes if isinstance(risk, FamilyRisk) else ()
    return all(shape.prior in _DEFAULT_PRIORS for shape in shapes if shape.name == name)
