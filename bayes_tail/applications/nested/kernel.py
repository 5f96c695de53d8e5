"""The inner, risk-neutral simulation of one outer scenario.

Paths that start on different hedge dates pass through the same calendar months, so all of them move forward
together in long single-precision loops that the compiler turns into vector instructions. Random numbers are a hash of
a counter, so a scenario's result depends on its key alone. The kernels release the interpreter lock.
"""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from bayes_tail.numerics.backend import Array
from bayes_tail.numerics.numba_cache import cached_njit

Singles = NDArray[np.float32]

_LANES = 4096  # paths in flight at once, which bounds the memory and keeps it in cache
_VECTOR = 128
_NORMAL_BITS = 13
_UNIFORM_BITS = 32 - _NORMAL_BITS
_UNIFORM_STEP = np.float32(2.0**-_UNIFORM_BITS)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)

_compiled = functools.partial(cached_njit, nogil=True, error_model="numpy", fastmath={"contract", "nnan", "nsz"})


@functools.cache
def normal_table() -> Singles:
    """The means of equally likely slices of the standard normal, scaled to a variance of exactly 1."""
    density = np.exp(-(ndtri(np.linspace(0, 1, 2**_NORMAL_BITS + 1)) ** 2) / 2)
    means = -np.diff(density)
    return (means / means.std()).astype(np.float32)


