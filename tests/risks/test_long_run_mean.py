"""Figures over several steps compound the mean of the history, and not the centre of its calm steps."""

import numpy as np
import pytest
from scipy import integrate, stats

import bayes_tail as bt
from bayes_tail.balance_sheet import fitted_market
from bayes_tail.distributions.shocks import Shocks
from bayes_tail.numerics.backend import NUMPY
from tests.outside import outside_table


def skewed(count=1500):
    """Simulated log returns that earn 1% in a calm step, and less as volatility rises."""
    variance, returns = 9e-4, []
    for shock in (8 - np.random.default_rng(3).gamma(8, size=count)) / 8**0.5:
        returns.append(0.02 - 15 * variance + variance**0.5 * shock)
        variance = 9e-5 + (0.15 * shock**2 + 0.75) * variance
    return np.array(returns)


RETURNS = skewed()
MEAN, ERROR = RETURNS.mean(), stats.sem(RETURNS)
MONTHLY = {"values": "log-returns", "observations_per_year": 12}


def posterior_of(returns=RETURNS, **keys):
    return bt.sample(bt.risk("garch", returns, **MONTHLY, **keys), engine="fast", draws=4000)


def long_run_means(posterior):
    return posterior.risk.target.long_run_mean(posterior.draws)


@pytest.mark.parametrize("keys", [{}, {"shocks": "student-t"}, {"tail": 0.1, "asymmetric": True}])
def test_a_year_has_the_mean_of_the_history_and_a_step_has_loc(keys):
    posterior = posterior_of(**keys)
    assert posterior.draws["loc"].mean() > MEAN + ERROR
    assert -bt.forecast(posterior, "year").mean_loss() == pytest.approx(12 * MEAN, abs=12 * 0.15 * ERROR)
    assert bt.forecast(posterior, 1).quantile(0.5) == pytest.approx(posterior.draws["loc"].mean(), abs=0.1 * ERROR)
    assert long_run_means(posterior).std() == pytest.approx(ERROR, rel=0.08)
    many = {name: np.tile(values, 25) for name, values in posterior.draws.items()}
    paths = posterior.risk.target.paths(many, np.random.default_rng(0), 12, "today")
    assert -paths.mean() == pytest.approx(MEAN, abs=0.15 * ERROR)


def test_the_plug_in_year_has_the_mean_of_the_history_and_its_limits_carry_the_error():
    known = {"omega": 9e-4, "alpha": 0.0, "beta": 0.0, "df": 4}
    risk = bt.risk("garch", RETURNS, **MONTHLY, shocks="student-t", prior=known, basis="annual-total")
    fit = bt.maximum_likelihood(risk)
    assert fit.parameters["loc"] > MEAN + 2 * ERROR
    expected = 12 * (MEAN + stats.norm.ppf([0.025, 0.975]) * ERROR)
    assert fit.quantile_interval(0.5) == pytest.approx(expected, abs=12 * 0.07 * ERROR)


def test_a_stated_mean_is_the_mean_of_a_year_even_with_a_tail():
    posterior = posterior_of(mean=0.003, shocks="student-t", tail=0.2)
    assert -bt.forecast(posterior, "year").mean_loss() == pytest.approx(0.036, abs=0.001)


@pytest.mark.parametrize("width", [0.01, 1, 1000])
def test_a_normal_prior_is_combined_with_the_mean_of_the_history(width):
    centre, sd = MEAN - 3 * ERROR, width * ERROR
    found = long_run_means(posterior_of(shocks="student-t", prior={"loc": bt.Prior("normal", mean=centre, sd=sd)}))
    variance = 1 / (sd**-2 + ERROR**-2)
    assert found.mean() == pytest.approx(variance * (centre / sd**2 + MEAN / ERROR**2), abs=0.15 * variance**0.5)
    assert found.std() == pytest.approx(variance**0.5, rel=0.08)


