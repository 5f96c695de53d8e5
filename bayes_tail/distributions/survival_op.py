"""Any family's NumPy log survival as a PyTensor function with a gradient.

The derivative in z is exact: minus the hazard, exp(logpdf - logsf). Those in the shapes are central differences, since
the incomplete beta and gamma functions have none in closed form. There are no second derivatives.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayes_tail.distributions.chebyshev import Ranges
from bayes_tail.numerics.backend import NUMPY, Array, Operand, quietly

_STEP = 1e-5  # about the cube root of the rounding error, where a central difference is most exact
_LEAST_UNIT = 0.1  # for a shape that may be 0


class LogSurvival(Op):
    """Takes z and the shapes, all of one layout. Gives the log survival, and then its derivative in each of them."""

    __props__ = ("logpdf", "logsf", "ranges")

    def __init__(self, logpdf: Callable[..., Array], logsf: Callable[..., Array], ranges: Ranges) -> None:
        self.logpdf = logpdf
        self.logsf = logsf
        self.ranges = ranges

    def make_node(self, *inputs: Any) -> Apply[LogSurvival]:
        return Apply(self, list(inputs), [inputs[0].type() for _ in range(len(inputs) + 1)])

    def perform(self, node: Apply[LogSurvival], inputs: Sequence[Array], outputs: list[list[Any]]) -> None:
        z, *shapes = inputs
        with quietly():
            value = self.logsf(z, *shapes)
            derivatives = [-np.exp(self.logpdf(NUMPY, z, *shapes) - value)]
            derivatives += [self._by_shape(number, z, shapes) for number in range(len(shapes))]
        outputs[0][0] = np.array(value, dtype=float)
        for output, derivative in zip(outputs[1:], derivatives, strict=True):
            output[0] = np.where(np.isfinite(derivative), derivative, 0.0)

    def _by_shape(self, number: int, z: Array, shapes: list[Array]) -> Array:
        lower, upper = self.ranges[number]
        value = shapes[number]
        step = _STEP * (value if lower > 0 else np.maximum(np.abs(value), _LEAST_UNIT))
        low, high = np.maximum(value - step, lower), np.minimum(value + step, upper)
        at_low, at_high = (self.logsf(z, *shapes[:number], end, *shapes[number + 1 :]) for end in (low, high))
        return (at_high - at_low) / (high - low)

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        if not all(isinstance(each.type, DisconnectedType) for each in cotangents[1:]):
            raise NotImplementedError("this log survival has no second derivatives")
        return [cotangents[0] * derivative for derivative in outputs[1:]]

    if "pullback" not in vars(Op):  # PyTensor 2 knows the method by another name
        L_op = pullback

    def of(self, z: Operand, *shapes: Operand) -> Array:
        """The log survival alone, of arguments that broadcast."""
        arguments = pt.broadcast_arrays(*(pt.as_tensor_variable(each).astype("float64") for each in (z, *shapes)))
        return self.make_node(*arguments).outputs[0]
