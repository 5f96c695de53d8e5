"""Volatility that reacts differently to losses and to gains (GJR), against the package arch."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_tail as bt
from bayes_tail.balance_sheet import fitted_market
from bayes_tail.core.errors import InputError
from bayes_tail.numerics.backend import NUMPY

TRUE = {"loc": 0.05, "omega": 0.04, "alpha": 0.04, "gamma": 0.14, "beta": 0.85}
IN_ARCH = {"loc": "mu", "omega": "omega", "alpha": "alpha[1]", "gamma": "gamma[1]", "beta": "beta[1]", "df": "nu"}


def simulated(count):
    variance, returns = 1.0, []
    for shock in np.random.default_rng(0).standard_t(7, count) * (5 / 7) ** 0.5:
        returns.append(TRUE["loc"] + variance**0.5 * shock)
        weight = TRUE["alpha"] + TRUE["gamma"] if shock < 0 else TRUE["alpha"]
        variance = TRUE["omega"] + (weight * shock**2 + TRUE["beta"]) * variance
    return np.array(returns)


GAINS = simulated(3000)


def gjr(gains=GAINS, **keys):
    return bt.risk("garch", gains, **{"values": "gains", "asymmetric": True} | keys)


def arch_twin(gains, shocks):
    arch = pytest.importorskip("arch")
    return arch.arch_model(gains, o=1, dist="t" if shocks == "student-t" else "normal", rescale=False)


@pytest.mark.parametrize(("shocks", "sign"), [("normal", 1), ("student-t", 1), ("student-t", -1)])
def test_maximum_likelihood_matches_arch(shocks, sign):
    """With the signs changed, gains raise volatility more and gamma is negative."""
    gains = sign * GAINS
    ours = bt.maximum_likelihood(gjr(gains, shocks=shocks))
    start = np.mean((gains - ours.parameters["loc"]) ** 2)
    theirs = arch_twin(gains, shocks).fit(disp="off", backcast=start, cov_type="classic", tol=1e-12)
    assert ours.loglik == pytest.approx(theirs.loglikelihood, abs=1e-3)
    assert np.sign(ours.parameters["gamma"]) == sign
    for name, error in ours.standard_errors.items():
        assert ours.parameters[name] == pytest.approx(theirs.params[IN_ARCH[name]], abs=0.02 * error)
        assert error == pytest.approx(theirs.std_err[IN_ARCH[name]], rel=0.02)


@pytest.mark.parametrize("shocks", ["normal", "student-t"])
def test_a_horizon_matches_the_simulation_of_arch(shocks):
    known = TRUE | {"df": 7.0} if shocks == "student-t" else TRUE
    twin = arch_twin(GAINS[:300], shocks)
    twin.distribution = type(twin.distribution)(seed=1)
    paths = twin.fix(list(known.values())).forecast(horizon=20, method="simulation", simulations=200_000)
    gains = paths.simulations.values[-1]
    posterior = bt.sample(gjr(GAINS[:300], shocks=shocks, prior=known), engine="fast", draws=40)
    for of, outcomes in {"total": gains.sum(axis=1), "maximum": gains.min(axis=1)}.items():
        for chance in (0.5, 0.05, 0.005):
            point = bt.forecast(posterior, 20, of=of).quantile(1 - chance)
            assert np.mean(outcomes < point) == pytest.approx(chance, abs=4 * (chance / len(outcomes)) ** 0.5)


def test_the_posterior_finds_the_truth_whichever_way_up_the_data_are():
    for risk, sign in ((gjr(shocks="student-t"), 1), (gjr(-GAINS, values="losses", shocks="student-t"), -1)):
        summary = bt.sample(risk, engine="fast", draws=2000).summary()
        for name, value in (TRUE | {"df": 7, "loc": sign * TRUE["loc"]}).items():
            assert abs(summary["mean"][name] - value) < 3 * summary["sd"][name]


@pytest.mark.parametrize("keys", [{}, {"shocks": "student-t", "df": 7}])
def test_scale_is_the_long_run_standard_deviation(keys):
    target = gjr(prior=TRUE | {"beta": 0.6}, **keys).target
    histories = target.simulate(
        {name: np.asarray(x) for name, x in target.fixed.items()}, np.random.default_rng(0), 300
    )
    assert histories.std() == pytest.approx(target.fixed["scale"], rel=0.005)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    st.sampled_from([{}, {"alpha": 0.3}, {"gamma": -0.4}, {"gamma": 1.2}, {"beta": 0.8}, {"gamma": -0.1, "beta": 0.9}]),
    st.lists(st.floats(-12, 12), min_size=5, max_size=5),
)
def test_every_coordinate_gives_a_positive_stationary_variance(prior, free):
    target = gjr(GAINS[:50], prior=prior).target
    found, log_jacobian = target.constrain(NUMPY, np.array(free[: len(target.coordinates)]))
    assert min(found["alpha"], found["alpha"] + found["gamma"], found["beta"]) >= 0
    assert found["alpha"] + found["gamma"] / 2 + found["beta"] <= 1
    assert np.isfinite(log_jacobian)


def test_the_default_prior_is_uniform_on_its_region():
    # A tetrahedron of volume 2/3, less the 1/12 where alpha is above 1, in a box of volume 3.
    assert gjr().target.region.chance == pytest.approx(7 / 36, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"asymmetric": False, "prior": {"gamma": 0.1}}, "asymmetric = true"),
        ({"prior": {"alpha": 0.05, "gamma": 0.2, "beta": 0.86}}, "gamma / 2 . beta must be below 1"),
        ({"prior": {"alpha": 0.05, "gamma": -0.1}}, "could be negative"),
        ({"prior": {"gamma": 3}}, "outside"),
    ],
)
def test_bad_input_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        gjr(**keys)


def test_nested_simulation_refuses_it():
    risk = gjr(GAINS[:300] / 25, values="log-returns", observations_per_year=12)
    with pytest.raises(InputError, match="asymmetry"):
        fitted_market(bt.sample(risk, engine="fast", draws=400))
