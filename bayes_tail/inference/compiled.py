"""The log density of a PyMC model and its gradient, as a C function that outlives the process.

nutpie's own front end builds such a function afresh in every process, after PyTensor has rewritten the graph again.
This one is kept in PyTensor's cache under a digest of the graph, so any later model with that graph skips both steps.
"""

from __future__ import annotations

import ctypes
import functools
import hashlib
import math
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numba
import numpy as np
import pymc as pm
import pytensor
from numba import types
from numba.core.ccallback import CFunc
from numba.core.typing import Signature
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph import Op, Variable
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import graph_inputs, toposort
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch import numba_funcify
from pytensor.tensor import TensorConstant

from bayes_tail.distributions.survival_op import LogSurvival
from bayes_tail.numerics.backend import Array
from bayes_tail.numerics.libraries import keep_compiled_names_apart, versions
from bayes_tail.numerics.numba_cache import tolerate_damaged_caches

_DOUBLES = types.CPointer(types.double)
_DENSITY = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.CPointer(types.voidptr))
_COPY = types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)

# `data` points to the lengths of all the model's arrays, and then to each array. nutpie takes a positive status as a
# point to step back from. It crashes in tuning on a slope of exactly 0, which a Laplace has between its middle
# observations; a slightly wrong slope biases no draw. Inside `try`, Numba cannot gather more than 30 arguments.
_SOURCE = """
def density(size, point, slope, height, data):
    lengths = carray(data[0], {lengths}, np.int64)
    arguments = carray(point, size), {arrays}
    try:
        value, gradient = kernel(*arguments)
    except Exception:
        return 1
    height[0] = check = value.item()
    for i in range(size):
        slope[i] = gradient[i] if gradient[i] else 1e-3
        check += 0 * gradient[i]
    return 0 if math.isfinite(check) else 1
"""
_COPY_SOURCE = """
def store(size, stored_size, point, stored, data):
    for i in range(size):
        stored[i] = point[i]
    return 0
"""

_SIMPLIFIED = (0, 0.5, 1, 2, math.inf)  # PyTensor makes use of these, as in a square
_MOST_NUMBERS = 80  # each is an argument, and slows compiling

_loaded: dict[str, CFunc] = {}


@dataclass(frozen=True, eq=False)
class CompiledDensity:
    function: CFunc
    arrays: list[Array]  # the model's data

    @classmethod
    def of(cls, model: pm.Model, **data: Array) -> CompiledDensity:
        """For a model of potentials on one flat variable. `data` replaces the model's own."""
        free, logp = _log_density(model)
        logp = _with_numbers_as_data(logp)
        shared = [variable for variable in graph_inputs([logp]) if isinstance(variable, SharedVariable)]
        key = _digest([logp], [free, *shared])
        if key not in _loaded:
            keep = not _calls_python(logp)
            _loaded[key] = _despite_the_cache(
                lambda: _load(key, shared, lambda: _kernel(logp, free, shared), keep=keep)
            )
        return cls(_loaded[key], [np.array(data.get(x.name, x.get_value()), dtype=x.dtype, order="C") for x in shared])

    @functools.cached_property
    def _lengths(self) -> Array:
        return np.array([length for array in self.arrays for length in array.shape], dtype=np.int64)

    @functools.cached_property
    def pointers(self) -> Array:
        """The last argument of the function. It is valid while this object lives."""
        return np.array([array.ctypes.data for array in (self._lengths, *self.arrays)], dtype=np.uintp)

    def __call__(self, point: Array) -> float:
        """The log density; minus infinity where it or its gradient is undefined."""
        point, slope, height = np.array(point, dtype=float), np.empty(len(point)), np.empty(1)
        doubles = (array.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for array in (point, slope, height))
        data = self.pointers.ctypes.data_as(ctypes.POINTER(ctypes.c_void_p))
        return -math.inf if self.function.ctypes(len(point), *doubles, data) else float(height[0])


@functools.cache
def copying_function() -> CFunc:
    """What nutpie calls to store a draw."""
    key = hashlib.sha256(repr(_software()).encode()).hexdigest()
    return _despite_the_cache(lambda: _c_function(_COPY, _COPY_SOURCE, "store", key, keep=True))


