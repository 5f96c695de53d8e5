"""A family that states only its density and survival gets the rest numerically."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayes_tail as bt
from bayes_tail.distributions.family import Family, Shape, reach
from bayes_tail.numerics.backend import NUMPY


class LogLogistic(Family):
    label = "log-logistic"
    anchor = "origin"
    shapes = (Shape("power", 0.5, 50),)

    def logpdf(self, xp, z, power):
        log_z = xp.log(z)
        return xp.where(z > 0, xp.log(power) + (power - 1) * log_z - 2 * xp.softplus(power * log_z), -np.inf)

    def logsf(self, z, power):
        return -np.log1p(np.maximum(z, 0) ** power)


class HyperbolicSecant(Family):
    label = "hyperbolic secant"

    def logpdf(self, xp, z):
        return -xp.logaddexp(z, -z) + np.log(2 / np.pi)

    def logsf(self, z):
        return np.log(2 / np.pi * np.arctan(np.exp(-z)))


@given(log_survival=st.floats(-60, -1e-4), power=st.floats(0.5, 50))
def test_the_quantile_is_found_from_the_survival(log_survival, power):
    assert LogLogistic().isf(log_survival, power) == pytest.approx(np.expm1(-log_survival) ** (1 / power), rel=1e-8)


def test_quantiles_on_both_sides_of_a_centre():
    survivals = np.array([0.999, 0.7, 0.5, 0.1, 1e-6])
    expected = stats.hypsecant.isf(survivals)
    np.testing.assert_allclose(HyperbolicSecant().isf(np.log(survivals)), expected, rtol=1e-7, atol=1e-9)


def test_the_tail_index_is_read_from_the_far_tail():
    powers = np.array([0.5, 1.0, 4.0, 50.0])
    np.testing.assert_allclose(LogLogistic().tail_index(powers), 1 / powers, rtol=1e-5)
    assert HyperbolicSecant().tail_index() == pytest.approx(0, abs=1e-6)


def test_draws_follow_the_distribution():
    drawn = LogLogistic().draw(np.random.default_rng(0), (3000,), 3.0)
    assert stats.kstest(drawn, stats.fisk(3).cdf).pvalue > 0.001


def test_the_quantile_that_experts_speak_of_is_interpolated():
    powers = np.array([0.5, 1.7, 50.0])
    np.testing.assert_allclose(reach(NUMPY, LogLogistic(), 0.005, powers), 199 ** (1 / powers), rtol=1e-7)


def test_a_shape_is_spread_evenly_by_default():
    assert Shape("power", 1, 1e10).trials == pytest.approx([1e1, 1e3, 1e5, 1e7, 1e9])
    assert Shape("skew", -5, 5).trials == pytest.approx([-4, -2, 0, 2, 4])


@pytest.mark.parametrize(
    ("arguments", "cause"), [(("k", 0, np.inf), "finite"), (("k", 2, 1), "lower first"), (("scale", 1, 2), "already")]
)
def test_a_shape_that_cannot_work_is_refused(arguments, cause):
    with pytest.raises(bt.InputError, match=cause):
        Shape(*arguments)


def test_the_public_surface_is_small():
    public = {name for name in dir(Family) if not name.startswith("_")}
    assert public == {"anchor", "shapes", "parameters", "logpdf", "logsf", "isf", "tail_index", "draw"}
