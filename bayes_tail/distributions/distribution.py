"""The distribution of the next loss, for one set of parameters or for an array of them."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from bayes_tail.numerics.backend import Array, Numeric, quietly

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_DEPTH = 32.0  # the tail is integrated down to exp(-32) of the starting probability, and is a power law beyond


class Distribution(ABC):
    """Large losses are bad. Arguments broadcast against the parameters."""

    discrete = False  # losses are whole numbers
    simulated = False  # the survival function is a count of simulated outcomes, so it has steps

    @abstractmethod
    def logsf(self, loss: Numeric) -> Array:
        """log P(next loss > loss): 0 below the support and minus infinity above it."""

    @abstractmethod
    def isf(self, log_survival: Numeric) -> Array:
        """The least loss that is exceeded with a probability of at most exp(log_survival)."""

    @property
    def tail_index(self) -> Array:
        """The limiting GPD shape if it is positive, and otherwise 0. The mean is infinite from 1 up."""
        return np.zeros(())

    def quantile(self, level: float) -> Array:
        return self.isf(np.log1p(-level))

    def smooth_quantile(self, level: float) -> Array:
        """Smooth in the parameters. A discrete distribution gives one whose ceiling is the quantile."""
        return self.quantile(level)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return self.isf(-rng.standard_exponential(shape))

    def stop_loss(self, retention: Numeric, cap: float = np.inf, *, compounding: bool = False) -> Array:
        """E[(g(min(loss, cap)) - g(retention))+], where g(x) is x, or 1 - exp(-x) when `compounding`.

        This default integrates the quantile function, so a discrete distribution replaces it.
        """

        def excess(loss: Array) -> Array:
            loss = np.maximum(np.minimum(loss, cap), retention)
            return np.exp(-retention) - np.exp(-loss) if compounding else loss - retention

        with quietly():
            top = np.maximum(self.logsf(retention), -600.0)
            at_cap = self.logsf(cap) if np.isfinite(cap) else -np.inf
            depth = np.clip(top - at_cap, 0, _DEPTH if np.isinf(cap) else 2 * _DEPTH)
            total = np.zeros(np.shape(depth))
            for node, weight in zip((_NODES + 1) / 2, _WEIGHTS, strict=True):
                log_survival = top - depth * node**2
                total = total + weight * node * depth * np.exp(log_survival) * excess(self.isf(log_survival))
            rest = np.exp(top - depth) * excess(self.isf(top - depth))
            if np.isfinite(cap) or compounding:
                return total + rest
            return np.where(self.tail_index < 1, total + rest / (1 - self.tail_index), np.inf)