def _c_function(signature: Signature, source: str, name: str, key: str, *, keep: bool, **known: object) -> CFunc:
    names = {"__name__": __name__, "carray": numba.carray, "math": math, "np": np, **known}
    function = compile_numba_function_src(source, name, names, cache_key=key)
    return numba.cfunc(signature, cache=keep and pytensor.config.numba__cache)(function)


def _calls_python(logp: Variable) -> bool:
    """Such code cannot be kept on disk: in another process its Python objects are gone, and it crashes."""
    return any(isinstance(node.op, LogSurvival) for node in toposort([logp]))


def _despite_the_cache(make: Callable[[], CFunc]) -> CFunc:
    """A cache that is damaged, full or read-only costs only time. PyTensor also writes files of its own there."""
    tolerate_damaged_caches()
    try:
        return make()
    except OSError:
        with pytensor.config.change_flags(numba__cache=False):
            return make()


def _log_density(model: pm.Model) -> tuple[Variable, Variable]:
    """The free variable and what `model.logp()` gives, without its slow search for distributions to derive."""
    (flat,) = model.free_RVs
    free = flat.type()
    return free, clone_replace(sum(potential.sum() for potential in model.potentials), {flat: free})


def _with_numbers_as_data(logp: Variable) -> Variable:
    """So that risks with other experts' answers, or other numbers in their priors, share a compiled model."""
    swaps = {}
    for constant in graph_inputs([logp]):
        if isinstance(constant, TensorConstant) and constant.dtype.startswith("float") and constant.ndim < 2:
            numbers = np.array(constant.data, dtype=float)
            if not np.all(np.isin(np.abs(numbers), _SIMPLIFIED) | np.isnan(numbers)):
                swaps[constant] = pytensor.shared(numbers, shape=numbers.shape)
    return clone_replace(logp, swaps, rebuild_strict=False) if len(swaps) <= _MOST_NUMBERS else logp


def _kernel(logp: Variable, free: Variable, shared: list[Variable]) -> Callable[..., object]:
    inputs = [variable.type() for variable in shared]
    logp = clone_replace(logp, dict(zip(shared, inputs, strict=True)))
    function = pytensor.function([free, *inputs], [logp, pytensor.grad(logp, free)], mode="NUMBA")
    # Not the function's own kernel: that wraps this one, and LLVM would optimise everything again for the wrapper.
    return numba_funcify(function.maker.fgraph)


def _load(key: str, shared: list[Variable], build: Callable[[], object], *, keep: bool) -> CFunc:
    arrays, first = [], 0
    for number, variable in enumerate(shared, start=1):
        shape = "".join(f"lengths[{axis}], " for axis in range(first, first + variable.ndim))
        arrays.append(f"carray(data[{number}], ({shape}), np.{variable.dtype})")
        first += variable.ndim
    source = _SOURCE.format(lengths=first, arrays=", ".join(arrays))
    with_names = functools.partial(_c_function, _DENSITY, source, "density", key, keep=keep)
    try:
        return with_names()  # Numba looks for the kernel only if its cache does not hold the function
    except (NameError, numba.TypingError):
        keep_compiled_names_apart()
        return with_names(kernel=build())


def _digest(outputs: list[Variable], inputs: list[Variable]) -> str:
    """Equal for two graphs only if they apply the same operations to the same constants and kinds of input."""
    numbers = {variable: number for number, variable in enumerate(inputs)}
    steps: list[object] = [_software(), *(repr(variable.type) for variable in inputs)]

    def identify(variable: Variable) -> object:
        if variable in numbers:
            return numbers[variable]
        constant = variable.data
        is_array = isinstance(constant, np.ndarray | np.generic)
        return repr(variable.type), constant.tobytes() if is_array else repr(constant)

    for node in toposort(outputs):
        steps.append((_described(node.op), *map(identify, node.inputs)))
        numbers.update({variable: len(numbers) + i for i, variable in enumerate(node.outputs)})
    return hashlib.sha256(repr([steps, *map(identify, outputs)]).encode()).hexdigest()


def _described(op: Op) -> object:
    """A pickle of an Op with a graph inside would hold serial numbers, which differ each time that it is built."""
    if isinstance(op, OpFromGraph):
        return type(op).__name__, _digest(list(op.inner_outputs), list(op.inner_inputs))
    return pickle.dumps(op)


@functools.cache
def _software() -> tuple[object, ...]:
    """What compiled code depends on besides its graph."""
    return versions(), pytensor.config.numba__fastmath, hashlib.sha256(Path(__file__).read_bytes()).digest()