@pytest.mark.parametrize("errors", [-1, 1])
def test_a_bound_on_loc_is_one_on_the_long_run_mean(errors):
    upper = MEAN + errors * ERROR
    posterior = posterior_of(shocks="student-t", bounds={"loc": {"upper": upper}})
    found, expected = long_run_means(posterior), stats.truncnorm(-np.inf, errors, MEAN, ERROR)
    assert found.max() <= upper
    assert found.mean() == pytest.approx(expected.mean(), abs=0.15 * ERROR)
    optimum = bt.maximum_likelihood(posterior.risk).optimum
    assert optimum.target.long_run_mean(optimum.parameters) == pytest.approx(min(MEAN, upper), abs=0.02 * ERROR)


def test_a_moving_average_widens_the_error_of_the_mean():
    noise = np.random.default_rng(0).normal(0, 0.03, 2001)
    found = long_run_means(posterior_of(noise[1:] + 0.6 * noise[:-1], ma=True, prior={"alpha": 0.0, "beta": 0.0}))
    assert found.std() == pytest.approx(1.6 * 0.03 / 2000**0.5, rel=0.06)


def test_a_fitted_market_earns_the_mean_of_the_history():
    assert fitted_market(posterior_of()).mean.mean() == pytest.approx(MEAN, abs=0.15 * ERROR)


@pytest.mark.parametrize(("shocks", "shapes"), [(Shocks(False, 0.05), [0.2]), (Shocks(True, 0.1), [5.0, 0.3])])
@np.errstate(all="ignore")
def test_the_moments_of_shocks_with_a_tail(shocks, shapes):
    def moment(power):
        def integrand(z):
            return z**power * np.exp(shocks.logpdf(NUMPY, z, *shapes))

        return sum(integrate.quad(integrand, *ends)[0] for ends in [(-np.inf, 0), (0, 4), (4, np.inf)])

    assert shocks.mean(*shapes) == pytest.approx(moment(1), rel=1e-5)
    assert shocks.extra_square(*shapes) == pytest.approx(moment(2) - 1, rel=1e-4)


def test_a_year_of_the_sp500_earns_what_its_history_did():
    returns = np.diff(np.log(outside_table("sp500")["close"]))
    optimum = bt.maximum_likelihood(bt.risk("garch", returns, values="log-returns", shocks="student-t")).optimum
    assert 252 * optimum.parameters["loc"] == pytest.approx(0.142, abs=0.001)
    assert 252 * optimum.target.long_run_mean(optimum.parameters) == pytest.approx(252 * returns.mean(), abs=2e-4)


def skewed_losses():
    """Simulated, in spells of two levels."""
    rng = np.random.default_rng(0)
    return rng.lognormal(0, 0.7, 600) * np.repeat(rng.choice([1.0, 2.0], 30), 20)


@pytest.mark.parametrize(("values", "sign"), [("losses", 1), ("gains", -1)])
def test_student_t_states_add_up_to_the_mean_of_skewed_losses(values, sign):
    losses = skewed_losses()
    fit = bt.maximum_likelihood(bt.risk("student-t-hmm", sign * losses, values=values, restarts=3, df=4))
    assert sign * fit.parameters["loc"] < losses.mean() - 2 * stats.sem(losses)
    mean_loss = bt.forecast(fit, 12, start="long-run").mean_loss() / 12
    assert mean_loss == pytest.approx(losses.mean(), abs=0.5 * stats.sem(losses))
    many = {name: np.tile(value, 20_000) for name, value in fit.optimum.parameters.items()}
    paths = fit.optimum.target.paths(many, np.random.default_rng(0), 12, "long-run")
    assert paths.mean() == pytest.approx(mean_loss, abs=4 * stats.sem(paths.mean(axis=1)))


@pytest.mark.parametrize("model", ["normal-hmm", "ar1"])
def test_normal_models_need_no_correction(model):
    losses = skewed_losses()
    fit = bt.maximum_likelihood(bt.risk(model, losses))
    assert fit.parameters["loc"] == pytest.approx(losses.mean(), abs=0.2 * stats.sem(losses))
