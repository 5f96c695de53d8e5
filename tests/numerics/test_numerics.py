import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from bayes_tail.core.errors import InputError
from bayes_tail.distributions.family import FamilyDistribution
from bayes_tail.distributions.predictive import Predictive
from bayes_tail.distributions.priors import Prior
from bayes_tail.distributions.symmetric import NORMAL
from bayes_tail.numerics.backend import NUMPY
from bayes_tail.numerics.empirical import sample_cte, sample_quantile
from bayes_tail.numerics.optimiser import newton_maximise
from bayes_tail.numerics.roots import decreasing_root
from bayes_tail.numerics.transforms import into_interval, start_in_interval


@pytest.mark.parametrize(
    ("prior", "peer"),
    [
        (Prior("normal", mean=0, sd=0.5, lower=-1, upper=2), stats.truncnorm(-2, 4, scale=0.5)),
        (Prior("student-t", df=3, loc=1, scale=2), stats.t(3, 1, 2)),
        (Prior("lognormal", median=2, log_sd=0.7), stats.lognorm(0.7, scale=2)),
        (Prior("gamma", alpha=2, beta=0.1), stats.gamma(2, scale=10)),
        (Prior("inverse-gamma", alpha=2.5, beta=0.1), stats.invgamma(2.5, scale=0.1)),
        (Prior("beta", alpha=0.5, beta=3), stats.beta(0.5, 3)),
        (Prior("scaled-beta", alpha=6, beta=9, start=-0.5, end=0.5), stats.beta(6, 9, -0.5)),
        (Prior("uniform", lower=-1, upper=3), stats.uniform(-1, 4)),
        (Prior("log-flat", lower=1, upper=100), stats.loguniform(1, 100)),
    ],
)
def test_priors_match_scipy(prior, peer):
    shares = np.array([0.01, 0.3, 0.5, 0.99])
    np.testing.assert_allclose(prior.ppf(shares), peer.ppf(shares), rtol=1e-8, atol=1e-12)
    np.testing.assert_allclose(prior.logpdf(NUMPY, peer.ppf(shares)), peer.logpdf(peer.ppf(shares)), rtol=1e-9)
    assert Prior.of(prior.to_dict()) == prior


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"family": "normall", "mean": 0, "sd": 1}, "Did you mean 'normal'"),
        ({"family": "normal", "mean": 0}, "Add sd"),
        ({"family": "normal", "mean": 0, "sd": -1}, "above 0"),
        ({"family": "normal", "mean": 0, "sigma": 1}, "unknown key 'sigma'"),
        ({"family": "normal", "mean": 0, "sd": 1, "lower": 50}, "no weight"),
        ({"family": "uniform", "lower": 0}, "both lower and upper"),
        ({"mean": 0}, "needs a family"),
    ],
)
def test_a_bad_prior_is_explained(given, message):
    with pytest.raises(InputError, match=message):
        Prior.of(given)


@given(st.floats(-8, 8), st.sampled_from([(-np.inf, np.inf), (0, np.inf), (-np.inf, 3), (-1, 2), (1, 1000)]))
def test_interval_maps_invert(free, ends):
    value, _ = into_interval(NUMPY, free, *ends, 2.0, 3.0)
    assert ends[0] < value < ends[1]
    assert start_in_interval(value, *ends, 2.0, 3.0) == pytest.approx(free, abs=1e-8)


@given(st.lists(st.floats(-200, 200), min_size=1, max_size=5))
def test_roots_of_steep_and_flat_functions(roots):
    roots = np.array(roots)
    np.testing.assert_allclose(decreasing_root(lambda x: -np.sinh(x - roots), 0 * roots), roots, atol=1e-9)
    np.testing.assert_allclose(
        decreasing_root(lambda x: np.where(x < roots, 1.0, -np.inf), 0 * roots), roots, atol=1e-9
    )


def rosenbrock(points, rows):
    return -((1 - points[0]) ** 2) - 100 * (points[1] - points[0] ** 2) ** 2


def test_newton_follows_a_curved_valley():
    peak = newton_maximise(rosenbrock, np.array([[-1.2, 0.0], [1.0, 3.0]]))
    assert peak.converged.all()
    np.testing.assert_allclose(peak.point, 1, atol=1e-3)


def test_the_cap_on_steps_is_not_convergence():
    assert not newton_maximise(rosenbrock, np.array([[-1.2], [1.0]]), most_steps=3).converged.any()


@given(st.lists(st.floats(0.1, 50), min_size=1, max_size=6), st.floats(0.5, 0.999999))
def test_predictive_quantile_is_the_root_of_the_averaged_survival(scales, level):
    scales = np.array(scales)
    predictive = Predictive(
        [(FamilyDistribution(NORMAL, 3.0, scales), np.full(len(scales), 1 / len(scales)))], 0.0, 1.0
    )
    assert stats.norm.sf(predictive.quantile(level), 3, scales).mean() == pytest.approx(1 - level, rel=1e-8)


def test_stop_loss_of_a_return_stays_within_the_exposure():
    distribution = FamilyDistribution(NORMAL, 0.0, 0.5)
    exact = integrate.quad(lambda x: (np.exp(-0.8) - np.exp(-x)) * stats.norm.pdf(x, 0, 0.5), 0.8, 9)[0]
    assert distribution.stop_loss(0.8, compounding=True) == pytest.approx(exact, rel=1e-7)


def test_rounding_cannot_pick_the_rank():
    values = np.arange(1.0, 1001)
    assert (sample_quantile(values, 0.9), sample_quantile(values, 0.995)) == (900, 995)
    assert sample_cte(values, 0.995) == pytest.approx(998)
