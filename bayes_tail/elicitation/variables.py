"""The priors of a family's parameters, experts' beliefs included, as named PyMC variables.

This imports PyMC, so import it only where a model is being built.

What an expert was asked about is the random variable, and the parameters that follow from it are deterministics. A
linear pool of experts who answered the same questions is declared one variable at a time, by the chain rule: each is
a mixture, whose weights are the experts' own times their densities at the variables before it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import special

from bayes_tail.distributions.end_point import (
    SupportPoints,
    chart_of_level,
    chart_of_scale,
    greatest_of,
    least_scale,
    range_of,
    spanned_scales,
)
from bayes_tail.distributions.priors import Density, Prior, RootPrior
from bayes_tail.distributions.standard_charts import ExcessTable, MaximaTable
from bayes_tail.distributions.variables import (
    Chart,
    Conditional,
    Independent,
    chart_above,
    chart_between_logs,
    custom_variable,
    interval_chart,
    mixture_variable,
    prior_variable,
)
from bayes_tail.elicitation.belief import (
    Belief,
    DistanceBelief,
    LinearPool,
    ParameterBelief,
    Reach,
    RescaledBelief,
    unit_reach,
)
from bayes_tail.elicitation.gaps import GapBelief, cut_lognormal, cut_lognormal_logpdf, log_ratio
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Operand, Parameters, pytensor_namespace, quietly
from bayes_tail.numerics.libraries import variable_name
from bayes_tail.numerics.target import Usual

_MOST_REDRAWS = 50
_FEWEST_TABULATED = 3  # distinct losses; fewer leave the likelihood with no peak in loc and scale


@dataclass(frozen=True, kw_only=True)
class FamilyPriors:
    """Everything that the priors of one family depend on. `variables` adds them to the model that is being built."""

    priors: Mapping[str, Prior | RootPrior]  # for every parameter, also those that the belief replaces
    usual: Mapping[str, Usual]
    belief: Belief | None = None
    reach: Reach = unit_reach
    loc_sign: int = 1
    # For a GEV or GPD: the losses that must lie within the support, given every parameter but loc and scale.
    points: Callable[[Namespace, Parameters], SupportPoints] | None = None
    sample: Array | None = None  # the losses, if they are exact and have one distribution
    exceedance: str | None = None  # in a model of excesses, the name of the chance of exceeding the threshold
    variance: str = "expert_variance"  # the name of an expert's inverse gamma

    def variables(self) -> Parameters:
        """Every parameter by name. One that is uncertain is a named variable or a deterministic."""
        found = _Declaration(self).declare()
        listed = pm.modelcontext(None).named_vars.values()
        for name, prior in self.priors.items():
            if not prior.is_fixed and not any(found[name] is variable for variable in listed):
                found[name] = pm.Deterministic(variable_name(name), found[name])
        return {name: found[name] for name in self.priors}


@dataclass(frozen=True)
class _Mixed:
    """A mixture whose log weights are among the given variables."""

    members: Sequence[Conditional]
    label = "Mixture"

    def _log_weights(self, given: Parameters) -> list[Array]:
        return [given[_weight_name(number)] for number in range(len(self.members))]

    def logpdf(self, value: TensorVariable, given: Parameters) -> TensorVariable:
        pairs = zip(self._log_weights(given), self.members, strict=True)
        return pt.logsumexp(pt.stack([log_weight + member.logpdf(value, given) for log_weight, member in pairs]))

    def draw(self, rng: np.random.Generator, size: int, given: Parameters) -> Array:
        chosen = (np.array(self._log_weights(given)) + rng.gumbel(size=(len(self.members), size))).argmax(axis=0)
        return np.array([member.draw(rng, size, given) for member in self.members])[chosen, np.arange(size)]


def _weight_name(number: int) -> str:
    return f"log weight {number}"


@dataclass(frozen=True)
class _CutLognormal:
    """A lognormal whose logarithm lies between the given "low" and "high"."""

    prior: Prior
    label = "TruncatedLogNormal"

    def logpdf(self, value: TensorVariable, given: Parameters) -> TensorVariable:
        (median, log_sd), log_value, low, high = self.prior.numbers, pt.log(value), given["low"], given["high"]
        density = cut_lognormal_logpdf(pytensor_namespace(), log_value, math.log(median), log_sd, low, high)
        return pt.where((log_value >= low) & (log_value <= high), density, -np.inf)

    def draw(self, rng: np.random.Generator, size: int, given: Parameters) -> Array:
        median, log_sd = self.prior.numbers
        return cut_lognormal(rng.random(size), math.log(median), log_sd, given["low"], given["high"])


@dataclass(frozen=True)
class _Joint:
    """A belief as one density on the vector of the parameters that it replaces. loc is on the loss scale."""

    belief: Belief
    reach: Reach
    label = "Mixture"

    def logpdf(self, value: TensorVariable, given: Parameters) -> TensorVariable:
        replaced = {name: value[number] for number, name in enumerate(self.belief.replaces)}
        return self.belief.log_density(pytensor_namespace(), given | replaced, self.reach)

    def draw(self, rng: np.random.Generator, size: int, given: Parameters) -> Array:
        drawn = np.full((size, len(self.belief.replaces)), np.nan)
        # An expert whose quantile lies under the threshold, at the given chance of exceeding it, has no draw there.
        for _ in range(_MOST_REDRAWS):
            with quietly():
                again = self.belief.draw(NUMPY, rng, size, given, self.reach)
            lacking = np.isnan(drawn).any(axis=1)
            drawn[lacking] = np.column_stack([again[name] for name in self.belief.replaces])[lacking]
            if not np.isnan(drawn).any():
                break
        return drawn


@dataclass
class _Declaration:
    """Declares the variables in an order in which each depends only on those before it."""

    family: FamilyPriors
    known: Parameters = field(default_factory=dict)  # as users quote them
    log_weights: Sequence[Operand] = ()  # of the experts, given the variables so far
    loc_is_last: bool = False
    table: MaximaTable | None = None  # once the scale is on its chart, so that loc should be too
    xp: Namespace = field(default_factory=pytensor_namespace)

    def declare(self) -> Parameters:
        belief = self.family.belief
        replaced = belief.replaces if belief else ()
        for name in self.family.priors:
            if name not in (*replaced, "loc", "scale"):
                self._own(name)
        if "loc" in self.family.priors and "loc" not in replaced:
            self.loc_is_last = self._suits_loc_last()
            if not self.loc_is_last:
                self._own("loc")
        if isinstance(belief, RescaledBelief):
            inner = replace(self, family=replace(self.family, reach=unit_reach, points=None, usual={}))
            inner._believe(belief.inner, hidden="scale")
            self.known["scale"] = belief.scale_at(self.xp, self.known["scale"], self.known)
        elif belief is not None:
            self._believe(belief)
        self._own_scale(self._loc)
        if self.loc_is_last:
            self.known["loc"] = self._placed_level("loc", [self.family.priors["loc"]], lambda given: 0.0)
        return self.known

    def _suits_loc_last(self) -> bool:
        """Either loc or scale can keep a GEV clear of its end point. NUTS diverges less if loc does."""
        prior = self.family.priors["loc"]
        if prior.is_fixed or math.isfinite(prior.lower) or math.isfinite(prior.upper) or self.family.loc_sign != 1:
            return False
        return self._has_one_scale

    def _own(self, name: str) -> None:
        self.known[name] = prior_variable(name, self._own_prior(name), self.family.usual.get(name))

    def _own_prior(self, name: str) -> Prior | RootPrior:
        """An expert's quantile lies beyond the threshold, which rules out a lesser chance of exceeding that."""
        prior, belief = self.family.priors[name], self.family.belief
        if name != self.family.exceedance or belief is None or isinstance(prior, RootPrior) or prior.is_fixed:
            return prior
        return prior.within(belief.least_exceedance, 1.0)

    @property
    def _loc(self) -> Operand:
        return self.family.loc_sign * self.known.get("loc", 0.0)

    def _believe(self, belief: Belief, hidden: str = "") -> None:
        """`hidden` is a parameter whose name is kept for a deterministic."""
        weighted = belief.weighted if isinstance(belief, LinearPool) else [(1.0, belief)]
        self.log_weights = [np.log(weight) for weight, _ in weighted]
        by_question = [{_question(part): part for part in member.parts} for _, member in weighted]
        if None in by_question[0] or any(each.keys() != by_question[0].keys() for each in by_question):
            self._joint(belief)
            return
        # An outcome depends on the parameters, and the scale's chart on the other parameters.
        for question in sorted(
            by_question[0], key=lambda question: (not isinstance(question, str), question == "scale")
        ):
            answers = [each[question] for each in by_question]
            if parameters := [answer for answer in answers if isinstance(answer, ParameterBelief)]:
                self._parameter(parameters, hidden)
            elif distances := [answer for answer in answers if isinstance(answer, DistanceBelief)]:
                self._distance(distances)
            else:
                self._gaps([answer for answer in answers if isinstance(answer, GapBelief)])

    def _pooled(self, name: str, priors: Sequence[Density]) -> TensorVariable:
        """The next variable, from each expert's prior on it."""
        usual = self.family.usual.get(name)
        if all(prior == priors[0] for prior in priors):
            return prior_variable(name, priors[0], usual)
        variable = mixture_variable(name, priors, pt.exp(pt.stack(self.log_weights)), usual)
        self._reweigh([Independent(prior).logpdf(variable, {}) for prior in priors])
        return variable

    def _pooled_on(
        self,
        name: str,
        priors: Sequence[Conditional],
        given: Mapping[str, Operand],
        chart_of: Callable[[Parameters], Chart],
    ) -> TensorVariable:
        """As `_pooled`, on a chart that depends on the `given` variables."""
        if len(priors) == 1:
            return custom_variable(name, priors[0], given, chart_of)
        tensors = {key: pt.as_tensor_variable(value) for key, value in given.items()}
        weights = {_weight_name(number): log_weight for number, log_weight in enumerate(self.log_weights)}
        variable = custom_variable(name, _Mixed(priors), {**given, **weights}, chart_of)
        self._reweigh([prior.logpdf(variable, tensors) for prior in priors])
        return variable

    def _reweigh(self, log_densities: Sequence[TensorVariable]) -> None:
        joint = pt.stack(self.log_weights) + pt.stack(log_densities)
        normalised = joint - pt.logsumexp(joint)
        self.log_weights = [normalised[number] for number in range(len(log_densities))]

    def _parameter(self, answers: Sequence[ParameterBelief], hidden: str) -> None:
        name, priors = answers[0].name, [answer.prior for answer in answers]
        loc_is_settled = self.loc_is_last or "loc" in self.known or "loc" not in self.family.priors
        if name == "scale" and loc_is_settled and self._can_clear_end_point(priors):
            self.known[name] = self._clear_of_end_point(priors, self._loc)
        else:
            self.known[name] = self._pooled(f"expert_{name}" if name == hidden else name, priors)

    def _own_scale(self, anchor: Operand, reach: Callable[[Parameters], Operand] | None = None) -> None:
        """The scale under the family's own prior, unless it is known. `anchor` is loc, or `reach` scales above it."""
        if "scale" in self.known:
            return
        prior = self.family.priors["scale"]
        if self._can_clear_end_point([prior]):
            self.known["scale"] = self._clear_of_end_point([prior], anchor, reach)
        else:
            self._own("scale")

    def _can_clear_end_point(self, priors: Sequence[Density]) -> bool:
        if any(isinstance(prior, RootPrior) or prior.family == "fixed" for prior in priors):
            return False
        return (
            all(math.isinf(prior.upper) for prior in priors)
            and self.family.points is not None
            and "shape" in self.known
        )

    def _clear_of_end_point(
        self, priors: Sequence[Density], anchor: Operand, reach: Callable[[Parameters], Operand] | None = None
    ) -> TensorVariable:
        """The scale, on a chart of just those values that leave every loss within the support."""
        lower = min(prior.lower for prior in priors)
        sample = self.family.sample
        excess_table = None
        if sample is not None and lower == 0 and len(np.unique(sample)) >= _FEWEST_TABULATED:
            if self.loc_is_last:
                self.table = MaximaTable.of(sample)
            elif "loc" not in self.family.priors:
                excess_table = ExcessTable.of(sample)

        def chart_of(given: Parameters) -> Chart:
            points, shape = self._points(given), given["shape"]
            if self.table is not None:
                return self.table.at(self.xp, shape).chart_of_scale(range_of(points.losses))
            if excess_table is not None:
                return excess_table.chart_of_scale(self.xp, shape, greatest_of(points.losses))
            usual = np.float64(self.family.usual["scale"].value)
            if self.loc_is_last:
                usual_span = spanned_scales(self.xp, points.losses.size, np.float64(self.family.usual["shape"].value))
                return chart_above(lower, usual * usual_span / spanned_scales(self.xp, points.losses.size, shape))
            scales = 0.0 if reach is None else reach(given)
            floor = pt.maximum(least_scale(points, shape, given["anchor"], scales), lower)
            if reach is None or points.stretches is not None:
                return chart_above(floor, usual)
            return chart_of_scale(self.xp, points.losses, shape, given["anchor"], scales, floor)

        given = {name: value for name, value in self.known.items() if name != "loc"} | {"anchor": anchor}
        return self._pooled_on("scale", [Independent(prior) for prior in priors], given, chart_of)

    def _points(self, given: Parameters) -> SupportPoints:
        assert self.family.points is not None
        return self.family.points(self.xp, given)

    def _distance(self, answers: Sequence[DistanceBelief]) -> None:
        first = answers[0]
        priors = [Prior("inverse-gamma", alpha=answer.alpha, beta=answer.beta) for answer in answers]
        distance = -special.ndtri(first.survival) * pt.sqrt(self._pooled(self.family.variance, priors))

        def reach(given: Parameters) -> Array:
            return self.family.reach(self.xp, first.survival, given)

        if first.moves == "scale":
            self.known["scale"] = distance / reach(self.known)
            return
        quantile = first.centre + distance
        self._own_scale(quantile, reach)
        self.known["loc"] = self.family.loc_sign * (quantile - self.known["scale"] * reach(self.known))

    def _gaps(self, answers: Sequence[GapBelief]) -> None:
        first, reach = answers[0], self.family.reach
        gaps = [self._pooled("first_gap", [answer.gaps[0] for answer in answers])]
        if first.shapes is not None:
            widths = first.widths(self.xp, self.known, reach)
            low, high = (pt.log(gaps[0]) + log_ratio(self.xp, np.float64(end), *widths) for end in first.shapes)
            priors = [_CutLognormal(answer.gaps[1]) for answer in answers]
            ends = {"low": low, "high": high}
            gaps.append(self._pooled_on("second_gap", priors, ends, lambda x: chart_between_logs(x["low"], x["high"])))
        found = first.through(self.xp, [0.0, *gaps], self.known, reach)
        self.known |= {name: value for name, value in found.items() if name != "loc"}
        if levels := [answer.level for answer in answers if answer.level is not None]:
            self.known["loc"] = self.family.loc_sign * (self._first_level(levels, first.survivals[0]) + found["loc"])

    def _first_level(self, priors: Sequence[Prior], survival: float) -> TensorVariable:
        if not self._has_one_scale:
            return self._pooled("first_level", priors)
        return self._placed_level("first_level", priors, lambda given: self.family.reach(self.xp, survival, given))

    @property
    def _has_one_scale(self) -> bool:
        """Whether there is an end point, and it lies equally far from every loss's own loc."""
        return self.family.points is not None and self._points(self.known).stretches is None

    def _placed_level(
        self, name: str, priors: Sequence[Density], reach: Callable[[Parameters], Operand]
    ) -> TensorVariable:
        """The level `reach` scales above loc, on a chart of the values that leave every loss within the support."""

        def chart_of(given: Parameters) -> Chart:
            losses, shape, scale = self._points(given).losses, given["shape"], given["scale"]
            of_gap = self.table.at(self.xp, shape).chart_of_gap(scale / range_of(losses)) if self.table else None
            return chart_of_level(self.xp, losses, shape, scale, reach(given), of_gap)

        return self._pooled_on(name, [Independent(prior) for prior in priors], dict(self.known), chart_of)

    def _joint(self, belief: Belief) -> None:
        """Experts who answered different questions share no variables but the parameters themselves."""
        if "scale" not in belief.replaces:
            self._own("scale")
        names, sign = belief.replaces, self.family.loc_sign
        charts = {name: self._chart_on_loss_scale(name, belief) for name in names}

        def chart_of(given: Parameters) -> Chart:
            def chart(name: str, values: Parameters) -> Chart:
                if name != "scale" or self.family.points is None or self.loc_is_last or "scale" in belief.limits:
                    return charts[name]
                floor = least_scale(self._points(values), values["shape"], values.get("loc", 0.0), 0.0)
                return chart_above(floor, self.family.usual["scale"].value)

            def to_free(vector: TensorVariable) -> TensorVariable:
                values = given | {name: vector[number] for number, name in enumerate(names)}
                return pt.stack([chart(name, values).to_free(values[name]) for name in names])

            def from_free(free: TensorVariable) -> TensorVariable:
                values = dict(given)
                for name in sorted(names, key=lambda name: name == "scale"):
                    values[name] = chart(name, values).from_free(free[names.index(name)])
                return pt.stack([values[name] for name in names])

            return Chart(to_free, from_free)

        given = {name: sign * value if name == "loc" else value for name, value in self.known.items()}
        pool = custom_variable("pool", _Joint(belief, self.family.reach), given, chart_of, names)
        self.known |= {name: (sign if name == "loc" else 1) * pool[number] for number, name in enumerate(names)}

    def _chart_on_loss_scale(self, name: str, belief: Belief) -> Chart:
        own, usual = self.family.priors[name], self.family.usual.get(name)
        lower, upper = belief.limits.get(name, (own.lower, own.upper))
        chart = interval_chart(lower, upper, usual)
        sign = self.family.loc_sign if name == "loc" else 1
        return Chart(lambda value: chart.to_free(sign * value), lambda free: sign * chart.from_free(free))


def _question(part: Belief) -> Hashable:
    """Equal for answers that are priors on the same variables; None for a belief of a kind that has none."""
    if isinstance(part, ParameterBelief):
        return part.name
    if isinstance(part, DistanceBelief):
        return part.survival, part.centre if part.moves == "loc" else None
    if isinstance(part, GapBelief):
        return part.survivals, part.shapes, len(part.gaps)
    return None
