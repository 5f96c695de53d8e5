import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayes_tail as bt
from bayes_tail.core.errors import InputError
from bayes_tail.elicitation.quantiles import ParameterAnswer

TAIL_ONLY = (0.9, 0.98, 0.995)


@pytest.mark.parametrize(
    ("family", "distribution", "numbers"),
    [
        ("normal", stats.norm(-3, 2), (-3, 2)),
        ("lognormal", stats.lognorm(0.7, scale=2e-6), (2e-6, 0.7)),
        ("gamma", stats.gamma(2.5, scale=1e7), (2.5, 1e-7)),
        ("inverse-gamma", stats.invgamma(3, scale=0.1), (3, 0.1)),
        ("beta", stats.beta(2, 40), (2, 40)),
    ],
)
@pytest.mark.parametrize("probabilities", [(0.05, 0.5, 0.95), TAIL_ONLY])
def test_a_familys_own_quantiles_give_it_back(family, distribution, numbers, probabilities):
    answer = ParameterAnswer(quantiles=distribution.ppf(probabilities), probabilities=probabilities, family=family)
    assert answer.fit().numbers == pytest.approx(numbers, rel=1e-4)


def test_the_best_family_is_chosen_within_the_limits():
    assert ParameterAnswer(quantiles=stats.gamma(2).ppf([0.05, 0.5, 0.95])).fit(0).family == "gamma"
    assert ParameterAnswer(quantiles=(1, 10, 100)).fit(0).family == "lognormal"
    assert ParameterAnswer(quantiles=(1, 10, 100)).fit().family == "normal"  # values below 0 stay possible


def test_a_tiny_mean_and_sd_fit():
    prior = ParameterAnswer(mean=1.8e-4, sd=0.6e-4, family="beta").fit()
    assert [stats.beta(*prior.numbers).mean(), stats.beta(*prior.numbers).std()] == pytest.approx(
        [1.8e-4, 0.6e-4], 1e-5
    )


def test_the_cut_is_allowed_for_in_the_fit():
    quantiles = stats.truncnorm(-0.5, np.inf, 1, 2).ppf([0.05, 0.5, 0.95])
    assert ParameterAnswer(quantiles=quantiles, lower=0, family="normal").fit().numbers == pytest.approx((1, 2), 1e-4)


def test_limits_are_honoured_and_a_miss_is_flagged():
    answer = ParameterAnswer(
        quantiles=(25, 50, 75), probabilities=(0.25, 0.5, 0.75), lower=23, upper=100, family="normal"
    )
    prior = answer.fit()
    rows = answer.asked_and_achieved(prior, "x")
    assert (prior.lower, prior.upper) == (23, 100)
    assert [row["asked"] for row in rows] == [25, 50, 75]
    assert not all(row["met"] for row in rows)


@given(st.floats(-12, 12))
def test_the_fit_does_not_depend_on_the_unit(power):
    unit, points = 10**power, np.array([0.1, 0.5, 0.9])
    plain, scaled = (ParameterAnswer(quantiles=(2 * u, 5 * u, 9 * u), family="gamma").fit() for u in (1, unit))
    assert scaled.ppf(points) / unit == pytest.approx(plain.ppf(points), rel=1e-4)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ({"quantiles": [0.3, 0.2, 0.5]}, "the 50% point, 0.2, is not above the 5% point, 0.3"),
        ({"quantiles": [-2, 0.2, 0.5]}, "-2 is not possible: the limits are -1 to 10"),
        ({"quantiles": [0.1, 0.5]}, "2 quantiles for 3 probabilities"),
        ({"quantiles": [0.1, 0.5], "probabilities": [5, 95]}, "Write 0.05 for 5%"),
        ({"quantiles": [-0.1, 0.2, 0.5], "family": "gamma"}, "a gamma prior runs from 0"),
    ],
)
def test_impossible_answers_are_explained(answer, message):
    with pytest.raises(InputError, match=f"prior.shape: .*{message}"):
        bt.risk("gev", [3, 5, 4, 9, 6], prior={"shape": answer})


def test_a_prior_may_be_given_as_quantiles():
    risk = bt.risk("gev", [3, 5, 4, 9, 6], prior={"shape": {"quantiles": [0.0, 0.2, 0.4]}})
    assert risk.target.priors["shape"].ppf(np.array([0.05, 0.5, 0.95])) == pytest.approx([0, 0.2, 0.4], abs=1e-6)
