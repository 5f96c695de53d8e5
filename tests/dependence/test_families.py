import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from bayes_tail.dependence.families import correlation
from bayes_tail.dependence.families.family import correlation_names, log_gamma_draws
from bayes_tail.dependence.families.registry import FAMILIES
from bayes_tail.numerics.backend import NUMPY

CASES = [
    ("gaussian", -0.6, None),
    ("gaussian", 0.97, None),
    ("student-t", 0.5, 3.3),
    ("student-t", 0.85, 5.0),
    ("student-t", -0.3, 40.0),
    ("frank", 9.5, None),
    ("frank", -4.0, None),
    *((name, 2.5, None) for name in FAMILIES if "gumbel" in name or "clayton" in name),
]
POINTS = np.random.default_rng(0).uniform(0.001, 0.999, (60, 2))
MATRIX = np.array([[1, 0.5, -0.2, 0.1], [0.5, 1, 0.3, 0.6], [-0.2, 0.3, 1, 0.4], [0.1, 0.6, 0.4, 1]])


def parameters_of(name, value, df):
    return {FAMILIES[name].parameter: np.array([value])} | ({"df": np.array([df])} if df else {})


def log_likelihood(name, points, parameters):
    return FAMILIES[name].likelihood(points)(NUMPY, parameters)


def peer(name, value, df):
    vines = pytest.importorskip("pyvinecopulib")
    (kind,) = [kind for kind in ("gaussian", "student", "gumbel", "clayton", "frank") if kind in name]
    numbers = np.array([[value], [df]] if df else [[value]])
    rotation = getattr(FAMILIES[name], "rotation", 0)
    return vines.Bicop(family=getattr(vines.BicopFamily, kind), rotation=rotation, parameters=numbers)


@pytest.mark.parametrize(
    ("name", "value", "df", "published"),
    [
        ("gaussian", 0.85, None, 0.9280),
        ("student-t", 0.85, 5, 0.9305),
        ("gumbel", 3, None, 0.9374),
        ("clayton", 4, None, 0.9104),
        ("frank", 9.5, None, 0.9162),
    ],
)
def test_published_values(name, value, df, published):
    assert FAMILIES[name].cdf(0.95, 0.95, value, df) == pytest.approx(published, abs=1e-4)


@pytest.mark.parametrize(("name", "value", "df"), CASES)
def test_density_distribution_and_tau_match_pyvinecopulib(name, value, df):
    theirs, family = peer(name, value, df), FAMILIES[name]
    assert log_likelihood(name, POINTS, parameters_of(name, value, df)) == pytest.approx(
        theirs.loglik(POINTS), abs=1e-6
    )
    assert family.tau(value) == pytest.approx(theirs.tau, abs=1e-7)
    # The peer interpolates between whole degrees of freedom.
    tolerance = 2e-4 if df and df % 1 else 5e-6
    assert family.cdf(*POINTS.T, value, df) == pytest.approx(theirs.cdf(POINTS), abs=tolerance)


@pytest.mark.parametrize(("name", "value", "df"), CASES)
def test_simulation_has_normal_margins_and_the_right_joint_tails(name, value, df):
    family, size = FAMILIES[name], 60_000
    scores = family.sampler(parameters_of(name, value, df), 2).scores(np.random.default_rng(1), np.array([0]), size)[
        :, 0
    ]
    assert min(stats.kstest(row, "norm").pvalue for row in scores) > 1e-3
    for u, v in ((0.03, 0.05), (0.5, 0.5), (0.2, 0.9), (0.97, 0.98)):
        exact = family.cdf(u, v, value, df)
        seen = np.mean((scores[0] <= special.ndtri(u)) & (scores[1] <= special.ndtri(v)))
        assert seen == pytest.approx(exact, abs=4 * np.sqrt(abs(exact) * (1 - exact) / size) + 1e-9)
    assert family.spearman(value, df) == pytest.approx(np.corrcoef(special.ndtr(scores))[0, 1], abs=0.012)


@pytest.mark.parametrize(("name", "value", "df"), CASES)
def test_tail_dependence_is_the_limit_of_the_joint_tail(name, value, df):
    family, far = FAMILIES[name], 1e-8
    if name != "gaussian" or value < 0.9:
        limits = family.cdf(far, far, value, df) / far, family.joint_tail(far, value, df)
        assert family.tail_dependence(value, df) == pytest.approx(limits, abs=0.005)
    assert family.matching("kendall", family.tau(value)) == pytest.approx(value)


