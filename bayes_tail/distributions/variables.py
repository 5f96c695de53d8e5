"""Priors as named PyMC variables. This imports PyMC, so import it only where a model is being built.

No variable here has an `initval`, because PyMC cannot then transform the model, as `compute_log_likelihood` does.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable

from bayes_tail.core.errors import InputError
from bayes_tail.distributions.priors import Density, Prior, RootPrior
from bayes_tail.numerics.backend import Array, Operand, Parameters, pytensor_namespace
from bayes_tail.numerics.libraries import variable_name
from bayes_tail.numerics.target import Usual

# Each family of `Prior` that PyMC has: its class there, and its arguments from the prior's numbers.
_IN_PYMC: dict[str, tuple[type[pm.Distribution], Callable[..., dict[str, float]]]] = {
    "normal": (pm.Normal, lambda mean, sd: {"mu": mean, "sigma": sd}),
    "student-t": (pm.StudentT, lambda df, loc, scale: {"nu": df, "mu": loc, "sigma": scale}),
    "lognormal": (pm.LogNormal, lambda median, log_sd: {"mu": math.log(median), "sigma": log_sd}),
    "gamma": (pm.Gamma, lambda alpha, beta: {"alpha": alpha, "beta": beta}),
    "inverse-gamma": (pm.InverseGamma, lambda alpha, beta: {"alpha": alpha, "beta": beta}),
    "beta": (pm.Beta, lambda alpha, beta: {"alpha": alpha, "beta": beta}),
}


def prior_variables(priors: Mapping[str, Density], usual: Mapping[str, Usual] | None = None) -> Parameters:
    """A variable for each prior, in the model that is being built."""
    return {name: prior_variable(name, prior, (usual or {}).get(name)) for name, prior in priors.items()}


def prior_variable(name: str, prior: Density, usual: Usual | None = None) -> TensorVariable:
    """The named variable with this prior; for a fixed prior, a constant that the model does not list.

    A `RootPrior` on "scale" gives the variable "variance", and "scale" as a deterministic.

    Parameters
    ----------
    usual
        Where a sampler should look, in the unit of the data. It changes no density.
    """
    if isinstance(prior, Prior) and prior.is_fixed:
        return pt.constant(np.float64(prior.numbers[0]))
    name = variable_name(name)
    if isinstance(prior, RootPrior):
        square = name.replace("scale", "variance") if "scale" in name else f"{name}_squared"
        squared = usual and Usual(usual.value**2, usual.value**2)
        return pm.Deterministic(name, pt.sqrt(prior_variable(square, prior.square, squared)))
    chart = interval_chart(prior.lower, prior.upper, usual)
    if (native := _native(prior)) is None:
        return custom_variable(name, Independent(prior), {}, lambda given: chart)
    kind, arguments = native
    if usual is not None and math.isinf(prior.lower) and math.isinf(prior.upper):
        return kind(name, **arguments, default_transform=ChartTransform(lambda given: chart))
    return kind(name, **arguments)


def mixture_variable(name: str, priors: Sequence[Density], weights: Operand, usual: Usual | None) -> TensorVariable:
    """A `pm.Mixture` of proper priors."""
    chart = interval_chart(min(prior.lower for prior in priors), max(prior.upper for prior in priors), usual)
    components = [prior_distribution(prior) for prior in priors]
    return pm.Mixture(name, weights, components, default_transform=ChartTransform(lambda given: chart))


def prior_distribution(prior: Density) -> TensorVariable:
    """What `.dist()` gives in PyMC: a distribution with no name, to build others from."""
    if (native := _native(prior)) is not None:
        kind, arguments = native
        return kind.dist(**arguments)
    chart = interval_chart(prior.lower, prior.upper)
    return pm.CustomDist.dist(**_custom_arguments(Independent(prior), (), ChartTransform(lambda given: chart)))


def _native(prior: Density) -> tuple[type[pm.Distribution], Mapping[str, Operand]] | None:
    """PyMC's own class for a proper prior, with its arguments, if it has one."""
    if not isinstance(prior, Prior) or not prior.is_proper:
        return None
    limits = {"lower": prior.lower, "upper": prior.upper}
    ends = {key: np.float64(end) for key, end in limits.items() if math.isfinite(end)}
    if prior.family in ("flat", "uniform"):
        return pm.Uniform, ends
    if prior.family not in _IN_PYMC:
        return None
    kind, translate = _IN_PYMC[prior.family]
    # PyTensor would keep a Python number such as 0.5 in single precision, and so would its logarithm.
    arguments = {key: np.float64(number) for key, number in translate(*prior.numbers).items()}
    if not _is_truncated(prior):
        return kind, arguments
    if kind is pm.Normal:
        return pm.TruncatedNormal, arguments | ends
    return None  # `pm.Truncated` can start on an end of its range, and in PyMC 5 cannot draw every family


