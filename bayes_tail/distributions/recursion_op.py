"""The PyTensor Op around a compiled recursion or tape. One pass gives the value and its gradient."""

from __future__ import annotations

import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayes_tail.distributions.recursion import as_series, kernels


class Recursion(Op):
    __props__ = ("kernel",)

    def __init__(self, kernel: str) -> None:
        self.kernel = kernel

    def make_node(self, row: Any, series: Any) -> Any:
        outputs = [pt.dvector(), pt.dmatrix()] if self.kernel == "tape" else [pt.dscalar(), pt.dvector()]
        return Apply(self, [row, series], outputs)

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        value, slope = kernels(self.kernel).value_and_slope(*map(as_series, inputs))
        outputs[0][0], outputs[1][0] = np.asarray(value), slope

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            raise NotImplementedError("a recursion has no second derivatives")
        slope = cotangents[0][..., None] * outputs[1]
        return [slope.sum(axis=0) if slope.ndim > 1 else slope, grad_not_implemented(self, 1, inputs[1])]


if not hasattr(Op, "pullback"):  # PyTensor 2 knows the method by another name
    Recursion.L_op = Recursion.pullback


@register_funcify_default_op_cache_key(Recursion)
def _compiled(op: Recursion, node: Any = None, **_: Any) -> tuple[Any, int]:
    module = kernels(op.kernel)
    value_and_slope = module.value_and_slope

    @numba_njit
    def recursion(row: Any, series: Any) -> Any:
        value, slope = value_and_slope(row.copy(), series.copy())
        return np.asarray(value), slope

    # PyTensor's disk cache holds a copy of the kernel, so the key must change whenever the kernel does.
    return recursion, zlib.crc32(Path(module.__file__).read_bytes())


def apply(kernel: str, entries: Any, series: Any) -> Any:
    """`entries` is a vector, or a list of scalars."""
    row = (
        pt.stack([np.float64(x) if isinstance(x, int | float) else x for x in entries])
        if isinstance(entries, list)
        else entries
    )
    return Recursion(kernel)(row.astype("float64"), series)[0]
