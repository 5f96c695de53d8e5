"""The Gaussian and Student-t copulas, in any dimension."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayes_tail.dependence.correlation import as_matrix, inverse_and_log_determinant
from bayes_tail.dependence.family import CopulaFamily, Sampler, log_gamma_draws, pair_values
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Parameters

DF_LIMITS = (2.0, 200.0)

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_TERMS = 20
_LEAST_INVERSE, _MOST_INVERSE = 0.0045, 0.505  # of df: a little wider than its limits
_SCORE_STEP, _SCORE_NODES = 0.01, 1800  # of asinh(t); at 2 degrees of freedom the last is passed once in 1e15
_EXACT_EVERY = 8


@dataclass(frozen=True)
class Gaussian(CopulaFamily):
    parameter = "rho"
    pairwise = True

    @property
    def label(self) -> str:
        return "Gaussian"

    def limits(self, dimension: int) -> tuple[float, float]:
        return -1 / (dimension - 1), 1.0

    def tau(self, value: Array) -> Array:
        return 2 / np.pi * np.arcsin(value)

    def spearman(self, value: Array, df: Array = None) -> Array:
        return 6 / np.pi * np.arcsin(np.asarray(value) / 2) if df is None else super().spearman(value, df)

    def matching(self, measure: str, wanted: Array, dimension: int = 2, df: Array = None, period: float = 10) -> Array:
        if measure == "kendall":
            return np.maximum(np.sin(np.pi / 2 * np.asarray(wanted)), self.limits(dimension)[0])
        return super().matching(measure, wanted, dimension, df, period)

    def cdf(self, u: Array, v: Array, value: Array, df: Array = None) -> Array:
        """Plackett's integral over the correlation, from the nearer case of perfect dependence."""
        x, y = (special.ndtri(w) if df is None else special.stdtrit(df, w) for w in (u, v))
        y, span = np.where(value < 0, -y, y), np.arccos(np.minimum(np.abs(value), 1 - 1e-15))
        total = 0.0
        for node, weight in zip((_NODES + 1) / 2, _WEIGHTS, strict=True):
            angle = span * node**2
            square = ((x - y) / np.sin(angle)) ** 2 + 2 * x * y / (1 + np.cos(angle))
            total = total + weight * node * np.exp(-square / 2 if df is None else -df / 2 * np.log1p(square / df))
        gap = total * span / (2 * np.pi)
        return np.where(value < 0, np.maximum(u + v - 1, 0) + gap, np.minimum(u, v) - gap)

    def prepare(self, ranks: Array) -> Any:
        scores = special.ndtri(ranks)
        return len(ranks), scores.T @ scores

    def log_likelihood(self, xp: Namespace, prepared: Any, parameters: Parameters) -> Array:
        count, scatter = prepared
        inverse, log_determinant = inverse_and_log_determinant(xp, pair_values(self, parameters, len(scatter)))
        squares = ((inverse - np.eye(len(scatter))) * xp.data("scatter", scatter)).sum(axis=(-2, -1))
        return -(xp.data("count", count) * log_determinant + squares) / 2

    def sampler(self, parameters: Parameters, dimension: int) -> Sampler:
        sizes, axes = np.linalg.eigh(as_matrix(pair_values(self, parameters, dimension)))
        # The symmetric root also exists where risks move as one.
        roots = (axes * np.sqrt(np.maximum(sizes, 0))[:, None, :]) @ axes.swapaxes(1, 2)
        if not self.has_df:
            return _EllipticalSampler(roots)
        distinct, table_of = np.unique(parameters["df"], return_inverse=True)
        return _EllipticalSampler(roots, parameters["df"], _score_tables(distinct), table_of)


def df_nodes(count: int) -> Array:
    """The degrees of freedom at which to know a function, for a Chebyshev series in 1 / df of `count` terms."""
    positions = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    return 2 / (_MOST_INVERSE + _LEAST_INVERSE + (_MOST_INVERSE - _LEAST_INVERSE) * positions)


def df_terms(xp: Namespace, df: Array, count: int) -> Array:
    position = (2 / df - _MOST_INVERSE - _LEAST_INVERSE) / (_MOST_INVERSE - _LEAST_INVERSE)
    return xp.cos(np.arange(float(count)) * xp.across(xp.arccos(position)))


def to_series(count: int) -> Array:
    """The matrix that turns a function's values at `df_nodes` into the coefficients of `df_terms`."""
    return np.linalg.inv(df_terms(NUMPY, df_nodes(count), count))


