"""The PyTensor Op around a compiled recursion or tape. One pass gives the value and its gradient."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_funcify, numba_njit

from bayes_tail.numerics.recursion import as_series, kernels


class Recursion(Op):
    """Takes a row and a series. If `whole`, it takes the arguments of `_whole_density` and gives the log posterior."""

    __props__ = ("kernel", "whole")

    def __init__(self, kernel: str, whole: bool = False) -> None:
        self.kernel, self.whole = kernel, whole

    def function(self) -> Any:
        value_and_gradient = kernels(self.kernel).value_and_gradient
        if self.whole:
            return _whole_density(kernels("tape").value_and_gradient, value_and_gradient)

        def recursion(row: Any, series: Any) -> Any:
            value, slope = value_and_gradient(row.copy(), series.copy())
            return np.asarray(value), slope

        return recursion

    def make_node(self, *inputs: Any) -> Any:
        outputs = [pt.dvector(), pt.dmatrix()] if self.kernel == "tape" else [pt.dscalar(), pt.dvector()]
        return Apply(self, list(inputs), outputs)

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0], outputs[1][0] = self.function()(*map(as_series, inputs))

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            raise NotImplementedError("a recursion has no second derivatives")
        slope = cotangents[0][..., None] * outputs[1]
        others = [grad_not_implemented(self, number, given) for number, given in enumerate(inputs[1:], start=1)]
        return [slope.sum(axis=0) if slope.ndim > 1 else slope, *others]


if not hasattr(Op, "pullback"):  # PyTensor 2 knows the method by another name
    Recursion.L_op = Recursion.pullback


def _whole_density(run_tape: Any, value_and_gradient: Any) -> Any:
    """Every node of a graph costs about a second to compile, so all that a sampler needs is one node."""

    def density(standard: Any, origin: Any, axes: Any, steps: Any, series: Any) -> Any:
        """The tape turns origin + axes @ standard into the log prior, followed by the kernel's row."""
        free, slope = origin.copy(), np.zeros(len(standard))
        for i in range(len(free)):
            for j in range(len(free)):
                free[i] += axes[i, j] * standard[j]
        found, jacobian = run_tape(free, steps)
        value, by_row = value_and_gradient(found[1:], series)
        for i in range(len(free)):
            by_free = jacobian[0, i]
            for entry in range(len(by_row)):
                by_free += by_row[entry] * jacobian[entry + 1, i] if jacobian[entry + 1, i] else 0.0
            for j in range(len(free)):
                slope[j] += by_free * axes[i, j]
        return np.asarray(value + found[0]), slope

    return density


@numba_funcify.register(Recursion)
def _compiled(op: Recursion, node: Any = None, **_: Any) -> Any:
    # Inlined, because each further layer of calls makes LLVM optimise the kernels again.
    return numba_njit(op.function(), inline="always")


def apply(kernel: str, entries: Sequence[Any], series: Any) -> Any:
    row = pt.stack([np.float64(x) if isinstance(x, int | float) else x for x in entries])
    return Recursion(kernel)(row.astype("float64"), series)[0]
