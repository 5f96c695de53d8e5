"""The Gaussian and Student-t copulas, in any dimension."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_tail.dependence.families.correlation import as_matrix, inverse_and_log_determinant
from bayes_tail.dependence.families.family import CopulaFamily, Likelihood, Sampler, log_gamma_draws, pair_values
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Numeric, Parameters

DF_LIMITS = (2.0, 200.0)

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_TERMS = 20  # of the series in 1 / df
_LEAST_INVERSE, _MOST_INVERSE = 0.0045, 0.505  # of df: a little wider than its limits
_SCORE_STEP = 0.01  # of asinh(t)
_SCORE_NODES = 1800  # at 2 degrees of freedom, the last is exceeded once in 1e15
_EXACT_EVERY = 8


@dataclass(frozen=True)
class Elliptical(CopulaFamily):
    """Each pair has a correlation rho, and a Kendall's tau of 2 arcsin(rho) / pi."""

    parameter = "rho"
    pairwise = True

    def limits(self, dimension: int) -> tuple[float, float]:
        return -1 / (dimension - 1), 1.0

    def tau(self, value: Numeric) -> Array:
        return 2 / np.pi * np.arcsin(value)

    def matching(
        self, measure: str, wanted: Numeric, dimension: int = 2, df: Numeric | None = None, period: float = 10
    ) -> Array:
        if measure == "kendall":
            return np.maximum(np.sin(np.pi / 2 * np.asarray(wanted)), self.limits(dimension)[0])
        return super().matching(measure, wanted, dimension, df, period)

    def cdf(self, u: Numeric, v: Numeric, value: Numeric, df: Numeric | None = None) -> Array:
        """Plackett's (1954) integral over the correlation, from the nearer case of perfect dependence.

        With x and y the margins' quantiles, C = min(u, v) less the integral of k(q) / (2 pi) over angles a up to
        arccos(rho), where q = (x^2 + y^2 - 2 x y cos a) / sin^2 a and k is exp(-q / 2), or (1 + q / df)^(-df / 2).
        """
        x, y = (special.ndtri(w) if df is None else special.stdtrit(df, w) for w in (u, v))
        y = np.where(value < 0, -y, y)
        span = np.arccos(np.minimum(np.abs(value), 1 - 1e-15))
        total = np.zeros(())
        for node, weight in zip((_NODES + 1) / 2, _WEIGHTS, strict=True):
            angle = span * node**2
            square = ((x - y) / np.sin(angle)) ** 2 + 2 * x * y / (1 + np.cos(angle))
            total = total + weight * node * np.exp(-square / 2 if df is None else -df / 2 * np.log1p(square / df))
        gap = total * span / (2 * np.pi)
        return np.where(value < 0, np.maximum(u + v - 1, 0) + gap, np.minimum(u, v) - gap)

    def sampler(self, parameters: Parameters, dimension: int) -> Sampler:
        sizes, axes = np.linalg.eigh(as_matrix(pair_values(self, parameters, dimension)))
        # The symmetric root also exists where risks move as one.
        roots = (axes * np.sqrt(np.maximum(sizes, 0))[:, None, :]) @ axes.swapaxes(1, 2)
        if not self.has_df:
            return _GaussianSampler(roots)
        distinct, table_of = np.unique(parameters["df"], return_inverse=True)
        return _StudentTSampler(_GaussianSampler(roots), parameters["df"], _score_tables(distinct), table_of)


@dataclass(frozen=True)
class Gaussian(Elliptical):
    """With z the normal scores and R the correlations, log c = -(log |R| + z' (R^-1 - I) z) / 2."""

    title = "Gaussian"

    def spearman(self, value: Numeric, df: Numeric | None = None) -> Array:
        return 6 / np.pi * np.arcsin(np.asarray(value) / 2)

    def features(self, ranks: Array) -> Array:
        return special.ndtri(ranks).T.copy()

    def log_densities(self, xp: Namespace, features: Array, dimension: int, parameters: Parameters) -> Array:
        inverse, log_determinant = inverse_and_log_determinant(xp, pair_values(self, parameters, dimension))
        return -(xp.across(log_determinant) + _quadratic_form(xp, inverse - np.eye(dimension), features)) / 2

    def likelihood(self, ranks: Array) -> Likelihood:
        """The sum of z z' is sufficient, so the cost does not grow with the data."""
        scores = special.ndtri(ranks)
        return functools.partial(self._from_scatter, len(ranks), scores.T @ scores)

    def _from_scatter(self, count: int, scatter: Array, xp: Namespace, parameters: Parameters) -> Array:
        inverse, log_determinant = inverse_and_log_determinant(xp, pair_values(self, parameters, len(scatter)))
        squares = ((inverse - np.eye(len(scatter))) * xp.data("scatter", scatter)).sum(axis=(-2, -1))
        return -(xp.data("count", count) * log_determinant + squares) / 2


