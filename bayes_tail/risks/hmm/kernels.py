"""The forward and backward passes of a hidden Markov model, compiled by Numba.

A row is: the kind of emission, the number of states K, the first state's probabilities, the transition matrix row by
row, and the emission's numbers. Those are K rates; or K rows of category probabilities; or K locs, K scales and df.
A missing observation is not finite. A Poisson series is the counts followed by as many exposures, and its terms
leave out what does not depend on the rates.

The passes are the scaled ones of Rabiner (1989), "A tutorial on hidden Markov models and selected applications in
speech recognition". With f[t, k] the density of observation t in state k, and P the transition matrix:

    predicted[t] = filtered[t - 1] @ P      mass[t] = predicted[t] . f[t]      filtered[t] = predicted[t] f[t] / mass[t]

and the log likelihood is the sum of log mass[t]. Its gradient is that of the complete-data log likelihood, averaged
over the smoothed states (Fisher's identity).
"""

from __future__ import annotations

import cmath
import functools
import math

import numpy as np

from bayes_tail.numerics.backend import Array
from bayes_tail.numerics.numba_cache import cached_njit

POISSON, CATEGORICAL, NORMAL, STUDENT_T = range(4)

_compiled = functools.partial(cached_njit, nogil=True, error_model="numpy")


@_compiled()
def _t_constant(df: float) -> float:
    return math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(df * math.pi) / 2


@_compiled()
def forward(row: Array, series: Array, ratios: Array, filtered: Array, log_terms: Array) -> float:
    """Fills in each state's density over the predictive density, its filtered probability, and each log term."""
    kind, states = int(row[0]), int(row[1])
    moves, own = 2 + states, 2 + states + states * states
    categories, df = (len(row) - own) // states, row[-1]
    offsets = np.empty(states)
    for k in range(states):
        offsets[k] = math.log(row[own + k]) if kind <= CATEGORICAL else -math.log(row[own + states + k])
    constant = 0.0
    if kind == NORMAL:
        constant = -math.log(2 * math.pi) / 2
    elif kind == STUDENT_T:
        constant = _t_constant(df)
    total = 0.0
    for t in range(len(ratios)):
        # The densities are taken relative to the greatest, `top`, so that they cannot all underflow.
        x, top = series[t], -np.inf
        for k in range(states):
            if not math.isfinite(x):
                log_density = -constant
            elif kind == POISSON:
                log_density = (x * offsets[k] if x > 0 else 0.0) - row[own + k] * series[len(ratios) + t]
            elif kind == CATEGORICAL:
                log_density = math.log(row[own + k * categories + int(x)])
            else:
                square = ((x - row[own + k]) / row[own + states + k]) ** 2
                log_density = offsets[k] - (square / 2 if kind == NORMAL else (df + 1) / 2 * math.log1p(square / df))
            ratios[t, k], top = log_density, max(top, log_density)
        mass = 0.0
        for k in range(states):
            predicted = row[2 + k]
            if t > 0:
                predicted = 0.0
                for before in range(states):
                    predicted += filtered[t - 1, before] * row[moves + before * states + k]
            ratios[t, k] = 1.0 if ratios[t, k] == top else math.exp(ratios[t, k] - top)
            filtered[t, k] = predicted * ratios[t, k]
            mass += filtered[t, k]
        for k in range(states):
            ratios[t, k] /= mass
            filtered[t, k] /= mass
        log_terms[t] = math.log(mass) + top + constant
        total += log_terms[t]
    return total