def _is_truncated(prior: Density) -> bool:
    return isinstance(prior, Prior) and prior.family in _IN_PYMC and prior != Prior(prior.family, **prior.settings)


@dataclass(frozen=True)
class Chart:
    """A one-to-one map between a variable's values and the free numbers on which samplers move. They start at 0."""

    to_free: Callable[[TensorVariable], TensorVariable]
    from_free: Callable[[TensorVariable], TensorVariable]


def interval_chart(lower: float, upper: float, usual: Usual | None = None) -> Chart:
    """For the values between two ends, either of which may be infinite."""
    if math.isinf(lower) and math.isinf(upper):
        centre, step = map(np.float64, usual or (0, 1))
        return Chart(lambda value: (value - centre) / step, lambda free: centre + step * free)
    if math.isinf(upper):
        return chart_above(np.float64(lower), usual.value - lower if usual and usual.value > lower else 1.0)
    if math.isinf(lower):
        room = np.float64(upper - usual.value if usual and usual.value < upper else 1)
        return Chart(lambda value: pt.log((upper - value) / room), lambda free: upper - room * pt.exp(free))
    if lower > 0:
        return chart_between_logs(np.log(lower), np.log(upper))
    width = np.float64(upper - lower)
    return Chart(lambda value: pm.math.logit((value - lower) / width), lambda free: lower + width * pt.sigmoid(free))


def chart_above(floor: Operand, room: Operand) -> Chart:
    """For the values above `floor`, by about `room`."""
    return Chart(lambda value: pt.log((value - floor) / room), lambda free: floor + room * pt.exp(free))


def chart_between_logs(low: Operand, high: Operand) -> Chart:
    """For the values whose logarithms lie between `low` and `high`."""
    return Chart(
        lambda value: pm.math.logit((pt.log(value) - low) / (high - low)),
        lambda free: pt.exp(low + (high - low) * pt.sigmoid(free)),
    )


class ChartTransform(Transform):
    """A chart as a PyMC transform. It may depend on the variables named in `given`, which are the last inputs of the
    random variable. For a vector, the chart must be triangular in some order of the elements.

    The graphs are made at once, because PyMC calls a transform outside the model whose data they may read.
    """

    name = "free"

    def __init__(self, chart_of: Callable[[Parameters], Chart], given: Sequence[str] = (), length: int = 0) -> None:
        self.ndim_supp = 1 if length else 0
        self._value = pt.tensor(dtype="float64", shape=(length,) if length else ())
        self._given = {name: pt.dscalar() for name in given}
        chart = chart_of(dict(self._given))
        self._forward = chart.to_free(self._value)
        self._backward = chart.from_free(self._value)
        if length:
            slopes = pt.stack([pt.grad(self._backward[i], self._value)[i] for i in range(length)])
        else:
            slopes = pt.grad(self._backward, self._value)
        self._log_jacobian = pt.log(pt.abs(slopes)).sum()

    def _at(self, graph: TensorVariable, value: TensorVariable, inputs: Sequence[TensorVariable]) -> TensorVariable:
        given = inputs[len(inputs) - len(self._given) :]
        pairs = zip([self._value, *self._given.values()], [value, *given], strict=True)
        return graph_replace(graph, {old: old.type.filter_variable(new) for old, new in pairs}, strict=False)

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self._at(self._forward, value, inputs)

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self._at(self._backward, value, inputs)

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self._at(self._log_jacobian, value, inputs)

    def start(self, *inputs: TensorVariable) -> TensorVariable:
        return self.backward(pt.zeros(self._value.type.shape, dtype="float64"), *inputs)