def _quadratic_form(xp: Namespace, matrix: Array, columns: Array) -> Array:
    """x' A x, for each column x."""
    if xp.symbolic:  # elementwise, because a matrix product would pull BLAS into the compiled model
        return (columns * (matrix[:, :, None] * columns[None]).sum(axis=1)).sum(axis=0)
    return (columns * (matrix @ columns)).sum(axis=-2)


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
class StudentTCopula(Elliptical):
    """The density is that of the multivariate t over those of its margins (Demarta and McNeil, 2005)."""

    title = "Student-t"
    has_df = True

    def tail_dependence(self, value: Numeric, df: Numeric | None = None) -> tuple[Array, Array]:
        assert df is not None
        both = 2 * special.stdtr(df + 1, -np.sqrt((df + 1) * (1 - value) / np.maximum(1 + value, 1e-300)))
        return both, both

    def features(self, ranks: Array) -> Array:
        """Series in 1 / df: for the t quantile of each risk, and last for the sum of their log kernels."""
        quantiles, kernels = _at_df_nodes(ranks)
        return np.tensordot(to_series(_TERMS), np.concatenate([quantiles, kernels.sum(axis=1)[:, None]], axis=1), 1)

    def log_densities(self, xp: Namespace, features: Array, dimension: int, parameters: Parameters) -> Array:
        terms = df_terms(xp, parameters["df"], _TERMS)
        constant, joint = self._constant_and_joint(xp, terms, features[:, :dimension], dimension, parameters)
        kernels = (terms[..., None] * features[:, dimension]).sum(axis=-2)
        df = xp.across(parameters["df"])
        return xp.across(constant) - (df + dimension) / 2 * joint + (df + 1) / 2 * kernels

    def likelihood(self, ranks: Array) -> Likelihood:
        """The margins' log kernels are added up once, which saves a fifth of the time."""
        quantiles, kernels = (values.reshape(_TERMS, -1) for values in _at_df_nodes(ranks))
        series = to_series(_TERMS)
        quantile_series = (series @ quantiles).reshape(_TERMS, *ranks.T.shape)
        return functools.partial(self._from_series, quantile_series, series @ kernels.sum(axis=1))

    def _from_series(self, quantiles: Array, kernels: Array, xp: Namespace, parameters: Parameters) -> Array:
        _, dimension, count = quantiles.shape
        df = parameters["df"]
        terms = df_terms(xp, df, _TERMS)
        series = xp.data("quantile_series", quantiles)
        constant, joint = self._constant_and_joint(xp, terms, series, dimension, parameters)
        margins = (df + 1) / 2 * (terms * xp.data("kernel_series", kernels)).sum(axis=-1)
        return xp.data("count", count) * constant - (df + dimension) / 2 * joint.sum(axis=-1) + margins

    def _constant_and_joint(
        self, xp: Namespace, terms: Array, series: Array, dimension: int, parameters: Parameters
    ) -> tuple[Array, Array]:
        """The log of the density's constant; and log(1 + x' R^-1 x / df), for the quantiles x of each observation."""
        df = parameters["df"]
        quantiles = (terms[:, None, None] * series).sum(axis=0) if xp.symbolic else np.tensordot(terms, series, 1)
        inverse, log_determinant = inverse_and_log_determinant(xp, pair_values(self, parameters, dimension))
        constant = xp.gammaln((df + dimension) / 2) + (dimension - 1) * xp.gammaln(df / 2)
        constant = constant - dimension * xp.gammaln((df + 1) / 2) - log_determinant / 2
        return constant, xp.log1p(_quadratic_form(xp, inverse, quantiles) / xp.across(df))


def _at_df_nodes(ranks: Array) -> tuple[Array, Array]:
    """The t quantiles x, and their log kernels log(1 + x^2 / df), of shape (nodes, risks, observations).

    They become Chebyshev series, because the quantile has no derivative in df that PyTensor knows, and would be the
    whole cost in NumPy.
    """
    df = df_nodes(_TERMS)[:, None]
    distinct, place = np.unique(ranks.T.ravel(), return_inverse=True)
    quantiles = special.stdtrit(df, distinct)[:, place]
    shape = (_TERMS, *ranks.T.shape)
    return quantiles.reshape(shape), np.log1p(quantiles**2 / df).reshape(shape)


@dataclass(frozen=True, eq=False)
class _GaussianSampler:
    roots: Array  # of the correlation matrices

    def scores(self, rng: np.random.Generator, rows: Array, size: int) -> Array:
        return (self.roots[rows] @ rng.standard_normal((len(rows), self.roots.shape[1], size))).swapaxes(0, 1)


@dataclass(frozen=True, eq=False)
class _StudentTSampler:
    """Correlated normals, all divided by one sqrt(chi-square / df)."""

    normals: _GaussianSampler
    df: Array
    tables: Array  # normal scores on a grid of asinh(t), for each distinct df
    table_of: Array

    def scores(self, rng: np.random.Generator, rows: Array, size: int) -> Array:
        normal = self.normals.scores(rng, rows, size)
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
