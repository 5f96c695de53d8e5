"""The array functions that a log density may use, for NumPy and for PyTensor.

Each density is written once against a `Namespace`, so the two engines cannot drift apart.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import special

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

Array: TypeAlias = NDArray[Any]
Numeric: TypeAlias = Array | float
# For the arguments of a density that is written for both libraries. Its result is called an `Array`, since a PyTensor
# variable has the same operators and methods.
Operand: TypeAlias = "Numeric | TensorVariable"
Parameters: TypeAlias = dict[str, Array]

_SERIES_BELOW = 1e-3
_NEARLY_ZERO = 1e-100


@dataclass(frozen=True)
class Namespace:
    symbolic: bool
    log: Callable[..., Array]
    log1p: Callable[..., Array]
    exp: Callable[..., Array]
    expm1: Callable[..., Array]
    sqrt: Callable[..., Array]
    abs: Callable[..., Array]
    cos: Callable[..., Array]
    arccos: Callable[..., Array]
    arctan: Callable[..., Array]
    maximum: Callable[..., Array]
    minimum: Callable[..., Array]
    where: Callable[..., Array]
    erfc: Callable[..., Array]
    gammaln: Callable[..., Array]
    sigmoid: Callable[..., Array]
    softplus: Callable[..., Array]
    logaddexp: Callable[..., Array]
    log1p_ratio: Callable[[Operand, Operand], Array]  # log1p(shape z) / shape, smooth through zero shape
    expm1_ratio: Callable[[Operand, Operand], Array]  # expm1(shape y) / shape, likewise
    across: Callable[[Operand], Array]  # a parameter, ready to meet data whose last axis is the observations
    data: Callable[[str, Numeric], Array]  # a named input that a compiled model can swap without compiling again


def _off_zero(shape: Operand) -> Operand:
    return shape + _NEARLY_ZERO  # which rounding takes off again from any shape that is not zero


def _log1p_ratio(shape: Operand, z: Operand) -> Array:
    shape = _off_zero(shape)
    return np.log1p(shape * z) / shape


def _expm1_ratio(shape: Operand, y: Operand) -> Array:
    shape = _off_zero(shape)
    return np.expm1(shape * y) / shape


NUMPY = Namespace(
    symbolic=False,
    log=np.log,
    log1p=np.log1p,
    exp=np.exp,
    expm1=np.expm1,
    sqrt=np.sqrt,
    abs=np.abs,
    cos=np.cos,
    arccos=np.arccos,
    arctan=np.arctan,
    maximum=np.maximum,
    minimum=np.minimum,
    where=np.where,
    erfc=special.erfc,
    gammaln=special.gammaln,
    sigmoid=special.expit,
    softplus=lambda x: np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))),
    logaddexp=np.logaddexp,
    log1p_ratio=_log1p_ratio,
    expm1_ratio=_expm1_ratio,
    across=lambda parameter: np.asarray(parameter)[..., None],
    data=lambda name, value: np.asarray(value),
)


def pytensor_namespace() -> Namespace:
    """The namespace for the PyMC model that is being built."""
    import pymc as pm
    import pytensor.tensor as pt

    def ratio(function: Callable[..., Array], series: tuple[float, ...]) -> Callable[[Operand, Operand], Array]:
        # A plain switch to the limit at zero shape would lose the gradient there.
        def smooth(shape: Operand, z: Operand) -> Array:
            w = pt.as_tensor_variable(shape * z).astype("float64")
            small = pt.abs(w) < _SERIES_BELOW
            safe = pt.where(small, 1.0, w)
            near_zero = 1 + w * (series[0] + w * (series[1] + w * (series[2] + w * series[3])))
            return z * pt.where(small, near_zero, function(safe) / safe)

        return smooth

    def data(name: str, value: Numeric) -> Array:
        model = pm.modelcontext(None)
        if model.name_for(name) in model.named_vars:
            return model[model.name_for(name)]
        return pm.Data(name, np.asarray(value, dtype=float))

    def in_doubles(function: Callable[..., Array]) -> Callable[..., Array]:
        # PyTensor keeps a Python number such as 4.0 in single precision, and so would its logarithm.
        return lambda *given: function(*(np.float64(x) if isinstance(x, int | float) else x for x in given))

    own: dict[str, Callable[..., Array]] = {
        "log1p_ratio": ratio(pt.log1p, (-1 / 2, 1 / 3, -1 / 4, 1 / 5)),
        "expm1_ratio": ratio(pt.expm1, (1 / 2, 1 / 6, 1 / 24, 1 / 120)),
        "across": lambda parameter: pt.as_tensor_variable(parameter).astype("float64")[..., None],
        "data": data,
    }
    alike = [function.name for function in fields(Namespace) if function.name not in ("symbolic", *own)]
    return Namespace(symbolic=True, **own, **{name: in_doubles(getattr(pt, name)) for name in alike})


def mean_of(terms: Array, shares: Array) -> Array:
    """Over the last axis, which is kept. `einsum` adds up short rows several times faster than `sum` does."""
    return np.einsum("...i,i->...", terms, shares)[..., None] if terms.shape[-1] > 1 else terms


def quietly() -> np.errstate:
    """Outside a support, infinities and NaN are expected; whoever asks for them deals with them."""
    return np.errstate(all="ignore")


def log1mexp(log_p: Numeric) -> Array:
    """log(1 - p) from log p, exact at both ends."""
    with quietly():
        return np.where(log_p > -np.log(2), np.log(-np.expm1(log_p)), np.log1p(-np.exp(log_p)))
