import numpy as np
import pytest
from scipy import optimize, stats

import bayes_tail as bt
from bayes_tail.capital.trial_fit import trial_capital
from bayes_tail.inference.pools import adapted_proposal, parts_of, with_every_peak
from bayes_tail.inference.sample import Sample
from bayes_tail.numerics.backend import NUMPY

LOSSES = np.array([3.0, -1.0, 0.5, 2.0, -2.5, 1.2])
FAR_APART = [{"name": "Mild", "best": 4.0, "bound": 4.1, "weight": 3}, {"name": "Severe", "best": 12.0, "bound": 12.3}]
SCALES = np.geomspace(0.5, 3.5, 20_001)


def pooled(experts=FAR_APART):
    return bt.risk("logistic", LOSSES, mean=0, experts=experts)


def by_quadrature():
    """The marginal likelihood, and the posterior probability of each of SCALES."""
    prior = np.exp(pooled().target.log_prior(NUMPY, {"loc": 0.0, "scale": SCALES}))
    mass = prior * stats.logistic.pdf(LOSSES[:, None], 0, SCALES).prod(axis=0) * np.gradient(SCALES)
    return mass.sum(), mass / mass.sum()


def true_quantile():
    weights = by_quadrature()[1]
    assert 0.1 < weights[SCALES < 1.5].sum() < 0.9  # both peaks matter
    return optimize.brentq(lambda x: weights @ stats.logistic.sf(x, 0, SCALES) - 0.005, 1, 30)


def test_the_weights_give_the_marginal_likelihood_of_both_peaks():
    target, rng = pooled().target, np.random.default_rng(1)
    weighted = adapted_proposal(target, rng, 500, 8).weigh(target, rng, 4000)
    assert weighted.log_evidence[0] == pytest.approx(np.log(by_quadrature()[0]), abs=0.02)


def test_many_histories_are_weighed_at_once():
    target, rng = pooled().target.with_history(np.array([3 * LOSSES, LOSSES])), np.random.default_rng(1)
    weighted = adapted_proposal(target, rng, 500, 8).weigh(target, rng, 4000)
    assert weighted.log_evidence[1] == pytest.approx(np.log(by_quadrature()[0]), abs=0.02)


def test_the_fast_engine_and_a_trial_fit_find_both_peaks():
    posterior = bt.sample(pooled(), engine="fast")
    assert posterior.quantile() == pytest.approx(true_quantile(), abs=4 * posterior.quantile_error())
    assert trial_capital(pooled(), 0.995, 1)[0] == pytest.approx(true_quantile(), rel=0.01)


def test_a_sample_of_one_peak_is_replaced_or_marked():
    target, rng = pooled().target, np.random.default_rng(1)
    one = bt.sample(pooled(FAR_APART[1:]), engine="fast").sample
    scales = rng.choice(SCALES, (4, 1000), p=by_quadrature()[1])
    both = Sample({"loc": 0 * scales, "scale": scales}, one.fixed, "nuts", 1)
    assert one.diagnostics.converged
    assert with_every_peak(target, both, lambda: None) is both
    assert with_every_peak(target, one, lambda: both).chains is both.chains
    assert [notice.code for notice in with_every_peak(target, one, lambda: None).notices] == ["not-converged"]


@pytest.mark.parametrize(
    ("model", "keys", "answers"),
    [
        ("gpd", {"threshold": 10, "basis": "annual-maximum", "observed_years": 11}, ((500, 900), (2000, 3000))),
        ("gpd", {"threshold": 10, "basis": "annual-total", "observed_years": 11}, ((1500, 2000), (3000, 4000))),
        ("normal-hmm", {"window": {"last": 60}}, ((30, 40), (60, 80))),
    ],
)
def test_the_parts_add_up_to_the_whole_in_models_that_wrap_their_prior(model, keys, answers):
    experts = [{"name": str(best), "best": best, "bound": bound} for best, bound in answers]
    target = bt.risk(model, bt.dataset("danish_fire")["loss"], experts=experts, **keys).target
    point, parts = target.starts()[:, :1, 0], parts_of(target)
    assert len(parts) == 2
    whole = target.log_posterior(NUMPY, point)
    assert np.logaddexp(*(part.log_posterior(NUMPY, point) for part in parts)) == pytest.approx(whole, abs=1e-8)
