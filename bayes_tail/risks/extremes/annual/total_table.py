"""The survival function of a year's total on a grid, by Fourier inversion, for many sets of parameters at once.

Each set gets its own window around its own mean, so the work is the same for one loss a year as for 100,000. The
severity is spread onto nodes that keep its mean and crowd towards zero, so small losses keep their variance too.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_tail.numerics.backend import Array, Numeric
from bayes_tail.numerics.roots import decreasing_root
from bayes_tail.risks.extremes.annual.counts import Counts
from bayes_tail.risks.extremes.annual.splice import SplicedDistribution

_TILT = 9.0  # totals beyond the period wrap round, damped by exp(-9)
_USED = 0.75  # of the period; the rest magnifies rounding errors
_MARGIN = 18  # steps below the least total, where the smoothing kernel dies away
_KERNEL = 2.3  # steps; wide enough to leave nothing at the highest frequency
_NODE_RATIO, _LEAST_NODE, _FIRST_EVEN_NODE = 1.1, 1e-8, 22
_LEAST_SURVIVAL = 1e-13
_NEGLIGIBLE_LOG = -200.0  # arithmetic is slow near underflow
_WIDEST, _WIDEST_WITH_CAP = 25, 100  # standard deviations; a cap makes a cliff that only the grid gets right


@dataclass(frozen=True)
class TableWindow:
    first: Array  # the total at the first point of the grid
    step: Array


def window_for(counts: Counts, severity: SplicedDistribution, cap: float, points: int) -> TableWindow:
    """From well below the mean to where one large loss alone explains any total, smoothly in the parameters."""
    exceedances = counts.mean * severity.probability
    usual, rare = (
        np.minimum(severity.at_hazard(np.log1p(exceedances / expected) + more), cap)
        for expected, more in ((0.5, 0.5), (0.001, 2.0))
    )
    mean, square = severity.limited_mean(usual), severity.limited_square(usual)
    dispersion = 0.0 if counts.dispersion is None else counts.dispersion
    fewest, most = (functools.reduce(pick, counts.rates) for pick in (np.minimum, np.maximum))
    low_sd, high_sd = (np.sqrt(rate * square + dispersion * (rate * mean) ** 2) for rate in (fewest, most))
    low = np.maximum(fewest * mean - 7 * low_sd, 0.0)
    widest = (_WIDEST if np.isinf(cap) else _WIDEST_WITH_CAP) * np.hypot(high_sd, usual)
    room_for_large_losses = 1 / (1 / (2 * rare) + 1 / widest)
    high = most * mean + 8 * (1 + np.sqrt(dispersion)) * high_sd + room_for_large_losses
    step = (high - low) / (_USED * points - _MARGIN)
    return TableWindow(low - (_MARGIN - 0.5) * step, step)


def log_survival_on(
    window: TableWindow, counts: Counts, severity: SplicedDistribution, cap: float, points: int
) -> Array:
    """Shape (sets, points used). Every parameter is a column."""
    grid, used = _grid(points), points_used(points)
    share, above_zero = _loss_transform(grid, window.step, severity, cap)
    shift = grid.arguments * (window.first / window.step - 0.5)
    transform = no_loss = np.zeros(())
    for weight, rate in zip(counts.weights, counts.rates, strict=True):
        transform = transform + _weighted_exp(weight, counts.log_chance_of_none(rate, share) + shift)
        # Only a window that starts at 0 holds the years without a loss, which must not be smoothed.
        no_loss = no_loss + weight * np.exp(counts.log_chance_of_none(rate, above_zero)) * (window.first < 0)
    if np.any(no_loss > _LEAST_SURVIVAL):
        transform -= no_loss * grid.at_zero
    sums = np.fft.irfft(transform * grid.smoothed_sum, points)
    # The running sum goes round the period, so what it carries in from the last point is taken out.
    beyond = (1 - no_loss + sums[:, -1:] * grid.damping[1]) - sums[:, :used] / grid.damping[:used]
    np.clip(beyond, _LEAST_SURVIVAL, np.minimum(1 - no_loss + _LEAST_SURVIVAL, 1.0), out=beyond)
    # The kernel overshoots beside an atom. The envelope from above removes that, and errs on the safe side.
    backwards = beyond.view(np.int64)[:, ::-1]  # positive numbers are in the order of their bits, which compare faster
    np.maximum.accumulate(backwards, axis=1, out=backwards)
    return np.log(beyond, out=beyond)


def points_used(points: int) -> int:
    return int(_USED * points)


def _loss_transform(grid: _Grid, step: Array, severity: SplicedDistribution, cap: float) -> tuple[Array, Array]:
    """One minus the Laplace transform of a loss that is spread onto the nodes; and its chance of not landing on 0."""
    # The mean survival between each node and the next. It is 1 below the least loss, and 0 above the cap.
    survival, least = np.zeros((len(step), len(grid.nodes) - 1)), min(severity.body.ordered[0], cap)
    foot = grid.spanning(least / step, np.minimum(severity.threshold, cap) / step)
    tail = grid.spanning(severity.threshold / step, cap / step)
    survival[:, : foot.start] = 1.0
    for gaps, limited in ((foot, severity.limited_foot), (tail, severity.limited_excess)):
        nodes = grid.nodes[gaps.start : gaps.stop + 1] * step
        survival[:, gaps] += np.diff(limited(np.minimum(nodes, cap))) / np.diff(nodes)
    masses, crowded = survival[:, :-1] - survival[:, 1:], len(grid.crowded)
    held = slice(max(foot.start - 1, 0), crowded)
    spaced = np.zeros((len(step), len(grid.damping)))
    spaced[:, _FIRST_EVEN_NODE::2] = masses[:, crowded:] * grid.damping[_FIRST_EVEN_NODE::2]
    # A loss beyond the last node takes any total out of the window.
    spaced[:, 0] = -survival[:, crowded]
    return (masses[:, held] @ grid.crowded[held]).view(complex) - np.fft.rfft(spaced), survival[:, :1]


def _weighted_exp(weight: Array, exponent: Array) -> Array:
    """weight exp(exponent), from the tangent of half the angle: several times quicker than NumPy's complex exp."""
    tangent = np.tan(exponent.imag / 2)
    size = np.exp(np.maximum(exponent.real, _NEGLIGIBLE_LOG)) * weight
    twice_squared_cosine = 2 * size / (1 + tangent * tangent)
    found = np.empty(size.shape, complex)
    found.real, found.imag = twice_squared_cosine - size, twice_squared_cosine * tangent
    return found


