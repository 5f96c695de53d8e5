"""The survival function of a year's total on a grid, by Fourier inversion, for many sets of parameters at once.

Each set gets its own window around its own mean, so the work is the same for one loss a year as for 100,000. The
severity is spread onto nodes that keep its mean and crowd towards zero, so small losses keep their variance too.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from bayes_tail.distributions.counts import Counts
from bayes_tail.distributions.namespace import Array
from bayes_tail.distributions.splice import SplicedLaw

_TILT = 9.0  # totals beyond the period wrap round, damped by exp(-9)
_USED = 0.75  # of the period; the rest magnifies rounding errors
_MARGIN = 18  # steps below the least total, where the smoothing kernel dies away
_KERNEL = 2.3  # steps; wide enough to leave nothing at the highest frequency
_NODE_RATIO, _LEAST_NODE, _FIRST_EVEN_NODE = 1.1, 1e-8, 22
_LEAST_SURVIVAL = 1e-13
_WIDEST, _WIDEST_WITH_CAP = 25, 100  # standard deviations; a cap makes a cliff that only the grid gets right


@dataclass(frozen=True)
class Window:
    first: Array  # the total at the first point of the grid
    step: Array


def window_for(counts: Counts, severity: SplicedLaw, cap: float, points: int) -> Window:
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
    return Window(low - (_MARGIN - 0.5) * step, step)


def log_survival_on(window: Window, counts: Counts, severity: SplicedLaw, cap: float, points: int) -> Array:
    """Shape (sets, points used). Every parameter is a column."""
    grid = _grid(points)
    nodes = grid.nodes * window.step
    survival = np.diff(severity.limited_mean(np.minimum(nodes, cap)), axis=1) / np.diff(nodes, axis=1)
    masses = -np.diff(survival, axis=1)
    crowded = grid.crowded.shape[0]
    spaced = np.zeros((len(masses), points))
    spaced[:, _FIRST_EVEN_NODE::2] = masses[:, crowded:]
    # One minus the Laplace transform of a loss. A loss beyond the last node takes any total out of the window.
    share = (masses[:, :crowded] @ grid.crowded).view(complex) - np.fft.rfft(spaced * grid.damping)
    share += survival[:, crowded : crowded + 1]
    shift = grid.arguments * (window.first / window.step - 0.5)
    transform, no_loss = 0.0, 0.0
    for weight, rate in zip(counts.weights, counts.rates, strict=True):
        transform = transform + weight * np.exp(counts.log_chance_of_none(rate, share) + shift)
        # Only a window that starts at 0 holds the years without a loss, which must not be smoothed.
        no_loss = no_loss + weight * np.exp(counts.log_chance_of_none(rate, survival[:, :1])) * (window.first < 0)
    if np.any(no_loss > _LEAST_SURVIVAL):
        transform -= no_loss * np.exp(grid.arguments * -_MARGIN)
    used = int(_USED * points)
    chances = np.fft.irfft(transform * grid.smoothing, points)[:, :used] / grid.damping[:used]
    beyond = np.clip(1 - no_loss - np.cumsum(chances, axis=1), _LEAST_SURVIVAL, 1 - no_loss + _LEAST_SURVIVAL)
    # The kernel overshoots beside an atom. The envelope from above removes that, and errs on the safe side.
    return np.log(np.minimum(np.maximum.accumulate(beyond[:, ::-1], axis=1)[:, ::-1], 1.0))


@dataclass(frozen=True)
class _Grid:
    nodes: Array  # in steps: 0, then in geometric progression, then every second step
    arguments: Array  # of the Laplace transform, per step
    crowded: Array  # 1 - exp(-argument x node) at the geometric nodes, real and imaginary parts in turn
    damping: Array
    smoothing: Array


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
        np.exp(half_square) * (1 - half_square),
    )