@_compiled()
def backward(row: Array, series: Array, ratios: Array, chances: Array) -> tuple[Array, Array]:
    """Turns filtered `chances` into smoothed ones. Gives the gradient, and the expected exposure in each state."""
    kind, states = int(row[0]), int(row[1])
    moves, own = 2 + states, 2 + states + states * states
    categories, df = (len(row) - own) // states, row[-1]
    slope, visits, future, message = np.zeros(len(row)), np.zeros(states), np.ones(states), np.empty(states)
    # A central difference, since Numba has no digamma function.
    constant_slope = (_t_constant(df * 1.001) - _t_constant(df * 0.999)) / (0.002 * df) if kind == STUDENT_T else 0.0
    for t in range(len(ratios) - 1, -1, -1):
        x = series[t]
        for k in range(states):
            message[k] = ratios[t, k] * future[k]
            chance = chances[t, k] = chances[t, k] * future[k]
            if not math.isfinite(x) or chance == 0:
                continue
            exposure = series[len(ratios) + t] if kind == POISSON else 1.0
            visits[k] += chance * exposure
            if kind == POISSON:
                slope[own + k] += chance * ((x / row[own + k] if x > 0 else 0.0) - exposure)
            elif kind == CATEGORICAL:
                slope[own + k * categories + int(x)] += chance / row[own + k * categories + int(x)]
            else:
                scale = row[own + states + k]
                z = (x - row[own + k]) / scale
                pull = 1.0 if kind == NORMAL else (df + 1) / (df + z * z)
                slope[own + k] += chance * pull * z / scale
                slope[own + states + k] += chance * (pull * z * z - 1) / scale
                if kind == STUDENT_T:
                    slope[-1] += chance * (constant_slope + (pull * z * z / df - math.log1p(z * z / df)) / 2)
        if t == 0:
            break
        for before in range(states):
            future[before] = 0.0
            for k in range(states):
                future[before] += row[moves + before * states + k] * message[k]
                slope[moves + before * states + k] += chances[t - 1, before] * message[k]
    for k in range(states):
        slope[2 + k] = message[k]
    return slope, visits


@_compiled()
def workspace(row: Array, series: Array) -> tuple[Array, Array, Array]:
    count = len(series) // 2 if row[0] == POISSON else len(series)
    return np.empty((count, int(row[1]))), np.empty((count, int(row[1]))), np.empty(count)


@_compiled()
def value_and_gradient(row: Array, series: Array) -> tuple[float, Array]:
    ratios, chances, log_terms = workspace(row, series)
    value = forward(row, series, ratios, chances, log_terms)
    return value, backward(row, series, ratios, chances)[0]


@_compiled()
def terms(row: Array, series: Array) -> Array:
    ratios, chances, log_terms = workspace(row, series)
    forward(row, series, ratios, chances, log_terms)
    return log_terms


@_compiled()
def ends(rows: Array, series: Array) -> tuple[Array, Array]:
    """For each row, the log likelihood and the filtered probabilities at the last observation."""
    ratios, chances, log_terms = workspace(rows[0], series)
    totals, last = np.empty(len(rows)), np.empty((len(rows), chances.shape[1]))
    for draw in range(len(rows)):
        totals[draw] = forward(rows[draw], series, ratios, chances, log_terms)
        for k in range(chances.shape[1]):
            last[draw, k] = chances[-1, k]
    return totals, last


def values(rows: Array, series: Array) -> Array:
    return ends(rows, series)[0] if len(rows) else np.empty(0)


@_compiled()
def walks(tables: Array, uniforms: Array) -> Array:
    """States of shape (steps, paths). Each path's table has cumulative rows: from each state, then for the first."""
    steps, paths = uniforms.shape
    count = tables.shape[2]
    states = np.empty((steps, paths), dtype=np.intp)
    for step in range(steps):
        for path in range(paths):
            before = states[step - 1, path] if step else count
            state = 0
            while state < count - 1 and uniforms[step, path] > tables[path, before, state]:
                state += 1
            states[step, path] = state
    return states


@_compiled()
def _reweigh(row: Array, slope: Array, first: int, size: int) -> None:
    """A probability times its slope is an expected count. A state that is never visited keeps what it had."""
    total = 0.0
    for i in range(first, first + size):
        total += row[i] * slope[i]
    if total > 1e-200:
        for i in range(first, first + size):
            row[i] *= slope[i] / total


