"""The interpreter of a tape, compiled by Numba. Derivatives are carried forward beside the values."""

from __future__ import annotations

import math

import numpy as np

from bayes_tail.numerics import tape
from bayes_tail.numerics.backend import Array
from bayes_tail.numerics.numba_cache import cached_njit


@cached_njit(nogil=True, error_model="numpy")
def _step(operation: int, x: float, y: float) -> tuple[float, float, float]:
    """The result, and its slope in each operand."""
    if operation == tape.ADD:
        return x + y, 1.0, 1.0
    if operation == tape.MULTIPLY:
        return x * y, y, x
    if operation == tape.DIVIDE:
        return x / y, 1 / y, -x / y / y
    if operation == tape.POWER:
        return x**y, y * x ** (y - 1), 0.0
    if operation == tape.GREATER:
        return 1.0 if x > y else 0.0, 0.0, 0.0
    if operation == tape.LOG:
        return math.log(x), 1 / x, 0.0
    if operation == tape.LOG1P:
        return math.log1p(x), 1 / (1 + x), 0.0
    if operation == tape.EXP:
        return math.exp(x), math.exp(x), 0.0
    if operation == tape.EXPM1:
        return math.expm1(x), math.exp(x), 0.0
    if operation == tape.COS:
        return math.cos(x), -math.sin(x), 0.0
    if operation == tape.ARCCOS:
        return math.acos(x), -1 / math.sqrt(1 - x * x), 0.0
    if operation == tape.ARCTAN:
        return math.atan(x), 1 / (1 + x * x), 0.0
    # GAMMALN, with a central difference because Numba has no digamma function.
    return math.lgamma(x), (math.lgamma(x * 1.0001) - math.lgamma(x * 0.9999)) / (0.0002 * x), 0.0


@cached_njit(nogil=True, error_model="numpy")
def value_and_gradient(inputs: Array, steps: Array) -> tuple[Array, Array]:
    """The outputs, and their Jacobian of shape (outputs, inputs)."""
    count = len(steps) // 4
    outputs = 0
    values, slopes = np.zeros(count), np.zeros((count, len(inputs)))
    for step in range(count):
        operation = int(steps[4 * step])
        if operation == tape.CONSTANT:
            values[step] = steps[4 * step + 1]
            continue
        first, second = int(steps[4 * step + 1]), int(steps[4 * step + 2])
        if operation == tape.INPUT:
            values[step], slopes[step, first] = inputs[first], 1.0
            continue
        if operation == tape.WHERE:
            first = second if values[first] else int(steps[4 * step + 3])
        if operation == tape.WHERE or operation == tape.OUTPUT:
            values[step], by_first, by_second = values[first], 1.0, 0.0
            if operation == tape.OUTPUT:
                outputs += 1
        else:
            values[step], by_first, by_second = _step(operation, values[first], values[second])
        for i in range(len(inputs)):  # a slope of 0 stays 0, even beside an infinity
            slopes[step, i] = by_first * slopes[first, i] if by_first and slopes[first, i] else 0.0
            slopes[step, i] += by_second * slopes[second, i] if by_second and slopes[second, i] else 0.0
    return values[count - outputs :].copy(), slopes[count - outputs :].copy()