@dataclass(frozen=True)
class StudentT(Gaussian):
    has_df = True

    @property
    def label(self) -> str:
        return "Student-t"

    def tail_dependence(self, value: Array, df: Array = None) -> tuple[Array, Array]:
        both = 2 * special.stdtr(df + 1, -np.sqrt((df + 1) * (1 - value) / np.maximum(1 + value, 1e-300)))
        return both, both

    def prepare(self, ranks: Array) -> Any:
        """Chebyshev series in 1 / df, for the t quantile of each rank and for the sum of their log kernels.

        The quantile has no derivative in df that PyTensor knows, and would be the whole cost in NumPy.
        """
        df, series = df_nodes(_TERMS)[:, None], to_series(_TERMS)
        distinct, place = np.unique(ranks.T.ravel(), return_inverse=True)
        quantiles = special.stdtrit(df, distinct)[:, place]
        kernels = np.log1p(quantiles**2 / df).sum(axis=1)
        return (series @ quantiles).reshape(_TERMS, *ranks.T.shape), series @ kernels

    def log_likelihood(self, xp: Namespace, prepared: Any, parameters: Parameters) -> Array:
        (_, dimension, count), df = prepared[0].shape, parameters["df"]
        quantiles, kernels = xp.data("quantile_series", prepared[0]), xp.data("kernel_series", prepared[1])
        terms = df_terms(xp, df, _TERMS)
        inverse, log_determinant = inverse_and_log_determinant(xp, pair_values(self, parameters, dimension))
        if xp.symbolic:  # elementwise, because a matrix product would pull BLAS into the compiled model
            x = (terms[:, None, None] * quantiles).sum(axis=0)
            squares = (x * (inverse[:, :, None] * x[None]).sum(axis=1)).sum(axis=0)
        else:
            x = np.tensordot(terms, quantiles, 1)
            squares = (x * (inverse @ x)).sum(axis=-2)
        constant = xp.gammaln((df + dimension) / 2) + (dimension - 1) * xp.gammaln(df / 2)
        constant = constant - dimension * xp.gammaln((df + 1) / 2) - log_determinant / 2
        joint = (df + dimension) / 2 * xp.log1p(squares / xp.across(df)).sum(axis=-1)
        return xp.data("count", count) * constant - joint + (df + 1) / 2 * (terms * kernels).sum(axis=-1)


@dataclass(frozen=True, eq=False)
class _EllipticalSampler:
    roots: Array
    df: Array = None
    tables: Array = None  # normal scores on a grid of asinh(t), for each distinct df
    table_of: Array = None

    def scores(self, rng: np.random.Generator, rows: Array, size: int) -> Array:
        normal = (self.roots[rows] @ rng.standard_normal((len(rows), self.roots.shape[1], size))).swapaxes(0, 1)
        if self.df is None:
            return normal
        df = self.df[rows, None]
        stretch = np.exp((np.log(df) - math.log(2) - log_gamma_draws(rng, df / 2, (len(rows), size))) / 2)
        position = np.minimum(np.arcsinh(np.abs(normal) * stretch) / _SCORE_STEP, _SCORE_NODES - 1.001)
        return np.copysign(read_off(self.tables, self.table_of[rows], position), normal)


def _score_tables(df: Array) -> Array:
    """The normal score at each node, for each df. Every eighth is exact; cubics give the rest to within 0.00001."""
    exact = _SCORE_STEP * np.arange(-_EXACT_EVERY, _SCORE_NODES + 2 * _EXACT_EVERY, _EXACT_EVERY)
    scores = -special.ndtri(np.maximum(special.stdtr(df[:, None], -np.sinh(exact)), 1e-300))
    cubic = np.vander(np.arange(_EXACT_EVERY) / _EXACT_EVERY, 4) @ np.linalg.inv(np.vander([-1, 0, 1, 2]))
    return (np.lib.stride_tricks.sliding_window_view(scores, 4, axis=1) @ cubic.T).reshape(len(df), -1)


def read_off(tables: Array, rows: Array, position: Array) -> Array:
    """Linear interpolation in `tables[rows]`, at positions of shape (..., rows, size) counted in nodes."""
    whole = np.floor(position)
    node = whole.astype(np.intp) + (rows * tables.shape[1])[:, None]
    flat = tables.ravel()
    below, values = flat.take(node), flat[1:].take(node)
    values -= below
    values *= position - whole
    values += below
    return values
