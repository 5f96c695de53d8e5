"""A third namespace, which records arithmetic on single numbers as a tape for one compiled interpreter to run.

The prior of a hidden Markov model is hundreds of small operations, which PyTensor compiles anew for each kind of model.
On a tape they are data. From an empty cache, NUTS is ready for a normal HMM in 3 CPU seconds with the tape and in 15
without it, and for one with another number of states in 1.5 against 14. Sampling is about as fast either way. Only our
own NUTS engine uses the tape; `to_pymc` is plain PyTensor.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Numeric, quietly

# A step is four numbers: its operation, and the steps that are its operands. A constant holds its value instead.
INPUT, CONSTANT, OUTPUT, WHERE, ADD, MULTIPLY, DIVIDE, POWER, GREATER = range(9)
LOG, LOG1P, EXP, EXPM1, COS, ARCCOS, ARCTAN, GAMMALN = range(9, 17)

# A `Recorded`, a number, or an array of either. NumPy's types cannot describe the arithmetic of arrays of objects.
Term = Any


class Recorded:
    """The result of one step."""

    def __init__(self, steps: list[tuple[float, ...]], operation: int, *operands: float) -> None:
        self.steps = steps
        self.number = len(steps)
        steps.append((operation, *operands, 0, 0, 0)[:4])

    def __bool__(self) -> bool:
        raise TypeError("a recorded number has no value yet: choose with `where`")

    def __add__(self, other: Term) -> Term:
        return self if _equals(other, 0) else _add(self, other)

    def __mul__(self, other: Term) -> Term:
        if _equals(other, 0):
            return 0.0
        return self if _equals(other, 1) else _multiply(self, other)

    def __neg__(self) -> Term:
        return self * -1

    def __sub__(self, other: Term) -> Term:
        return self + -other

    def __rsub__(self, other: Term) -> Term:
        return -self + other

    def __truediv__(self, other: Term) -> Term:
        return _divide(self, other)

    def __rtruediv__(self, other: Term) -> Term:
        return _divide(other, self)

    def __pow__(self, power: float) -> Term:
        if power == 1:
            return self
        return self * self if power == 2 else _power(self, float(power))

    def __gt__(self, other: Term) -> Term:
        return _greater(self, other)

    def __lt__(self, other: Term) -> Term:
        return _greater(other, self)

    __radd__ = __add__
    __rmul__ = __and__ = __rand__ = __mul__


class _Row(np.ndarray):
    """Recorded numbers side by side."""

    def max(self, axis: int = -1) -> Any:  # type: ignore[override]
        return np.frompyfunc(_maximum, 2, 1).reduce(np.asarray(self), axis=axis)


def _equals(value: Term, number: float) -> bool:
    return isinstance(value, int | float) and value == number


def _operation(operation: int, plain: Callable[..., Array], operands: int = 1) -> np.ufunc:
    """Element by element; where no operand is recorded, the answer is worked out at once."""

    def one(*given: Term) -> Any:
        steps = next((x.steps for x in given if isinstance(x, Recorded)), None)
        if steps is None:
            return float(plain(*given))
        numbers = [(x if isinstance(x, Recorded) else Recorded(steps, CONSTANT, float(x))).number for x in given]
        return Recorded(steps, operation, *numbers)

    return np.frompyfunc(one, operands, 1)


_add = _operation(ADD, np.add, 2)
_multiply = _operation(MULTIPLY, np.multiply, 2)
_divide = _operation(DIVIDE, np.divide, 2)
_power = _operation(POWER, np.power, 2)
_greater = _operation(GREATER, np.greater, 2)
_where = _operation(WHERE, np.where, 3)
_CODES = {"log": LOG, "log1p": LOG1P, "exp": EXP, "expm1": EXPM1, "cos": COS, "arccos": ARCCOS, "arctan": ARCTAN}
_FUNCTIONS = {name: _operation(code, getattr(NUMPY, name)) for name, code in (_CODES | {"gammaln": GAMMALN}).items()}


def _maximum(first: Term, second: Term) -> Term:
    return _where(_greater(first, second), first, second)


def _logaddexp(first: Term, second: Term) -> Term:
    greater, lesser = _maximum(first, second), -_maximum(-first, -second)
    return greater + _FUNCTIONS["log1p"](_FUNCTIONS["exp"](lesser - greater))


TAPE: Namespace = replace(
    NUMPY,
    symbolic=True,
    sqrt=lambda x: _power(x, 0.5),
    abs=lambda x: _maximum(x, -x),
    maximum=_maximum,
    minimum=lambda first, second: -_maximum(-first, -second),
    where=_where,
    sigmoid=lambda x: _FUNCTIONS["exp"](-_logaddexp(0.0, -x)),
    softplus=lambda x: _logaddexp(0.0, x),
    logaddexp=_logaddexp,
    across=lambda x: np.asarray(x, dtype=object)[..., None].view(_Row),
    **_FUNCTIONS,
)


def record(function: Callable[[Array], Sequence[Numeric]], inputs: int) -> Array:
    """The tape of `function`, which takes that many numbers, works in `TAPE` and gives a list of numbers."""
    steps: list[tuple[float, ...]] = []
    free = np.array([Recorded(steps, INPUT, i) for i in range(inputs)])
    with quietly():
        results = [np.asarray(x, dtype=object).item() for x in function(free)]
    ends = [x if isinstance(x, Recorded) else Recorded(steps, CONSTANT, float(x)) for x in results]
    for end in ends:
        Recorded(steps, OUTPUT, end.number)
    return np.array(steps, dtype=float).ravel()