class Conditional(Protocol):
    """The prior of one variable, given some others by name."""

    @property
    def label(self) -> str:
        """Its name in a graph of the model."""

    def logpdf(self, value: TensorVariable, given: Parameters) -> TensorVariable:
        """Minus infinity outside the support."""

    def draw(self, rng: np.random.Generator, size: int, given: Parameters) -> Array:
        """One draw for each of the `size` values of every given variable."""


@dataclass(frozen=True)
class Independent:
    """A prior that is the same whatever is given."""

    prior: Density

    @property
    def label(self) -> str:
        family = self.prior.family.title().replace("-", "")
        return f"Truncated{family}" if _is_truncated(self.prior) else family

    def logpdf(self, value: TensorVariable, given: Parameters) -> TensorVariable:
        inside = (value >= self.prior.lower) & (value <= self.prior.upper)
        return pt.where(inside, self.prior.logpdf(pytensor_namespace(), value), -np.inf)

    def draw(self, rng: np.random.Generator, size: int, given: Parameters) -> Array:
        if not self.prior.is_proper:
            raise InputError(
                f"the prior '{self.prior}' is improper, so nothing can be drawn from it. Give every parameter a proper "
                "prior, or use bayes_tail.prior_check."
            )
        return self.prior.ppf(rng.random(size))


def custom_variable(
    name: str,
    prior: Conditional,
    given: Mapping[str, Operand],
    chart_of: Callable[[Parameters], Chart],
    elements: Sequence[str] = (),
) -> TensorVariable:
    """A variable whose prior PyMC lacks, or whose chart depends on `given`. With `elements` it is a vector of them."""
    transform = ChartTransform(chart_of, list(given), len(elements))
    inputs = [pt.as_tensor_variable(value).astype("float64") for value in given.values()]
    arguments = _custom_arguments(prior, list(given), transform)
    if not elements:
        return pm.CustomDist(name, *inputs, **arguments, default_transform=transform)
    # PyMC reads the length of a vector from an input, so the positions come first as one.
    dimension, positions = f"{name}_parameter", np.arange(float(len(elements)))
    pm.modelcontext(None).add_coord(dimension, elements)
    signature = f"(k){',()' * len(given)}->(k)"
    return pm.CustomDist(
        name, positions, *inputs, **arguments, signature=signature, dims=dimension, default_transform=transform
    )


def _custom_arguments(prior: Conditional, names: Sequence[str], transform: ChartTransform) -> dict[str, object]:
    def by_name(inputs: Sequence[Array]) -> Parameters:
        return dict(zip(names, inputs[len(inputs) - len(names) :], strict=True))

    def logp(value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return prior.logpdf(value, by_name(inputs))

    def random(*inputs: Array, rng: np.random.Generator, size: tuple[int, ...] | None) -> Array:
        given = by_name(inputs)
        shape = np.broadcast_shapes(() if size is None else tuple(size), *map(np.shape, given.values()))
        drawn = prior.draw(rng, math.prod(shape), {key: np.broadcast_to(x, shape).ravel() for key, x in given.items()})
        return drawn.reshape((*shape, *drawn.shape[1:]))

    def support_point(variable: TensorVariable, size: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return transform.start(*inputs)

    return {"logp": logp, "random": random, "support_point": support_point, "class_name": prior.label}