@_compiled()
def expect_and_maximise(
    row: Array, series: Array, most: int, tolerance: float, least_scale: float
) -> tuple[float, int]:
    """Baum-Welch steps on `row`, in place, with df held. Gives the log likelihood and how the run ended.

    The endings are 1: converged; 0: out of steps; -1: a state collapsed onto one value.
    """
    kind, states = int(row[0]), int(row[1])
    own = 2 + states + states * states
    categories = (len(row) - own) // states
    ratios, chances, log_terms = workspace(row, series)
    height = -np.inf
    for _ in range(most):
        earlier, height = height, forward(row, series, ratios, chances, log_terms)
        if not math.isfinite(height):
            return -np.inf, -1
        if abs(height - earlier) < tolerance:
            return height, 1
        slope, visits = backward(row, series, ratios, chances)
        for k in range(states + 1):
            _reweigh(row, slope, 2 + k * states, states)
        for k in range(states):
            if visits[k] < 1e-12:
                continue
            if kind == POISSON:
                row[own + k] = max(row[own + k] * (1 + slope[own + k] / visits[k]), 1e-12)
            elif kind == CATEGORICAL:
                _reweigh(row, slope, own + k * categories, categories)
            else:
                scale = row[own + states + k]
                row[own + k] += slope[own + k] * scale * scale / visits[k]
                row[own + states + k] *= math.sqrt(max(1 + slope[own + states + k] * scale / visits[k], 0.0))
                if row[own + states + k] < least_scale:
                    return -np.inf, -1
    return height, 0


@_compiled()
def expected_products(weights: Array, transition: Array, factors: Array, steps: int) -> Array:
    """E[product over `steps` observations of the factor of the state at each], for factors (draws, points, states).

    That is weights @ (diag(factors) @ transition)^steps @ 1, with the power taken by repeated squaring.
    """
    draws, points, states = factors.shape
    result = np.zeros((draws, points), dtype=np.complex128)
    power, squared = np.empty((states, states), dtype=np.complex128), np.empty((states, states), dtype=np.complex128)
    vector, moved = np.empty(states, dtype=np.complex128), np.empty(states, dtype=np.complex128)
    negligible = 1e-17 ** (2 / steps)  # below this squared modulus, the product is lost in rounding
    for draw in range(draws):
        for point in range(points):
            largest = 0.0
            for i in range(states):
                factor = factors[draw, point, i]
                vector[i], largest = weights[draw, i], max(largest, factor.real**2 + factor.imag**2)
                for j in range(states):
                    power[i, j] = factor * transition[draw, i, j]
            left = steps if largest > negligible else 0
            while left:
                for j in range(states):
                    moved[j] = 0
                    for i in range(states):
                        moved[j] += vector[i] * power[i, j]
                        entry = 0j
                        for k in range(states):
                            entry += power[i, k] * power[k, j]
                        squared[i, j] = entry if abs(entry.real) + abs(entry.imag) > 1e-100 else 0
                for i in range(states):
                    vector[i] = moved[i] if left % 2 else vector[i]
                    result[draw, point] += vector[i] if left == 1 else 0
                    for j in range(states):
                        power[i, j] = squared[i, j]
                left //= 2
    return result


@_compiled()
def mixture_transforms(spacing: Array, points: int, locs: Array, scales: Array, variances: Array, mix: Array) -> Array:
    """Characteristic functions of scale mixtures of normals at multiples of `spacing`: (draws, points, states)."""
    draws, states = locs.shape
    result = np.zeros((draws, points, states), dtype=np.complex128)
    sizes = np.empty(points)
    for draw in range(draws):
        for k in range(states):
            sizes[:] = 0.0
            for node in range(variances.shape[1]):
                # exp(-c j^2) for j = 0, 1, 2... by two multiplications a point
                ratio = math.exp(-((spacing[draw] * scales[draw, k]) ** 2) * variances[draw, node] / 2)
                term, change = mix[draw, node], ratio * ratio
                for point in range(points):
                    if term < 1e-18:
                        break
                    sizes[point] += term
                    term, ratio = term * ratio, ratio * change
            phase, turn = 1 + 0j, cmath.exp(1j * spacing[draw] * locs[draw, k])
            for point in range(points):
                result[draw, point, k], phase = sizes[point] * phase, phase * turn
    return result
