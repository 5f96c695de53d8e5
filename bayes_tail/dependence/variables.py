"""Correlation matrices and copulas as PyMC variables. Import this only where a model is being built."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.tensor import TensorVariable
from scipy import special

from bayes_tail.dependence.families import correlation
from bayes_tail.dependence.families.family import CopulaFamily, correlation_names
from bayes_tail.dependence.pairs import Pairs
from bayes_tail.dependence.ties import tied_features, tied_log_densities
from bayes_tail.numerics.backend import Array, Namespace, Parameters, pytensor_namespace

_INSIDE = 1e-12  # a simulated rank of exactly 0 or 1 would have no density


class _ConsistentCorrelations(Transform):
    """The engines' own coordinates, on which every point is a consistent matrix."""

    name = "free"
    ndim_supp = 1

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension

    def _elements(self, vector: TensorVariable) -> list[Array]:
        return [vector[pair] for pair in range(math.comb(self.dimension, 2))]

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        factor = pt.linalg.cholesky(correlation.matrix_in(pytensor_namespace(), self._elements(value)))
        return pt.arcsinh(factor / pt.diag(factor)[:, None]).T[np.triu_indices(self.dimension, 1)]

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.stack(correlation.constrained(pytensor_namespace(), self._elements(value))[0])

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return correlation.constrained(pytensor_namespace(), self._elements(value))[1]


def correlation_variables(
    dimension: int,
    log_prior: Callable[[Namespace, Parameters], Array],
    draw: Callable[[np.random.Generator, int], Array],
) -> Parameters:
    """The vector "correlations", and each of its elements by name. `draw` gives the shape (pairs, size).

    They are one variable because they must be consistent, so no pair's prior stands alone.
    """
    names = correlation_names(dimension)

    def logp(value: TensorVariable, _: TensorVariable) -> TensorVariable:
        xp = pytensor_namespace()
        values = [value[pair] for pair in range(len(names))]
        is_consistent = correlation.inverse_and_log_determinant(xp, values)[1] > -np.inf
        return pt.where(is_consistent, log_prior(xp, dict(zip(names, values, strict=True))), -np.inf)

    def random(_: Array, rng: np.random.Generator, size: tuple[int, ...] | None) -> Array:
        shape = () if size is None else tuple(size)
        return draw(rng, math.prod(shape)).T.reshape(*shape, len(names))

    pm.modelcontext(None).add_coord("pair", names)
    vector = pm.CustomDist(
        "correlations",
        np.zeros(len(names)),  # independence, where samplers start. PyMC also reads the length from it
        logp=logp,
        random=random,
        support_point=lambda variable, size, start: start,
        signature="(k)->(k)",
        class_name="CorrelationMatrix",
        dims="pair",
        default_transform=_ConsistentCorrelations(dimension),
    )
    return {name: pm.Deterministic(name, vector[pair]) for pair, name in enumerate(names)}


class _Features(Op):
    """What a density needs of the ranks, worked out in NumPy. For observed ranks PyTensor does it once, compiling."""

    def __init__(self, features: Callable[[Array], Array], leading: Sequence[int]) -> None:
        self.features = features
        self.leading = leading  # the shape for one observation

    def make_node(self, ranks: TensorVariable) -> Apply[_Features]:
        return Apply(self, [ranks], [pt.tensor(dtype="float64", shape=(*self.leading, ranks.type.shape[0]))])

    def perform(self, node: Apply[_Features], inputs: Sequence[Array], outputs: list[list[Array | None]]) -> None:
        outputs[0][0] = self.features(inputs[0])


@dataclass(frozen=True, eq=False)
class _Ranks:
    """The distribution of one observation's scaled ranks, given a vector of the parameters in `names`."""

    family: CopulaFamily
    pairs: Pairs
    names: Sequence[str]

    def logp(self, value: TensorVariable, _: TensorVariable, vector: TensorVariable) -> TensorVariable:
        features, log_densities = self.family.features, self.family.log_densities
        if self.pairs.has_wide_tie:
            features = functools.partial(tied_features, self.family, self.pairs)
            log_densities = functools.partial(tied_log_densities, self.family)
        dimension = len(self.pairs.names)
        rows = value if value.ndim == 2 else value.reshape((-1, dimension))
        prepared = _Features(features, features(self.pairs.ranks[:1]).shape[:-1])(rows)
        parameters = {name: vector.ravel()[place] for place, name in enumerate(self.names)}
        logs = log_densities(pytensor_namespace(), prepared, dimension, parameters)
        inside = pt.all((rows > 0) & (rows < 1), axis=-1)
        return pt.where(inside, logs, -np.inf).reshape(value.shape[:-1], ndim=value.ndim - 1)

    def random(self, _: Array, vector: Array, rng: np.random.Generator, size: tuple[int, ...] | None) -> Array:
        shape = () if size is None else tuple(size)
        parameters = dict(zip(self.names, vector.reshape(len(self.names), 1), strict=True))
        sampler = self.family.sampler(parameters, len(self.pairs.names))
        scores = sampler.scores(rng, np.zeros(1, dtype=int), math.prod(shape))[:, 0].T
        ranks = np.clip(special.ndtr(scores), _INSIDE, 1 - _INSIDE)
        if self.pairs.has_wide_tie:
            ranks = self.pairs.with_ties(ranks)
        return ranks.reshape(*shape, -1)


def observe_ranks(family: CopulaFamily, pairs: Pairs, parameters: Parameters) -> None:
    """Add the observed variable "ranks", with the dimensions "observation" and "risk"."""
    ranks = _Ranks(family, pairs, list(parameters))
    pm.modelcontext(None).add_coords({"observation": np.arange(len(pairs)), "risk": pairs.names})
    pm.CustomDist(
        "ranks",
        np.zeros(len(pairs.names)),  # PyMC reads the length of an observation from an input
        pt.stack([pt.as_tensor_variable(value).astype("float64") for value in parameters.values()]),
        logp=ranks.logp,
        random=ranks.random,
        signature="(d),(k)->(d)",
        class_name=f"{family.title.replace('-', '')}Copula",
        dims=("observation", "risk"),
        observed=pairs.ranks,
    )