@dataclass(frozen=True)
class _Grid:
    nodes: Array  # in steps: 0, then in geometric progression, then every second step
    arguments: Array  # of the Laplace transform, per step
    crowded: Array  # 1 - exp(-argument x node) at the geometric nodes, real and imaginary parts in turn
    damping: Array
    at_zero: Array  # the transform of a total of 0
    smoothed_sum: Array  # turns the transform of chances into that of their smoothed running sum

    def spanning(self, low: Numeric, high: Numeric) -> slice:
        """The gaps between nodes that lie within any of these ranges, in steps. There is always one."""
        first = np.searchsorted(self.nodes[1:-1], np.fmin.reduce(low, axis=None), "right")
        return slice(first, max(first, np.searchsorted(self.nodes[1:-1], np.fmax.reduce(high, axis=None))) + 1)


@functools.cache
def _grid(points: int) -> _Grid:
    count = int(np.log(_FIRST_EVEN_NODE / (_LEAST_NODE * points)) / np.log(_NODE_RATIO))
    crowded = _FIRST_EVEN_NODE * _NODE_RATIO ** np.arange(-count, 0.0)
    arguments = (_TILT + 2j * np.pi * np.arange(points // 2 + 1)) / points
    # A normal kernel with its variance taken out again, so that smooth distributions pass through unchanged.
    half_square = (_KERNEL * arguments) ** 2 / 2
    return _Grid(
        np.concatenate([[0.0], crowded, np.arange(_FIRST_EVEN_NODE, points + 1, 2)]),
        arguments,
        (-np.expm1(-np.outer(crowded, arguments))).view(float),
        np.exp(-_TILT * np.arange(points) / points),
        np.exp(-_MARGIN * arguments),
        np.exp(half_square) * (1 - half_square) / -np.expm1(-arguments),
    )


@dataclass(frozen=True, eq=False)
class Tables:
    """The log survival function of each set of parameters, with a cubic between the points. `rows` number the sets."""

    window: TableWindow
    logs: Array  # (sets, points used)

    @functools.cached_property
    def reach(self) -> Array:
        """The greatest total that each set can read off."""
        return self.window.first + (self.logs.shape[1] - 2) * self.window.step

    def at(self, rows: Array, total: Numeric) -> Array:
        last = self.logs.shape[1] - 2
        position = np.fmin(np.fmax((total - self.window.first[rows]) / self.window.step[rows], 1), last)
        cell = np.minimum(position.astype(int), last - 1)
        return self._cubic(rows, cell)(position - cell)

    def inverse(self, rows: Array, log_survival: Array) -> Array:
        """The total at which each table falls to `log_survival`, which it must pass within its reach."""
        width, cell = self.logs.shape[1], np.ones(len(rows), dtype=int)
        for jump in 2 ** np.arange(width.bit_length())[::-1]:
            trial = np.minimum(cell + jump, width - 3)
            cell += (trial - cell) * (self.logs.take(rows * width + trial) > log_survival)
        cubic = self._cubic(rows, cell)
        guess = np.clip(np.nan_to_num((cubic(0.0) - log_survival) / (cubic(0.0) - cubic(1.0))), 0, 1)
        share = decreasing_root(lambda share: cubic(np.clip(share, 0, 1)) - log_survival, guess, step=0.02)
        return self.window.first[rows] + (cell + np.clip(share, 0, 1)) * self.window.step[rows]

    def _cubic(self, rows: Array, cell: Array) -> Callable[[Numeric], Array]:
        """Across a cell, from 0 to 1. Harmonic means for the slopes keep it falling, and its own slope continuous."""
        place = rows * self.logs.shape[1] + cell
        before, left, right, after = (self.logs.take(place + k) for k in (-1, 0, 1, 2))
        falls = before - left, left - right, right - after
        first, second = (2 * a * b / (a + b + 1e-300) for a, b in (falls[:2], falls[1:]))
        bend, twist = 3 * falls[1] - 2 * first - second, first + second - 2 * falls[1]
        return lambda share: left - share * (first + share * (bend + share * twist))
