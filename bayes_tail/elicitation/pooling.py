"""Several experts' priors as one."""

from __future__ import annotations

import functools
import operator
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from pydantic import field_validator, model_validator
from scipy import special

from bayes_tail.core.errors import InputError, located
from bayes_tail.core.records import Json
from bayes_tail.core.schema import Keys
from bayes_tail.data.readers.frames import as_pandas, is_frame
from bayes_tail.distributions.priors import Density, Prior
from bayes_tail.elicitation.belief import Belief, DistanceBelief, JointBelief, LinearPool, ParameterBelief
from bayes_tail.elicitation.cooke import Cutoff, Scores, score_experts
from bayes_tail.elicitation.gaps import GapBelief
from bayes_tail.elicitation.panel import CalibrationQuestion, Panel, read_calibration
from bayes_tail.elicitation.setting import Setting
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Numeric, Operand, quietly

_WEIGHTS_IN_WORDS = {
    "given": "the experts' given weights",
    "equal": "equal weights",
    "global": "Cooke's global weights",
    "item": "Cooke's item weights",
}
MOST_EXPERTS = 100  # each adds a term to the prior, and a fit of their own


def check_panel_size(experts: int) -> None:
    if experts > MOST_EXPERTS:
        raise InputError(
            f"experts: at most {MOST_EXPERTS} can be pooled, but there are {experts:,}. Enter each group of similar "
            "answers as one expert, with a `weight`."
        )


