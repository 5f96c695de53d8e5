"""Forward simulation of a PyMC model's variables, for millions of years at once.

Each random draw in the graph is one step, made by NumPy for all the rows together. Where a drawn count sets a size, as
in ``pm.LogNormal("claims", shape=count)``, the rows are split by that count and each group carries on by itself.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.basic import Alloc, ARange
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.type import RandomGeneratorType
from pytensor.tensor.shape import Reshape, Shape, Shape_i
from pytensor.tensor.subtensor import Subtensor
from pytensor.tensor.type_other import NoneTypeT

from bayes_tail.core.errors import InputError
from bayes_tail.numerics.backend import Array, quietly
from bayes_tail.risks.outside.formulas import Formula, Values, unfolded

_FIRST_ROWS = 256  # these show how much memory a row takes
_NUMBERS_AT_ONCE = 4_000_000  # 32 MB in the widest array
_MOST_ROWS = 500_000


@dataclass(frozen=True, eq=False)
class Step:
    """One random draw. `value` stands for it in the later steps."""

    op: RandomVariable
    value: Variable
    size: Variable | None
    arguments: list[Variable]


@dataclass(eq=False)
class _Run:
    rng: np.random.Generator
    forced: Mapping[Step, float]
    widest: int = 1  # the most numbers that a step has drawn for one row


class Simulator:
    """Draws of `outputs`, given the variables in `held`, each of which maps to the placeholder for its values."""

    def __init__(self, outputs: Sequence[Variable], held: Mapping[Variable, Variable]) -> None:
        self.steps: list[Step] = []
        outputs = unfolded(outputs, held, self._add_step)
        needs = [[*step.arguments] if step.size is None else [*step.arguments, step.size] for step in self.steps]
        nodes = list(toposort([*outputs, *(variable for need in needs for variable in need)]))
        if any(isinstance(variable.type, RandomGeneratorType) for node in nodes for variable in node.inputs):
            raise InputError(
                "the outcome draws at random inside a loop, as pm.AR and some uses of pm.Truncated do, which cannot be "
                "simulated in bulk. Draw the shocks as one vector, and work the outcome out from them."
            )
        sizing = _sizing(nodes, self.steps)
        self._counts = {step.value for step in self.steps if step.value in sizing and _is_count(step.value)}
        varying = [*held.values(), *(step.value for step in self.steps if step.value not in self._counts)]
        self._needs = [Formula(need, varying, self._counts) for need in needs]
        self._outputs = Formula(outputs, varying, self._counts)
        for step in reversed(self.steps):
            if step.value in sizing:
                sizing |= set(ancestors(step.arguments))
        self.sets_sizes = frozenset(sizing)  # an extreme value of one of these could exhaust the memory

    def _add_step(self, node: Apply, inputs: list[Variable]) -> Variable:
        _, size, *arguments = inputs
        stated = None if isinstance(size.type, NoneTypeT) else size
        self.steps.append(Step(node.op, node.outputs[1].type(), stated, arguments))
        return self.steps[-1].value

    def draw(
        self, values: Values, rows: Array, rng: np.random.Generator, forced: Mapping[Step, float] | None = None
    ) -> list[Array]:
        """One draw of each output for each of `rows`, which index `values`. A `forced` step gives a set number."""
        run = _Run(rng, forced or {})
        pieces = []
        done = 0
        while done < len(rows):
            at_once = int(np.clip(_NUMBERS_AT_ONCE // run.widest, 1, _MOST_ROWS)) if done else _FIRST_ROWS
            chosen = rows[done : done + at_once]
            pieces.append(self._carry_on(0, {key: x[chosen] for key, x in values.items()}, len(chosen), run))
            done += len(chosen)
        return [np.concatenate(parts) for parts in zip(*pieces, strict=True)]

    def _carry_on(self, first: int, known: dict[Variable, Array], rows: int, run: _Run) -> list[Array]:
        for number, step in enumerate(self.steps[first:], start=first):
            drawn = _draw(step, self._needs[number](known, rows), rows, run.rng)
            run.widest = max(run.widest, drawn.size // rows)
            if step.value in self._counts:
                return self._by_count(number, drawn, known, run)
            known[step.value] = np.full_like(drawn, run.forced[step]) if step in run.forced else drawn
        return self._outputs(known, rows)

    def _by_count(self, number: int, counts: Array, known: dict[Variable, Array], run: _Run) -> list[Array]:
        order = np.argsort(counts, kind="stable")
        pieces = []
        for group in np.split(order, np.flatnonzero(np.diff(counts[order])) + 1):
            part = {key: x if key in self._counts else x[group] for key, x in known.items()}
            part[self.steps[number].value] = counts[group[0]]
            pieces.append(self._carry_on(number + 1, part, len(group), run))
        back = np.argsort(order)
        return [np.concatenate(parts)[back] for parts in zip(*pieces, strict=True)]


def _draw(step: Step, needs: list[Array], rows: int, rng: np.random.Generator) -> Array:
    arguments = needs[: len(step.arguments)]
    splits = [argument.ndim - own for argument, own in zip(arguments, step.op.ndims_params, strict=True)]
    if step.size is None:
        size = np.broadcast_shapes((rows,) + (1,) * (max(splits, default=1) - 1), *_leading(arguments, splits))
    elif np.any(needs[-1] != needs[-1][0]):
        raise InputError("the size of a variable is random, but is not one count. Make it a scalar such as pm.Poisson.")
    else:
        size = (rows, *map(int, needs[-1][0]))
    spread = [np.broadcast_to(x, (*size, *x.shape[split:])) for x, split in zip(arguments, splits, strict=True)]
    with quietly():
        return np.asarray(step.op.rng_fn(rng, *spread, size), dtype=step.value.dtype)


def _leading(arguments: list[Array], splits: list[int]) -> list[tuple[int, ...]]:
    return [argument.shape[:split] for argument, split in zip(arguments, splits, strict=True)]


def _is_count(variable: Variable) -> bool:
    return variable.ndim == 0 and not variable.dtype.startswith("float")


def _sizing(nodes: list[Apply], steps: list[Step]) -> set[Variable]:
    """The variables whose values, and not just their shapes, decide a size or an index."""
    sizes = [step.size for step in steps if step.size is not None]
    for node in nodes:
        if isinstance(node.op, ARange):
            sizes += node.inputs
        elif isinstance(node.op, Subtensor | Alloc | Reshape):
            sizes += node.inputs[1:]
    shapes = [node.outputs[0] for node in nodes if isinstance(node.op, Shape | Shape_i)]
    return set(ancestors(sizes, blockers=shapes))