@pytest.mark.parametrize("df", [None, 2.0, 4.7, 200.0])
def test_elliptical_densities_in_four_dimensions_match_scipy(df):
    points = np.random.default_rng(2).uniform(1e-5, 1, (40, 4))
    points[0] = 1e-5
    margin = stats.t(df) if df else stats.norm()
    joint = stats.multivariate_t(shape=MATRIX, df=df) if df else stats.multivariate_normal(cov=MATRIX)
    exact = joint.logpdf(margin.ppf(points)).sum() - margin.logpdf(margin.ppf(points)).sum()
    parameters = dict(zip(correlation_names(4), MATRIX[np.triu_indices(4, 1)], strict=True)) | {"df": df}
    assert log_likelihood("student-t" if df else "gaussian", points, parameters) == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "inverse", "generator"),
    [
        ("gumbel", lambda u: (-np.log(u)) ** 1.7, lambda t: np.exp(-(t ** (1 / 1.7)))),
        ("clayton", lambda u: u**-1.7 - 1, lambda t: (1 + t) ** (-1 / 1.7)),
        (
            "frank",
            lambda u: -np.log(np.expm1(-1.7 * u) / np.expm1(-1.7)),
            lambda t: -np.log1p(np.expm1(-1.7) * np.exp(-t)) / 1.7,
        ),
    ],
)
def test_archimedean_density_in_four_dimensions_is_the_mixed_derivative(name, inverse, generator):
    point, step = np.array([0.3, 0.55, 0.7, 0.45]), 2e-3
    corners = np.array(list(itertools.product((-1, 1), repeat=4)))
    mass = corners.prod(axis=1) @ generator(inverse(point + step * corners).sum(axis=1))
    density = np.exp(log_likelihood(name, point[None], {"theta": 1.7}))
    assert density == pytest.approx(mass / (2 * step) ** 4, rel=5e-4)


@given(
    st.sampled_from(sorted(FAMILIES)), st.floats(1e-6, 1 - 1e-6), st.floats(1e-6, 1 - 1e-6), st.floats(1e-5, 1 - 1e-5)
)
def test_every_copula_is_finite_and_within_the_frechet_bounds(name, u, v, position):
    family = FAMILIES[name]
    lower, upper = family.strengths(2)
    value = family.value(NUMPY, lower + (upper - lower) * position)
    df = 4.0 if family.has_df else None
    assert max(u + v - 1, 0) - 1e-9 <= family.cdf(u, v, value, df) <= min(u, v) + 1e-9
    assert np.isfinite(log_likelihood(name, np.array([[u, v]]), parameters_of(name, value, df)))
    sampler = family.sampler(parameters_of(name, value, df), 2)
    assert np.abs(sampler.scores(np.random.default_rng(3), np.array([0]), 200)).max() < 6


@pytest.mark.parametrize("shape", [0.02, 1.0, 30.0])
def test_gamma_variates(shape):
    draws = np.exp(log_gamma_draws(np.random.default_rng(4), np.array([[shape]]), (1, 50_000)))[0]
    assert stats.kstest(draws, stats.gamma(shape).cdf).pvalue > 1e-3


def test_the_map_to_correlation_matrices_has_the_stated_jacobian_and_inverse():
    free = correlation.unconstrained(MATRIX)
    values, log_jacobian = correlation.constrained(NUMPY, free)
    assert correlation.as_matrix(values) == pytest.approx(MATRIX)
    moved = np.array(correlation.constrained(NUMPY, free[:, None] + 1e-7 * np.eye(6))[0])
    assert np.linalg.slogdet((moved - np.array(values)[:, None]) / 1e-7)[1] == pytest.approx(log_jacobian, abs=1e-4)
    assert np.exp(correlation.log_volume(3)) == pytest.approx(np.pi**2 / 2)


def test_the_nearest_correlation_matrix_is_highams():
    mended = correlation.nearest(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]))
    assert mended[np.triu_indices(3, 1)] == pytest.approx([0.7607, 0.1573, 0.7607], abs=1e-4)
