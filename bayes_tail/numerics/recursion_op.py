"""PyTensor Ops around a model's compiled kernels."""

from __future__ import annotations

import hashlib
import importlib
import inspect
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_funcify, numba_njit
from pytensor.tensor import TensorVariable

from bayes_tail.numerics import tape, tape_kernels
from bayes_tail.numerics.backend import Array, Operand
from bayes_tail.numerics.recursion import Kernels, as_series


class _KernelOp(Op):
    """One function serves both ways of running a graph: it is called from Python, or compiled in by Numba."""

    __props__ = ("kernels",)
    output_types: ClassVar[tuple[Any, ...]] = (pt.dvector,)

    def __init__(self, kernels: Kernels) -> None:
        self.kernels = kernels

    def function(self) -> Callable[..., Any]:
        raise NotImplementedError

    def make_node(self, *inputs: TensorVariable) -> Apply:
        return Apply(self, list(inputs), [output_type() for output_type in self.output_types])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Array]]) -> None:
        found = self.function()(*map(as_series, inputs))
        for output, value in zip(outputs, found if len(outputs) > 1 else [found], strict=True):
            output[0] = value

    def row_gradient(
        self, inputs: list[TensorVariable], outputs: list[TensorVariable], cotangents: list[TensorVariable]
    ) -> TensorVariable:
        raise NotImplementedError("a recursion has no second derivatives")

    def pullback(
        self, inputs: list[TensorVariable], outputs: list[TensorVariable], cotangents: list[TensorVariable]
    ) -> list[TensorVariable]:
        others = [grad_not_implemented(self, number, given) for number, given in enumerate(inputs[1:], start=1)]
        return [self.row_gradient(inputs, outputs, cotangents), *others]

    if "pullback" not in vars(Op):  # PyTensor 2 knows the method by another name
        L_op = pullback

    def __reduce__(self) -> tuple[Any, ...]:
        """By the module's name, with a digest of the source.

        A compiled model holds a copy of the kernels, and its key in `inference.compiled` is made of its Ops' pickles.
        """
        modules = (sys.modules[self.kernels.__name__], sys.modules[__name__], tape, tape_kernels)
        sources = b"".join(Path(inspect.getfile(module)).read_bytes() for module in modules)
        return _unpickled, (type(self), self.kernels.__name__, hashlib.sha256(sources).hexdigest())

    def __str__(self) -> str:
        return f"{type(self).__name__}{{{self.kernels.__name__}}}"


def _unpickled(kind: type[_KernelOp], module: str, digest: str) -> _KernelOp:
    return kind(importlib.import_module(module))


class OneStepTerms(_KernelOp):
    """(row, series) -> the log density of each observation, given those before it."""

    def function(self) -> Callable[..., Array]:
        terms = self.kernels.terms

        def one_step_terms(row: Array, series: Array) -> Array:
            return terms(row.copy(), series.copy())

        return one_step_terms

    def row_gradient(
        self, inputs: list[TensorVariable], outputs: list[TensorVariable], cotangents: list[TensorVariable]
    ) -> TensorVariable:
        return _WeightedGradient(self.kernels)(*inputs, cotangents[0].astype("float64"))


class _WeightedGradient(_KernelOp):
    """(row, series, weights) -> the gradient of the weighted sum of the terms.

    With L(t) the log likelihood up to step t, summing by parts gives sum w[t] term[t] = sum (w[t] - w[t + 1]) L(t).
    Equal weights, which are what a sampler asks for, therefore take one pass along the series.
    """

    def function(self) -> Callable[..., Array]:
        value_and_gradient = self.kernels.value_and_gradient

        def weighted_gradient(row: Array, series: Array, weights: Array) -> Array:
            runs = series.copy().reshape(-1, len(weights))
            gradient = np.zeros(len(row))
            later = 0.0
            for step in range(len(weights) - 1, -1, -1):
                if np.isfinite(series[step]) and weights[step] != later:
                    so_far = runs[:, : step + 1].copy().ravel()
                    gradient += (weights[step] - later) * value_and_gradient(row.copy(), so_far)[1]
                    later = weights[step]
            return gradient

        return weighted_gradient


class TapedPosterior(_KernelOp):
    """(standard, origin, axes, tape, series) -> the log posterior, and its gradient in `standard`.

    The tape turns the coordinates origin + axes @ standard into the log prior, followed by the kernels' row.
    """

    output_types = (pt.dscalar, pt.dvector)

    def function(self) -> Callable[..., tuple[Array, Array]]:
        run_tape = tape_kernels.value_and_gradient
        value_and_gradient = self.kernels.value_and_gradient

        # Loops, because a matrix product would pull BLAS into the compiled model.
        def density(standard: Array, origin: Array, axes: Array, steps: Array, series: Array) -> tuple[Array, Array]:
            free = origin.copy()
            for i in range(len(free)):
                for j in range(len(free)):
                    free[i] += axes[i, j] * standard[j]
            found, jacobian = run_tape(free, steps)
            value, by_row = value_and_gradient(found[1:], series)
            gradient = np.zeros(len(standard))
            for i in range(len(free)):
                by_free = jacobian[0, i]
                for entry in range(len(by_row)):
                    if jacobian[entry + 1, i]:  # a fixed entry may have an infinite slope
                        by_free += by_row[entry] * jacobian[entry + 1, i]
                for j in range(len(free)):
                    gradient[j] += by_free * axes[i, j]
            return np.asarray(value + found[0]), gradient

        return density

    def row_gradient(
        self, inputs: list[TensorVariable], outputs: list[TensorVariable], cotangents: list[TensorVariable]
    ) -> TensorVariable:
        if not isinstance(cotangents[1].type, DisconnectedType):
            return super().row_gradient(inputs, outputs, cotangents)
        return cotangents[0] * outputs[1]


@numba_funcify.register(_KernelOp)
def _compiled(op: _KernelOp, node: Apply | None = None, **_: object) -> Callable[..., Any]:
    # Inlined, because each further layer of calls makes LLVM optimise the kernels again.
    return numba_njit(op.function(), inline="always")


def one_step_terms(kernels: Kernels, entries: Sequence[Operand], series: Operand) -> TensorVariable:
    row = pt.stack([pt.as_tensor_variable(entry, dtype="float64") for entry in entries])
    return OneStepTerms(kernels)(row, series)
