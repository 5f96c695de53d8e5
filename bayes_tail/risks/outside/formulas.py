"""PyTensor graphs, evaluated by NumPy for many draws at once.

A risk needs a dozen small functions of its model, and each costs seconds to compile. On long arrays NumPy is as quick
as compiled code, so the graphs are vectorised over the draws and then walked node by node.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import ViewOp
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors, toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.random.op import RandomVariable

from bayes_tail.numerics.backend import Array, quietly

Values = Mapping[Variable, Array]

# PyTensor knows no NumPy function for these, and would loop over their elements in Python.
_IN_NUMPY: dict[type, Callable[..., Array]] = {
    ps.Add: lambda *terms: functools.reduce(np.add, terms),
    ps.Mul: lambda *factors: functools.reduce(np.multiply, factors),
    ps.Cast: np.asarray,
    ps.Identity: np.asarray,
    ps.Clip: np.clip,
    ps.Second: lambda like, value: np.broadcast_arrays(like, value)[1],
    ps.Softplus: lambda x: np.logaddexp(0, x),
    ps.Log1mexp: lambda x: np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x))),
}


def unfolded(
    outputs: Sequence[Variable],
    replaced: Mapping[Variable, Variable],
    on_random: Callable[[Apply, list[Variable]], Variable],
    *,
    checked: bool = True,
) -> list[Variable]:
    """A copy of a graph with its nested graphs written out, and `on_random(node, inputs)` for each random draw.

    A parameter outside its range gives NaN in its own draw, where PyMC would raise an error for all of them.
    """
    copies = dict(replaced)
    for node in toposort(outputs, blockers=list(replaced)):
        inputs = [copies.get(variable, variable) for variable in node.inputs]
        if isinstance(node.op, CheckParameterValue) and checked:
            made = [pt.switch(functools.reduce(pt.and_, inputs[1:]), inputs[0], np.nan)]
        elif isinstance(node.op, CheckAndRaise | ViewOp):  # vectorised, each would be a loop in Python
            made = inputs[:1]
        elif isinstance(node.op, OpFromGraph):
            inner = dict(zip(node.op.inner_inputs, inputs, strict=True))
            made = unfolded(node.op.inner_outputs, inner, on_random, checked=checked)
        elif isinstance(node.op, RandomVariable):
            made = [inputs[0], on_random(node, inputs)]  # the first is the generator, which is not used
        else:
            made = node.op.make_node(*inputs).outputs
        for old, new in zip(node.outputs, made, strict=True):
            copies.setdefault(old, new)
    return [copies.get(variable, variable) for variable in outputs]


def _shape_alone(node: Apply, inputs: list[Variable]) -> Variable:
    """A density may ask a random variable for its shape. Any use of its value gives NaN."""
    draw = node.outputs[1]
    shape = node.op._infer_shape(inputs[1], inputs[2:])
    filler = np.nan if draw.dtype.startswith("float") else 0
    return pt.full([shape[axis] for axis in range(draw.ndim)], filler, dtype=draw.dtype)


class Formula:
    """`outputs` as a function of `varying`, which have a value in each row, and `common`, which have one for all."""

    def __init__(
        self,
        outputs: Sequence[Variable],
        varying: Collection[Variable] = (),
        common: Collection[Variable] = (),
        *,
        checked: bool = True,
    ) -> None:
        outputs = unfolded(outputs, {}, _shape_alone, checked=checked)
        used = set(ancestors(outputs))
        in_rows = {x: pt.tensor(dtype=x.dtype, shape=(None, *x.type.shape)) for x in varying if x in used}
        self._inputs = in_rows | {x: x for x in common if x in used}
        self._dimensions = [output.ndim for output in outputs]
        self._outputs = vectorize_graph(outputs, in_rows) if in_rows else outputs
        self._nodes = {node: _in_double_precision(node) for node in toposort(self._outputs)}

    def __call__(self, values: Values, rows: int) -> list[Array]:
        """Each output, with a first axis of `rows`."""
        known = {inner: np.asarray(values[outer], dtype=outer.dtype) for outer, inner in self._inputs.items()}
        with quietly():
            for node, twin in self._nodes.items():
                results = _perform(twin, [_value_of(variable, known) for variable in node.inputs])
                known.update(zip(node.outputs, results, strict=True))
        found = [np.asarray(_value_of(output, known)) for output in self._outputs]
        return [
            np.broadcast_to(value, (rows, *value.shape[value.ndim - dimensions :]))
            for value, dimensions in zip(found, self._dimensions, strict=True)
        ]


def _in_double_precision(node: Apply) -> Apply:
    """PyTensor holds 0.5 in single precision, and a logarithm of it in the same would blur a far tail."""
    if isinstance(node.op, Elemwise) and node.outputs[0].dtype == "float32":
        return node.op.make_node(*(variable.type.clone(dtype="float64")() for variable in node.inputs))
    return node


def _value_of(variable: Variable, known: Values) -> Array:
    if isinstance(variable, Constant):
        return variable.data
    if isinstance(variable, SharedVariable):
        return variable.get_value(borrow=True)
    return known[variable]


def _perform(node: Apply, arguments: list[Array]) -> list[Array]:
    if isinstance(node.op, Elemwise):
        dtype = node.outputs[0].dtype
        if dtype.startswith("float"):  # as compiled code does: NumPy's reciprocal of the integer 4 is 0
            arguments = [np.asarray(argument, dtype=float) for argument in arguments]
        if type(node.op.scalar_op) in _IN_NUMPY:
            return [np.asarray(_IN_NUMPY[type(node.op.scalar_op)](*arguments), dtype=dtype)]
    storage: list[list[Any]] = [[None] for _ in node.outputs]  # PyTensor puts each output in a list of one
    node.op.perform(node, arguments, storage)
    return [cell[0] for cell in storage]