@_compiled()
def _fill_random(
    counter: np.uint64, words: NDArray[np.uint64], table: Singles, normals: Singles, uniforms: Singles, count: int
) -> np.uint64:
    """Steele, Lea and Flood's SplitMix64. Each half of a word gives a normal (top bits) and a uniform (the rest)."""
    for word in range(count // 2):
        counter += _GOLDEN
        bits = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        words[word] = bits ^ (bits >> np.uint64(31))
    halves = words.view(np.uint32)
    for lane in range(count):
        uniforms[lane] = (np.float32(np.int32(halves[lane] & (2**_UNIFORM_BITS - 1))) + _HALF) * _UNIFORM_STEP
    for lane in range(count):
        normals[lane] = table[np.uint64(halves[lane]) >> np.uint64(_UNIFORM_BITS)]
    return counter


@_compiled()
def _step_two_regimes(
    market: Singles, moneyness: Singles, state: Singles, normals: Singles, uniforms: Singles, count: int
) -> None:
    drift_0, volatility_0, border_0 = market[0, 0], market[0, 1], market[0, 2]
    drift_1, volatility_1, border_1 = market[-1, 0], market[-1, 1], market[-1, 2]
    for lane in range(count):
        first = uniforms[lane] < (border_0 if state[lane] == _ZERO else border_1)
        state[lane] = _ZERO if first else _ONE
        moneyness[lane] += (drift_0 if first else drift_1) + (volatility_0 if first else volatility_1) * normals[lane]


@_compiled()
def _step_regimes(
    market: Singles, moneyness: Singles, state: Singles, normals: Singles, uniforms: Singles, count: int
) -> None:
    for lane in range(count):
        previous, regime = int(state[lane]), 0
        for border in range(len(market) - 1):
            regime += uniforms[lane] >= market[previous, 2 + border]
        state[lane] = regime
        moneyness[lane] += market[regime, 0] + market[regime, 1] * normals[lane]


@_compiled()
def _step_garch(market: Singles, moneyness: Singles, variance: Singles, normals: Singles, count: int) -> None:
    rate, mean, omega, alpha, beta, ceiling = market[0]
    for lane in range(count):
        log_return = rate - _HALF * variance[lane] + np.sqrt(variance[lane]) * normals[lane]
        surprise = log_return - mean
        moneyness[lane] += log_return
        variance[lane] = min(omega + alpha * surprise * surprise + beta * variance[lane], ceiling)


@_compiled(inline="always")
def _exp(x: np.float32) -> np.float32:
    """exp(x) for x between -16 and 4, to a millionth of max(1, exp(x)). The library's own does not vectorise."""
    small = x * np.float32(1 / 16)
    excess = _ONE + small * np.float32(1 / 6)
    excess = _ONE + small * np.float32(1 / 5) * excess
    excess = _ONE + small * np.float32(1 / 4) * excess
    excess = _ONE + small * np.float32(1 / 3) * excess
    excess = small * (_ONE + small * _HALF * excess)
    for _ in range(4):
        excess *= np.float32(2) + excess
    return _ONE + excess


@_compiled()
def _lapse(
    base: np.float32, rule: Singles, moneyness: Singles, in_force: Singles, elasticity: Singles, count: int
) -> None:
    """Take off a month's lapses, and track d log(in force) / d log(fund)."""
    floor, slope, pivot = rule
    for lane in range(count):
        ratio = _exp(min(max(-moneyness[lane], np.float32(-16)), np.float32(4)))
        multiplier = _ONE - slope * (ratio - pivot)
        bounded = min(max(multiplier, floor), _ONE)
        staying = _ONE - base * bounded
        in_force[lane] *= staying
        elasticity[lane] -= (base * slope * ratio if bounded == multiplier else _ZERO) / staying


@_compiled()
def _renew(
    moneyness: Singles, in_force: Singles, elasticity: Singles, carried: Singles, paid: Singles, count: int
) -> None:
    """Differentiate the payment at renewal. What follows is proportional to the new guarantee."""
    for lane in range(count):
        fund = np.exp(min(moneyness[lane], np.float32(40)))
        if fund < _ONE:
            paid[lane] = in_force[lane] * ((_ONE - fund) * elasticity[lane] - fund)
            carried[lane] = elasticity[lane]
        else:
            paid[lane] = _ZERO
            carried[lane] = elasticity[lane] + _ONE
            in_force[lane] *= fund
        moneyness[lane] = _ZERO


@_compiled()
def inner_deltas(
    key: np.uint64,
    paths: int,
    outer_moneyness: Array,
    outer_states: Array,
    is_garch: bool,
    market: Singles,
    rate: float,
    renewal: int,
    base_lapse: Singles,
    lapse_rule: Singles,
    table: Singles,
) -> Array:
    """d value / d log(fund) on each hedge date, per unit of guarantee in force, by pathwise derivatives.

    Each date has `paths` inner paths of its own. `renewal` is 0 for a maturity guarantee.
    """
    months = len(outer_moneyness)
    work = np.zeros((9, _LANES + _VECTOR), np.float32)
    moneyness, state, in_force, elasticity = work[0], work[1], work[2], work[3]
    carried, paid, final, normals, uniforms = work[4], work[5], work[6], work[7], work[8]
    words = np.empty((_LANES + _VECTOR) // 2, np.uint64)
    sums = np.zeros(months)
    counter = np.uint64(key)
    sweeps = -(-paths // (_LANES // months))
    for sweep in range(sweeps):
        width = (paths + sweep) // sweeps
        for month in range(months):
            started = (month + 1) * width
            for lane in range(np.uint64(started - width), np.uint64(started)):
                moneyness[lane], state[lane] = outer_moneyness[month], outer_states[month]
                in_force[lane], elasticity[lane] = _ONE, _ZERO
            # Whole vectors are quicker than a remainder. The spare lanes are reset before they count.
            count = -(-started // _VECTOR) * _VECTOR
            if base_lapse[month] > 0:
                _lapse(base_lapse[month], lapse_rule, moneyness, in_force, elasticity, count)
            counter = _fill_random(counter, words, table, normals, uniforms, count)
            if is_garch:
                _step_garch(market, moneyness, state, normals, count)
            elif len(market) <= 2:
                _step_two_regimes(market, moneyness, state, normals, uniforms, count)
            else:
                _step_regimes(market, moneyness, state, normals, uniforms, count)
            if month + 1 == renewal:
                _renew(moneyness, in_force, elasticity, carried, paid, started)
        count = months * width
        before_renewal = renewal * width
        for lane in range(count):
            fund = _exp(min(max(moneyness[lane], np.float32(-16)), _ZERO))
            shortfall = _ONE - fund
            direct = shortfall * elasticity[lane] - (fund if moneyness[lane] < _ZERO else _ZERO)
            inherited = shortfall * carried[lane]
            final[lane] = in_force[lane] * (inherited if lane < before_renewal else direct)
        paid[before_renewal:count] = _ZERO
        growth = np.exp(rate * (months - renewal))
        for month in range(months):
            total = 0.0
            for lane in range(np.uint64(month * width), np.uint64((month + 1) * width)):
                total += final[lane] + growth * paid[lane]
            sums[month] += total
    return sums / paths * np.exp(-rate * (months - np.arange(months)))
