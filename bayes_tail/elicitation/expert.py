"""An expert's answers, and the prior that they make."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from bayes_tail.core.errors import InputError, located, suggestion
from bayes_tail.core.formatting import one_in, percent
from bayes_tail.core.records import Json
from bayes_tail.core.schema import Keys
from bayes_tail.distributions.priors import Density
from bayes_tail.elicitation import inverse_gamma, return_levels
from bayes_tail.elicitation.belief import Belief, DistanceBelief, JointBelief, ParameterBelief, Quantity
from bayes_tail.elicitation.gaps import reach_in
from bayes_tail.elicitation.pooling import Pooling, check_panel_size
from bayes_tail.elicitation.quantiles import MISS, ParameterAnswer
from bayes_tail.elicitation.return_levels import Level, ReturnLevel
from bayes_tail.elicitation.setting import Setting
from bayes_tail.numerics.backend import NUMPY, Array, quietly

__all__ = ["Expert", "Setting", "pool_weights", "pooled_belief"]


class Expert(Keys):
    """One expert's answers, in the terms in which users quote the outcome.

    Parameters
    ----------
    name
        Who answered, or their role.
    best
        The best estimate of the outcome that is exceeded once in `return_period`.
    bound
        The expert is `confidence` sure that this outcome is no worse than `bound`.
    best_is
        Whether `best` is the median of the expert's uncertainty, or the outcome at the mean of the variance.
    return_levels
        For a model of extremes, in place of `best` and `bound`: two or three `ReturnLevel`.
    fit_levels
        Where the model has fewer parameters than there are `return_levels`: whether the prior meets the ``"outer"``
        ones exactly, or comes as near as it can to ``"all"`` by least squares.
    parameters
        A `ParameterAnswer` for each parameter, by name, on which the expert has a view of their own.
    weight
        The expert's relative weight in the pool.

    Examples
    --------
    >>> Expert(name="Capital team", best=-0.40, bound=-0.65).confidence
    0.95
    """

    name: str = Field(min_length=1)
    best: float | None = None
    bound: float | None = None
    confidence: float = Field(default=0.95, gt=0.5, lt=1)
    return_period: float = Field(default=200, ge=5, le=1e9)
    best_is: Literal["median", "mean"] = "median"
    return_levels: tuple[ReturnLevel, ...] = ()
    fit_levels: Literal["outer", "all"] = "outer"
    parameters: dict[str, ParameterAnswer] = Field(default_factory=dict)
    weight: float = Field(default=1.0, ge=0)

    @model_validator(mode="after")
    def _one_kind_of_answer(self) -> Self:
        if self.return_levels:
            if self.best is not None or self.bound is not None:
                raise InputError("give either best and bound, or return_levels, but not both.")
            if len(self.return_levels) not in (2, 3):
                raise InputError("return_levels takes two or three return periods. For one, give best and bound.")
            if self.best_is == "mean" or self.confidence > 0.995:
                raise InputError("return_levels are medians, with a confidence of at most 0.995. Change those keys.")
        elif self.fit_levels == "all":
            raise InputError("fit_levels belongs to return_levels. Give those, or remove it.")
        elif (self.best is None) != (self.bound is None) or (self.best is None and not self.parameters):
            missing = " and ".join(key for key, given in (("best", self.best), ("bound", self.bound)) if given is None)
            raise InputError(f"an expert needs both best and bound (or return_levels, or parameters). Add {missing}.")
        return self

    @property
    def outcomes(self) -> list[ReturnLevel]:
        """The answers about outcomes, of either kind, in rising order of return period."""
        if self.best is not None:
            return [ReturnLevel(period=self.return_period, best=self.best, bound=self.bound)]
        return sorted(self.return_levels, key=lambda answer: answer.period)

    def quantities(self, setting: Setting) -> dict[str, Quantity]:
        """What the expert was asked about, by its name in a sentence. The one that matters most comes last."""
        named: dict[str, Quantity] = {name: name for name in self.parameters}
        return named | {one_in(1 / answer.period): setting.survival(answer.period) for answer in self.outcomes}

    def belief(self, setting: Setting) -> Belief:
        with located(f"expert '{self.name}'"):
            return self._fit(setting)

    def _fit(self, setting: Setting) -> Belief:
        parts: list[Belief] = [self._parameter_belief(name, setting) for name in self.parameters]
        if self.return_levels:
            parts.append(return_levels.gap_belief(self._levels(setting), self.confidence, setting))
        elif self.best is not None:
            parts.append(self._distance_belief(self._own_setting(setting)))
        if twice := [name for name in parts[-1].replaces if self.outcomes and name in self.parameters]:
            name = twice[0]
            raise InputError(f"the answers about outcomes already set {name}. Remove parameters.{name}, or them.")
        return JointBelief.of(parts)

    def _levels(self, setting: Setting) -> list[Level]:
        levels = return_levels.levels_of(self.return_levels, setting)
        return return_levels.reconciled(levels, self.confidence, setting) if self.fit_levels == "all" else levels

    def asked_and_achieved(self, setting: Setting) -> list[Json]:
        """Each answer beside what the fitted prior says to the same question, and whether it is `met`."""
        with located(f"expert '{self.name}'"):
            return self.feedback(setting)

    def feedback(self, setting: Setting) -> list[Json]:
        """As `asked_and_achieved`, with messages that do not name the expert."""
        belief, rows = self._fit(setting), []
        for answer in self.outcomes:
            outcome = one_in(1 / answer.period)
            losses = self._achieved(belief.parts[-1], answer, setting)
            questions = (
                f"Best estimate of the {outcome}",
                f"{percent(self.confidence)} sure that the {outcome} is no worse than",
            )
            for question, asked, loss in zip(questions, (answer.best, answer.bound), losses, strict=True):
                met = asked is None or abs(setting.terms.to_loss(asked) - loss) <= 2 * MISS * (losses[1] - losses[0])
                achieved = float(setting.terms.unlimited.from_loss(loss))
                rows.append({"question": question, "asked": asked, "achieved": achieved, "met": bool(met)})
        for name, given in self.parameters.items():
            rows += given.asked_and_achieved(self._parameter_belief(name, setting).prior, name)
        return rows

    def implied_losses(self, setting: Setting, periods: Sequence[float], which: Literal["best", "bound"]) -> Array:
        """The loss at each return period if the best estimates, or the bounds, are exactly right.

        Shapes that the answers leave open are at their prior medians. The result is NaN where the answers do not
        settle the loss: below a threshold, or for one answer about a model with both loc and scale to set.
        """
        survivals: Array = np.array([setting.survival(period) for period in periods])
        setting, reach = self._own_setting(setting), reach_in(setting)
        shapes = {
            shape.name: self._parameter_prior(shape.name, setting).ppf(0.5)
            for shape in (setting.family.shapes if setting.family else ())
        }
        with quietly():
            if self.return_levels:
                losses = return_levels.curve_through(self._levels(setting), which, survivals, shapes, setting)
            elif self.best is None or self.bound is None or setting.moves == "loc":
                losses = np.full(len(periods), np.nan)
            else:
                at: Array = np.append(survivals, setting.survival(self.return_period))
                reaches = reach(NUMPY, at, shapes) if setting.family else -special.ndtri(at)
                distance = setting.terms.to_loss(self.best if which == "best" else self.bound) - setting.centre
                losses = setting.centre + distance * reaches[:-1] / reaches[-1]
        return np.where(survivals < (setting.exceedance or 1.0), losses, np.nan)

    def _achieved(self, belief: Belief, answer: ReturnLevel, setting: Setting) -> Array:
        if not isinstance(belief, DistanceBelief):
            return belief.points(setting.survival(answer.period), setting, [0.5, self.confidence])
        variances = belief.beta / special.gammainccinv(belief.alpha, [0.5, self.confidence])
        if self.best_is == "mean":
            variances[0] = belief.beta / (belief.alpha - 1)
        return belief.centre - special.ndtri(belief.survival) * np.sqrt(variances)

    def _parameter_prior(self, name: str, setting: Setting) -> Density:
        return self._parameter_belief(name, setting).prior if name in self.parameters else setting.priors[name]

    def _parameter_belief(self, name: str, setting: Setting) -> ParameterBelief:
        if not setting.priors:
            raise InputError(f"this model takes one answer for a parameter. Move it to the risk's key prior.{name}.")
        with located(f"parameters.{name}"):
            if name not in setting.priors:
                raise InputError(f"this model has no parameter '{name}'. {suggestion(name, setting.priors)}")
            own = setting.priors[name]
            if own.is_fixed:
                raise InputError(f"{name} is fixed, so there is nothing to ask. Remove the answer, or set it free.")
            prior = self.parameters[name].fit(own.lower, own.upper)
        return ParameterBelief(name, prior, setting.loc_sign if name == "loc" else 1)

    def _own_setting(self, setting: Setting) -> Setting:
        """An expert who has a view on loc measures from that."""
        if "loc" not in self.parameters:
            return setting
        centre = setting.loc_sign * float(self._parameter_prior("loc", setting).ppf(0.5))
        return replace(setting, centre=centre, centre_is="the expert's own median of loc", moves="scale")

    def _distance_belief(self, setting: Setting) -> DistanceBelief:
        if math.isnan(setting.centre):
            raise InputError(
                "with no data and no prior on loc the posterior is improper, and the answers have nothing to be "
                "measured from. Add data, or fix loc (the key mean does that), or give it a proper prior."
            )
        assert self.best is not None and self.bound is not None
        losses = [return_levels.loss_of(answer, setting) for answer in (self.best, self.bound)]
        return_levels.refuse_mild_best(losses[0], setting)
        return_levels.refuse_mild_bound(losses[0], losses[1], setting, setting.centre)
        survival = setting.survival(self.return_period)
        z = -float(special.ndtri(survival))
        best, bound = (((loss - setting.centre) / z) ** 2 for loss in losses)
        if self.best_is == "median":
            fitted = inverse_gamma.through_median(best, bound, self.confidence)
        elif (about_mean := inverse_gamma.through_mean(best, bound, self.confidence)) is not None:
            fitted = about_mean
        else:
            nearest = setting.centre + z * math.sqrt(best * inverse_gamma.widest_about_mean(self.confidence)[1])
            raise InputError(
                f"read as a mean, a best estimate of {setting.terms.show(self.best)} fits no inverse gamma prior whose "
                f"{percent(self.confidence)} bound is {setting.terms.show(self.bound)}. The nearest bound that fits is "
                f'{setting.terms.show_loss(nearest)}. Use that, or best_is = "median".'
            )
        return DistanceBelief(*fitted, survival, setting.centre, setting.moves)


def pool_weights(experts: Sequence[Expert], setting: Setting, pooling: Pooling | None = None) -> tuple[float, ...]:
    """Each expert's share of the pool."""
    names = [expert.name for expert in experts]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two experts are named '{repeated[0]}'. Give each a name of their own.")

    def spread(expert: Expert) -> Array:
        quantity = list(expert.quantities(setting).values())[-1]
        points = expert.belief(setting).points(quantity, setting)
        return points if isinstance(quantity, str) else np.sort(setting.terms.from_loss(points))

    given = {expert.name: expert.weight for expert in experts}
    return (pooling or Pooling()).weights_of(given, lambda: [spread(expert) for expert in experts])


def pooled_belief(experts: Sequence[Expert], setting: Setting, pooling: Pooling | None = None) -> Belief | None:
    """The experts' priors as one. By default it is their mixture, in proportion to their weights."""
    check_panel_size(len(experts))
    beliefs = [expert.belief(setting) for expert in experts]
    if len(beliefs) < 2:
        return beliefs[0] if beliefs else None
    weights = pool_weights(experts, setting, pooling)
    return (pooling or Pooling()).pool(dict(zip((e.name for e in experts), beliefs, strict=True)), weights, setting)
