"""Monthly equity markets, with fixed parameters or with one row of parameters for each posterior draw."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayes_tail.applications.inputs import finite_array, finite_vector
from bayes_tail.core.errors import InputError
from bayes_tail.numerics.backend import Array

# A monthly volatility of 100%. Without a ceiling, the risk-neutral GARCH recursion can overflow.
GREATEST_VARIANCE = 1.0


@dataclass(frozen=True)
class MarketPaths:
    """Real-world scenarios, one to a row."""

    draws: NDArray[np.int64]  # the row of parameters behind each scenario
    log_returns: Array
    states: Array  # known at the start of each month: the regime just ended, or the month's variance


class RegimeSwitchingMarket:
    """Normal monthly log returns whose mean and volatility follow a Markov chain.

    Risk-neutral paths keep the chain and the volatilities, and earn the risk-free rate in every regime. The hedger
    knows the regime of the month that has just ended.

    Parameters
    ----------
    means, volatilities
        One value for each regime, per month; or one row of them for each posterior draw.
    transition
        ``transition[i][j]`` is the chance that regime `i` is followed by `j`; or one matrix for each draw.
    start
        The chance of each regime in the month before the first. The long-run shares by default.

    Examples
    --------
    >>> market = RegimeSwitchingMarket([0.0085, -0.02], [0.035, 0.08], [[0.96, 0.04], [0.2, 0.8]])
    >>> market.start.round(3).tolist()
    [[0.833, 0.167]]
    """

    name = "regime-switching"

    def __init__(
        self, means: ArrayLike, volatilities: ArrayLike, transition: ArrayLike, start: ArrayLike | None = None
    ) -> None:
        self.means = np.atleast_2d(finite_array(means, "means"))
        self.volatilities = np.atleast_2d(finite_array(volatilities, "volatilities"))
        matrices = finite_array(transition, "transition")
        self.transition = matrices[None] if matrices.ndim == 2 else matrices
        self.draws, self.regimes = self.means.shape[:2]
        if self.volatilities.shape != self.means.shape or self.transition.shape != (*self.means.shape, self.regimes):
            raise InputError(
                f"means has {self.regimes} regimes, so volatilities needs {self.regimes} values and transition "
                f"{self.regimes} rows of {self.regimes}, for each set of parameters."
            )
        if (self.volatilities <= 0).any() or (self.volatilities**2 > GREATEST_VARIANCE).any():
            raise InputError("volatilities must be above 0 and at most 1. Write 3.5% a month as 0.035.")
        _check_means(self.means, "means")
        _check_probabilities(self.transition, "each row of transition")
        self.start = self._long_run_shares() if start is None else self._checked_start(start)

    def _long_run_shares(self) -> Array:
        system = np.swapaxes(np.eye(self.regimes) - self.transition, 1, 2) + 1
        if (np.linalg.cond(system) > 1e12).any():
            raise InputError("some regimes never lead to each other, so they have no long-run shares. Give start.")
        return np.linalg.solve(system, np.ones((self.draws, self.regimes, 1)))[..., 0]

    def _checked_start(self, start: ArrayLike) -> Array:
        chances = finite_array(start, "start")
        if chances.shape not in ((self.regimes,), (1, self.regimes), self.means.shape):
            raise InputError(f"start needs one chance for each of the {self.regimes} regimes.")
        _check_probabilities(chances, "start")
        return np.broadcast_to(chances, self.means.shape)

    def simulate(self, count: int, months: int, rng: np.random.Generator) -> MarketPaths:
        draws = rng.integers(self.draws, size=count)
        uniforms = rng.random((months + 1, count, 1))
        borders = np.cumsum(self.transition, axis=2)[..., :-1]
        regimes = np.empty((count, months + 1), dtype=np.int64)
        regimes[:, 0] = (uniforms[0] >= np.cumsum(self.start, axis=1)[draws, :-1]).sum(axis=1)
        for month in range(months):
            regimes[:, month + 1] = (uniforms[month + 1] >= borders[draws, regimes[:, month]]).sum(axis=1)
        during = draws[:, None], regimes[:, 1:]
        log_returns = self.means[during] + self.volatilities[during] * rng.standard_normal((count, months))
        return MarketPaths(draws, log_returns, regimes[:, :-1].astype(float))

    def variance_ahead(self, paths: MarketPaths, months_ahead: NDArray[np.int64], rate: float) -> Array:
        """The expected sum of risk-neutral variances over `months_ahead[t]` months from each date t."""
        used, row = np.unique(paths.draws, return_inverse=True)
        transition, variances = self.transition[used], self.volatilities[used] ** 2
        sums = np.zeros((months_ahead.max() + 1, len(used), self.regimes))
        for ahead in range(1, len(sums)):
            sums[ahead] = np.einsum("dij,dj->di", transition, variances + sums[ahead - 1])
        return sums[months_ahead, row[:, None], paths.states.astype(np.int64)]

    def risk_neutral_table(self, draw: int, rate: float) -> Array:
        """A row for each regime: drift, volatility, then the cumulative chances of the next regime."""
        volatilities = self.volatilities[draw]
        return np.column_stack([rate - volatilities**2 / 2, volatilities, np.cumsum(self.transition[draw], axis=1)])


class GarchMarket:
    """Normal monthly log returns with the variance ``h' = omega + alpha (return - mean)^2 + beta h``.

    Risk-neutral paths earn the risk-free rate and keep this recursion (Duan's local risk-neutral measure).

    Parameters
    ----------
    mean, omega, alpha, beta
        Per month, for returns as fractions; one value each, or one for each posterior draw.
    variance
        The variance of the first month. The long-run variance by default.

    Examples
    --------
    >>> GarchMarket(mean=0.004, omega=0.0002, alpha=0.1, beta=0.8).variance.round(4).tolist()
    [0.002]
    """

    name = "garch"

    def __init__(
        self, mean: ArrayLike, omega: ArrayLike, alpha: ArrayLike, beta: ArrayLike, variance: ArrayLike | None = None
    ) -> None:
        given = {"mean": mean, "omega": omega, "alpha": alpha, "beta": beta}
        columns = [finite_vector(values, name) for name, values in given.items()]
        columns.append(np.ones(1) if variance is None else finite_vector(variance, "variance"))
        try:
            self.mean, self.omega, self.alpha, self.beta, self.variance = np.broadcast_arrays(*columns)
        except ValueError:
            raise InputError("mean, omega, alpha, beta and variance need the same number of draws.") from None
        self.draws = len(self.mean)
        _check_means(self.mean, "mean")
        if (self.omega <= 0).any() or (self.alpha < 0).any() or (self.beta < 0).any():
            raise InputError("omega must be above 0, and alpha and beta 0 or more, to keep the variance positive.")
        if (self.alpha + self.beta >= 1).any():
            raise InputError("alpha + beta must be below 1, or the variance grows without limit over the term.")
        if variance is None:
            self.variance = self.omega / (1 - self.alpha - self.beta)
        if (self.variance <= 0).any() or (self.variance > GREATEST_VARIANCE).any():
            raise InputError("the first month's variance must be above 0 and at most 1. Use returns as fractions.")

    def simulate(self, count: int, months: int, rng: np.random.Generator) -> MarketPaths:
        draws = rng.integers(self.draws, size=count)
        omega, alpha, beta = self.omega[draws], self.alpha[draws], self.beta[draws]
        normals = rng.standard_normal((count, months))
        variances = np.empty((count, months))
        variances[:, 0] = self.variance[draws]
        for month in range(months - 1):
            following = omega + (alpha * normals[:, month] ** 2 + beta) * variances[:, month]
            variances[:, month + 1] = np.minimum(following, GREATEST_VARIANCE)
        return MarketPaths(draws, self.mean[draws, None] + np.sqrt(variances) * normals, variances)

    def variance_ahead(self, paths: MarketPaths, months_ahead: NDArray[np.int64], rate: float) -> Array:
        """As for regimes, to first order in the variance."""
        draws = paths.draws[:, None]
        persistence = self.alpha[draws] + self.beta[draws]
        long_run = (self.omega[draws] + self.alpha[draws] * (rate - self.mean[draws]) ** 2) / (1 - persistence)
        memory = (1 - persistence**months_ahead) / (1 - persistence)
        return long_run * (months_ahead - memory) + paths.states * memory

    def risk_neutral_table(self, draw: int, rate: float) -> Array:
        return np.array(
            [[rate, self.mean[draw], self.omega[draw], self.alpha[draw], self.beta[draw], GREATEST_VARIANCE]]
        )


Market = RegimeSwitchingMarket | GarchMarket


def _check_probabilities(rows: Array, name: str) -> None:
    if (rows < 0).any() or not np.allclose(rows.sum(axis=-1), 1, rtol=0, atol=1e-6):
        raise InputError(f"{name} must hold chances of 0 or more that add to 1.")


def _check_means(means: Array, name: str) -> None:
    # The median, because a rarely visited regime can have a few wild posterior draws.
    if (np.abs(np.median(means, axis=0)) >= 0.5).any():
        raise InputError(f"{name} must be a monthly log return as a fraction. Write 0.85% as 0.0085.")
