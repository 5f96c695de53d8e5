"""The variance recursion of GARCH(1,1) with an MA(1) mean, compiled by Numba. Everything is on the loss scale.

A row is: loc, ma, omega, alpha, gamma, beta, the first variance, df, and the threshold, scale, shape and log height of
the shocks' GPD tail. A df of 0 means normal shocks, and a tail scale of 0 means no GPD tail. A first variance of 0 asks
for the start of the published benchmark, which has no gradient here.

    e[t] = x[t] - loc - ma e[t-1]      v[t] = omega + (alpha + gamma [e[t-1] > 0]) e[t-1]^2 + beta v[t-1]

That is the model of Glosten, Jagannathan and Runkle (1993), and with a gamma of 0 that of Bollerslev (1986).
The log likelihood is the sum of log f(e[t] / sqrt(v[t])) - log(v[t]) / 2, where f is the density of the shocks.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from bayes_tail.numerics.backend import Array
from bayes_tail.numerics.numba_cache import cached_njit

LOC, MA, OMEGA, ALPHA, GAMMA, BETA, FIRST, DF, THRESHOLD, TAIL_SCALE, TAIL_SHAPE, TAIL_HEIGHT = range(12)
SHOCK_MEAN = BETA + 1  # in a row to simulate from, which ends with the last residual and the next variance
BODY_CELLS, TAIL_CELLS, TAIL_CELL_WIDTH = 512, 64, 0.3
TAIL_SHARE = 8 / BODY_CELLS

# The body and the tail of the shocks meet at a corner, which is rounded over this distance for the optimiser's sake.
_BLEND = 0.02

_compiled = functools.partial(cached_njit, nogil=True, error_model="numpy", fastmath={"contract"})


@_compiled()
def _constant(df: float) -> float:
    """The log density at 0 of a normal or a Student-t with a variance of 1."""
    if df == 0:
        return -math.log(2 * math.pi) / 2
    return math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log((df - 2) * math.pi) / 2


@_compiled()
def _tail(row: Array, z: float, body: float, body_slope: float, slope: Array) -> tuple[float, float, float]:
    """What the GPD adds to the body's log density at `z`, the slope of that, and the body's remaining weight."""
    scale, shape = row[TAIL_SCALE], row[TAIL_SHAPE]
    y = (z - row[THRESHOLD]) / scale
    w = shape * y
    ratio = 1 - w / 2 + w * w / 3 if abs(w) < 1e-4 else math.log1p(w) / w
    gap = row[TAIL_HEIGHT] - (1 + shape) * y * ratio - body
    along = min((y * scale + _BLEND) / (2 * _BLEND), 1.0)
    weight, weight_slope = along * along * (3 - 2 * along), 3 * along * (1 - along) / _BLEND
    fall = (1 + shape) / (scale * (1 + w))
    if len(slope):
        ratio_slope = -0.5 + 2 * w / 3 if abs(w) < 1e-4 else (1 / (1 + w) - ratio) / w
        slope[THRESHOLD] += weight * fall - weight_slope * gap
        slope[TAIL_SCALE] += weight * fall * y
        slope[TAIL_SHAPE] -= weight * y * (ratio + (1 + shape) * y * ratio_slope)
        slope[TAIL_HEIGHT] += weight
    return weight * gap, weight_slope * gap - weight * (fall + body_slope), 1 - weight


@_compiled()
def walk(row: Array, series: Array, slope: Array, path: Array) -> tuple[float, float, float]:
    """The log likelihood, the last residual and the next variance.

    Unless they are empty, `slope` gains the gradient, and `path` the mean and variance before each observation.
    """
    loc, ma, omega, alpha, gamma, beta = row[LOC], row[MA], row[OMEGA], row[ALPHA], row[GAMMA], row[BETA]
    variance = row[FIRST]
    df = row[DF]
    count = len(series)
    residual = 0.0
    skipped = 0 if variance == 0 and ma != 0 else -1  # the benchmark takes the first MA residual as zero
    if variance == 0:
        for t in range(skipped + 1, count):
            residual = series[t] - loc - ma * residual
            variance += residual * residual
        variance = omega + (alpha + gamma / 2 + beta) * variance / count
        residual = 0.0
    constant = _constant(df)
    # A central difference, since Numba has no digamma function.
    constant_slope = (_constant(df * 1.0001) - _constant(df * 0.9999)) / (0.0002 * df) if df else 0.0
    tail_from = row[THRESHOLD] - _BLEND if row[TAIL_SCALE] else np.inf
    # Logarithms are the slow step, so they are taken of running products.
    total = count * (constant - math.log(variance) / 2)
    per_unit = 1 / variance
    variances = spreads = 1.0
    log_spreads = 0.0
    # Derivatives are carried along: e_ of the residual, v_ of the variance, and s_ of the sum so far.
    e_loc = e_ma = v_loc = v_ma = v_omega = v_alpha = v_gamma = v_beta = 0.0
    s_loc = s_ma = s_omega = s_alpha = s_gamma = s_beta = s_first = s_df = 0.0
    v_first = 1.0
    for t in range(count):
        if len(path):
            path[0, t], path[1, t] = loc + ma * residual, variance
        e_loc, e_ma = -1 - ma * e_loc, -residual - ma * e_ma
        residual = 0.0 if t == skipped else series[t] - loc - ma * residual
        loss = max(residual, 0.0)
        weighted = alpha * residual + gamma * loss
        precision = 1 / variance
        square, pull = residual * residual * precision, 1.0
        variances *= variance * per_unit
        if df:
            spread = 1 + square / (df - 2)
            spreads, pull = spreads * spread, (df + 1) / (df - 2 + square)
            s_df += constant_slope + pull * square / (2 * (df - 2))
        else:
            total -= square / 2
        if not (1e-100 < variances < 1e100 and spreads < 1e100):
            total, log_spreads = total - math.log(variances) / 2, log_spreads + math.log(spreads)
            variances = spreads = 1.0
        if square > tail_from * tail_from and residual > 0:
            z, log_spread = math.sqrt(square), math.log1p(square / (df - 2)) if df else 0.0
            body = constant - ((df + 1) * log_spread if df else square) / 2
            extra, extra_slope, kept = _tail(row, z, body, -pull * z, slope)
            s_df -= (1 - kept) * (constant_slope + (pull * square / (df - 2) - log_spread) / 2) if df else 0.0
            total, pull = total + extra, pull - extra_slope / z
        if len(slope):
            by_variance, by_residual = (pull * square - 1) * precision / 2, -pull * residual * precision
            s_loc += by_variance * v_loc + by_residual * e_loc
            s_ma += by_variance * v_ma + by_residual * e_ma
            s_omega, s_alpha = s_omega + by_variance * v_omega, s_alpha + by_variance * v_alpha
            s_beta, s_first = s_beta + by_variance * v_beta, s_first + by_variance * v_first
            s_gamma += by_variance * v_gamma
            v_loc, v_ma = 2 * weighted * e_loc + beta * v_loc, 2 * weighted * e_ma + beta * v_ma
            v_gamma = loss**2 + beta * v_gamma
            v_omega, v_alpha, v_beta = 1 + beta * v_omega, residual**2 + beta * v_alpha, variance + beta * v_beta
            v_first = beta * v_first if v_first > 1e-100 else 0.0
        variance = omega + weighted * residual + beta * variance
    log_spreads += math.log(spreads)
    if len(path):
        path[0, count], path[1, count] = loc + ma * residual, variance
    if len(slope):
        slope[LOC], slope[MA], slope[OMEGA], slope[ALPHA], slope[BETA] = s_loc, s_ma, s_omega, s_alpha, s_beta
        slope[GAMMA], slope[FIRST], slope[DF] = s_gamma, s_first, s_df - log_spreads / 2
    return total - math.log(variances) / 2 - (df + 1) / 2 * log_spreads, residual, variance


@_compiled()
def value_and_gradient(row: Array, series: Array) -> tuple[float, Array]:
    slope = np.zeros(len(row))
    return walk(row, series, slope, np.empty((0, 0)))[0], slope


@_compiled()
def terms(row: Array, series: Array) -> Array:
    """The log density of each observation, given those before it."""
    path, no_slope = np.empty((2, len(series) + 1)), np.empty(0)
    walk(row, series, no_slope, path)
    df = row[DF]
    constant = _constant(df)
    found = np.empty(len(series))
    for t in range(len(series)):
        z = (series[t] - path[0, t]) / math.sqrt(path[1, t])
        shock = constant - ((df + 1) * math.log1p(z * z / (df - 2)) if df else z * z) / 2
        if row[TAIL_SCALE] and z > row[THRESHOLD] - _BLEND:
            shock += _tail(row, z, shock, 0.0, no_slope)[0]
        found[t] = shock - math.log(path[1, t]) / 2
    return found


@_compiled()
def ends(rows: Array, series: Array) -> Array:
    """What `walk` gives for each row: shape (3, rows)."""
    result, no_slope, no_path = np.empty((3, len(rows))), np.empty(0), np.empty((0, 0))
    for draw in range(len(rows)):
        result[0, draw], result[1, draw], result[2, draw] = walk(rows[draw], series, no_slope, no_path)
    return result


def values(rows: Array, series: Array) -> Array:
    return ends(rows, series)[0]


@_compiled(fastmath=False)
def paths(rows: Array, shocks: Array) -> Array:
    """Losses from shocks of shape (steps, rows).

    The shocks' mean is taken out of the losses. It stays in what drives the variance, as it did in the fit.
    """
    losses = np.empty(shocks.shape)
    residual, variance = rows[:, -2].copy(), rows[:, -1].copy()
    for step in range(len(shocks)):
        for path in range(len(rows)):
            row, shock = rows[path], shocks[step, path]
            fresh = math.sqrt(variance[path]) * (shock - row[SHOCK_MEAN])
            losses[step, path] = row[LOC] + row[MA] * residual[path] + fresh
            residual[path] = fresh
            growth = (row[ALPHA] * shock + row[GAMMA] * max(shock, 0.0)) * shock + row[BETA]
            variance[path] = row[OMEGA] + growth * variance[path]
    return losses


@_compiled()
def advance(row: Array, body: Array, tails: Array, key: int, steps: int, state: Array) -> None:
    """Move paths on by `steps`. The rows of `state` are the residual, next variance, total, greatest and last loss.

    Shocks are read from tables of quantiles: `body` at equal steps of probability, and the lower and upper `tails`
    at equal steps of log probability. Random numbers come from Knuth's 64-bit linear congruential generator.
    """
    loc, ma, omega, alpha, gamma, beta = row[LOC], row[MA], row[OMEGA], row[ALPHA], row[GAMMA], row[BETA]
    shock_mean = row[SHOCK_MEAN]
    bits = np.uint64(key)
    shocks = np.empty(state.shape[1])
    residual, variance, total, greatest, last = state[0], state[1], state[2], state[3], state[4]
    for _ in range(steps):
        for path in range(len(shocks)):
            bits = bits * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            uniform = (float(np.int64(bits >> np.uint64(24))) + 0.5) * 2.0**-40
            if abs(uniform - 0.5) < 0.5 - TAIL_SHARE:
                place = uniform * BODY_CELLS
                cell = int(place)
                shocks[path] = body[cell] + (place - cell) * (body[cell + 1] - body[cell])
            else:
                place = math.log(TAIL_SHARE / min(uniform, 1 - uniform)) / TAIL_CELL_WIDTH
                side, cell = int(uniform > 0.5), min(int(place), TAIL_CELLS - 1)
                shocks[path] = tails[side, cell] + (place - cell) * (tails[side, cell + 1] - tails[side, cell])
        for path in range(len(shocks)):
            shock = shocks[path]
            fresh = math.sqrt(variance[path]) * (shock - shock_mean)
            loss = loc + ma * residual[path] + fresh
            growth = (alpha * shock + gamma * max(shock, 0.0)) * shock + beta
            residual[path], variance[path] = fresh, omega + growth * variance[path]
            total[path], greatest[path], last[path] = total[path] + loss, max(greatest[path], loss), loss