class Pooling(Keys):
    """How several experts' priors become one. The name of a method is short for the whole table.

    Parameters
    ----------
    method
        ``"linear"`` is the mixture, sum(w f), which keeps disagreement. ``"logarithmic"`` is in proportion to
        prod(f^w), which keeps what the experts have in common.
    weights
        ``"given"`` takes each expert's `weight`. ``"global"`` and ``"item"`` are those of Cooke's classical model.
    cutoff
        For Cooke's weights: the calibration score below which an expert has no weight, or ``"optimised"``.
    calibration
        For Cooke's weights: the questions with known answers, and what each expert said; or a file or DataFrame of
        them, in the layout that `score_experts` reads.

    Examples
    --------
    >>> print(Pooling.parse("logarithmic"))
    a logarithmic pool with the experts' given weights
    """

    method: Literal["linear", "logarithmic"] = "linear"
    weights: Literal["given", "equal", "global", "item"] = "given"
    cutoff: Cutoff = 0.0
    calibration: tuple[CalibrationQuestion, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _method_alone(cls, given: object) -> object:
        return {"method": given} if isinstance(given, str) else given

    @field_validator("calibration", mode="before")
    @classmethod
    def _read_file(cls, given: object) -> object:
        given = as_pandas(given)
        return read_calibration(given) if isinstance(given, str | os.PathLike | Mapping) or is_frame(given) else given

    @model_validator(mode="after")
    def _cooke_needs_answers(self) -> Self:
        if self.is_scored and not self.calibration:
            raise InputError(f"{self.weights} weights come from calibration questions. Add the key calibration.")
        if not self.is_scored and (self.calibration or self.cutoff):
            raise InputError('calibration and cutoff serve Cooke\'s weights. Set weights = "global", or remove them.')
        return self

    @property
    def is_scored(self) -> bool:
        return self.weights in ("global", "item")

    def __str__(self) -> str:
        cutoff = " and the optimised cut-off" if self.cutoff == "optimised" else f" and a cut-off of {self.cutoff}"
        return f"a {self.method} pool with {_WEIGHTS_IN_WORDS[self.weights]}{cutoff if self.cutoff else ''}"

    def scores(self, names: Sequence[str], target: Sequence[Array] | None = None) -> Scores:
        """Cooke's scores. `target` holds each expert's 5%, 50% and 95% points of the quantity to be pooled."""
        with located("pooling"):
            panel = Panel.of(self.calibration, names)
            panel = panel if target is None else panel.with_target("the outcome", target)
            return score_experts(panel, weights="item" if self.weights == "item" else "global", cutoff=self.cutoff)

    def weights_of(self, given: Mapping[str, float], target: Callable[[], Sequence[Array]]) -> tuple[float, ...]:
        """The share of each expert in `given`, which holds their own weights by name."""
        check_panel_size(len(given))
        weights = np.array(list(given.values())) if self.weights == "given" else np.ones(len(given))
        if self.weights == "global" and len(given) > 1:
            weights = self.scores(list(given)).weights
        elif self.weights == "item" and len(given) > 1:
            weights = self.scores(list(given), target()).item_weights[:, -1]
        if len(given) > 1 and weights.sum() == 0:
            raise InputError("every expert has a weight of 0. Give at least one of them some weight.")
        return tuple((weights / weights.sum()).tolist()) if len(given) > 1 else (1.0,) * len(given)

    def pool(self, beliefs: Mapping[str, Belief], weights: Sequence[float], setting: Setting) -> Belief:
        replaced = list(dict.fromkeys(name for belief in beliefs.values() for name in belief.replaces))
        members = [_completed(name, belief, replaced, setting) for name, belief in beliefs.items()]
        if self.method == "linear":
            return LinearPool(tuple(members), tuple(weights))
        shares = np.array([weight for weight in weights if weight > 0])
        parts = [{p.replaces: p for p in member.parts} for member, w in zip(members, weights, strict=True) if w > 0]
        if any(set(each) != set(parts[0]) for each in parts):
            raise _different_questions()
        return JointBelief.of([_logarithmic([each[key] for each in parts], shares) for key in parts[0]])


def with_files_read(pooling: object, folder: str | os.PathLike[str]) -> object:
    """The table of the key `pooling`, with a file of calibration answers read from a study's folder."""
    if not isinstance(pooling, Mapping) or not isinstance(pooling.get("calibration"), str | Mapping):
        return pooling
    with located("pooling.calibration"):
        return {**pooling, "calibration": read_calibration(pooling["calibration"], folder)}


def _completed(expert: str, belief: Belief, replaced: Sequence[str], setting: Setting) -> Belief:
    """An expert who says nothing of a parameter that another speaks of keeps the model's own prior for it."""
    added = []
    for name in (name for name in replaced if name not in belief.replaces):
        if name not in setting.priors or not setting.priors[name].is_proper:
            raise InputError(
                f"the answers of '{expert}' say nothing of {name}, which another expert's do, so they cannot be "
                "pooled. Ask every expert the same questions."
            )
        added.append(ParameterBelief(name, setting.priors[name], setting.loc_sign if name == "loc" else 1))
    return JointBelief.of([*added, *belief.parts])


def _different_questions() -> InputError:
    return InputError(
        "a logarithmic pool needs every expert to answer the same questions, at the same return periods. "
        'Ask them again, or use pooling = "linear".'
    )


def _logarithmic(parts: Sequence[Belief], weights: Array) -> Belief:
    views = [part for part in parts if isinstance(part, ParameterBelief)]
    if len(views) == len(parts):
        return replace(views[0], prior=product_of([view.prior for view in views], weights))
    distances = [part for part in parts if isinstance(part, DistanceBelief)]
    if len(distances) == len(parts) and len({part.survival for part in distances}) == 1:
        alpha, beta, centre = (weights @ [(part.alpha, part.beta, part.centre) for part in distances]).tolist()
        return replace(distances[0], alpha=alpha, beta=beta, centre=centre)
    curves = [part for part in parts if isinstance(part, GapBelief)]
    if len(curves) == len(parts) and len({part.survivals for part in curves}) == 1:
        levels = [part.level for part in curves if part.level is not None]
        if len({level.family for level in levels}) > 1:
            raise InputError(
                "a logarithmic pool needs the experts' first return levels to be all losses or all gains. "
                'Use pooling = "linear".'
            )
        gaps = tuple(_normal_product(each, weights) for each in zip(*(part.gaps for part in curves), strict=True))
        return replace(curves[0], level=_normal_product(levels, weights) if levels else None, gaps=gaps)
    raise _different_questions()


def product_of(priors: Sequence[Density], weights: Array) -> Density:
    """The prior in proportion to the product of the densities, each to the power of its weight."""
    lower, upper = max(prior.lower for prior in priors), min(prior.upper for prior in priors)
    if not lower < upper:
        raise InputError('the experts\' limits leave no value in common. Use pooling = "linear".')
    if {prior.family for prior in priors} in ({"normal"}, {"lognormal"}):
        return _normal_product([prior for prior in priors if isinstance(prior, Prior)], weights).within(lower, upper)
    return ProductPrior(tuple(priors), tuple(weights), lower, upper)


def _normal_product(priors: Sequence[Prior], weights: Array) -> Prior:
    """Of normals, or of lognormals: the weighted precisions add up, and weight the mean of the centres."""
    centres, spreads = np.array([prior.numbers for prior in priors]).T
    precisions = weights / spreads**2
    spread = float(precisions.sum() ** -0.5)
    if priors[0].family == "normal":
        return Prior("normal", mean=float(precisions @ centres / precisions.sum()), sd=spread)
    return Prior("lognormal", median=float(np.exp(precisions @ np.log(centres) / precisions.sum())), log_sd=spread)


@dataclass(frozen=True)
class ProductPrior:
    """A logarithmic pool with no closed form, normalised by quadrature."""

    members: tuple[Density, ...]
    weights: tuple[float, ...]
    lower: float
    upper: float

    family = "logarithmic-pool"
    is_proper = True

    def _unnormalised(self, xp: Namespace, x: Operand) -> Array:
        pairs = zip(self.weights, self.members, strict=True)
        return functools.reduce(operator.add, [float(weight) * member.logpdf(xp, x) for weight, member in pairs])

    @functools.cached_property
    def _table(self) -> tuple[Array, Array, float]:
        """Points, the probability below each, and the log of the normalising constant."""
        points = np.concatenate([member.ppf(special.ndtr(np.linspace(-7, 7, 3001))) for member in self.members])
        points = np.clip(points[np.isfinite(points)], self.lower, self.upper)
        # Experts who are far apart share weight only between their own tails, where neither has any points.
        points = np.unique(np.concatenate([points, np.linspace(points.min(), points.max(), 20001)]))
        with quietly():
            log_masses = self._unnormalised(NUMPY, (points[1:] + points[:-1]) / 2) + np.log(np.diff(points))
        log_masses[~np.isfinite(log_masses)] = -np.inf
        return points, np.append(0, np.cumsum(special.softmax(log_masses))), float(special.logsumexp(log_masses))

    def logpdf(self, xp: Namespace, x: Operand) -> Array:
        return self._unnormalised(xp, x) - self._table[2]

    def ppf(self, p: Numeric) -> Array:
        return np.asarray(np.interp(p, self._table[1], self._table[0]))

    def to_dict(self) -> Json:
        return {"pooling": "logarithmic", "weights": list(self.weights), "members": list(map(str, self.members))}

    def __str__(self) -> str:
        return f"the logarithmic pool of {', '.join(map(str, self.members))}"
