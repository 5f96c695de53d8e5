import numpy as np
import pytest

import bayes_tail as bt
from bayes_tail.risks.hmm import markov


def _returns():
    rng = np.random.default_rng(0)
    states = markov.walks(np.array([[0.8, 0.2]]), np.array([[[0.95, 0.05], [0.2, 0.8]]]), 500, rng)[0]
    return rng.normal(0.004, np.take([0.03, 0.08], states))


YEARLY = {"basis": "annual-total", "observations_per_year": 12, "start": "long-run"}
RETURNS = {"data": _returns(), "values": "log-returns", "mean": 0.004}


@pytest.mark.parametrize(
    ("model", "keys", "centre"),
    [
        ("normal-hmm", RETURNS, -0.048),
        ("garch", RETURNS, -0.048),
        ("garch", RETURNS | {"asymmetric": True}, -0.048),
        ("poisson-hmm", {"data": [11, 14, 9, 12, 25, 30, 22, 27, 10, 13, 12, 8, 11, 24, 29, 14, 9, 10, 12, 13]}, 0),
    ],
)
def test_an_answer_is_a_prior_on_the_long_run_yearly_quantile(model, keys, centre):
    """Reweighting the posterior without the expert, by each draw's own quantile, must give the one with the expert."""
    plain = bt.risk(model, **YEARLY, **keys)
    distances = plain.terms.to_loss(bt.sample(plain, engine="fast", draws=4000).true_quantiles()) - centre
    best, bound = (plain.terms.from_loss(centre + x * np.median(distances)) for x in (0.88, 0.99))
    advised = plain.with_keys(experts=[{"name": "Team", "best": best, "bound": bound}])
    weights = advised.target.belief.distance.pdf(distances) * distances
    found = plain.terms.to_loss(bt.sample(advised, engine="fast", draws=4000).true_quantiles()) - centre
    assert found.mean() == pytest.approx(np.average(distances, weights=weights), rel=0.012)
    assert found.mean() < 0.95 * distances.mean()


def test_answers_are_measured_from_a_loc_that_is_given_by_quantiles():
    keys = {
        "prior": {"loc": {"quantiles": [0.0, 0.005, 0.01]}},
        "experts": [{"name": "A", "best": -0.2, "bound": -0.3}],
    }
    risk = bt.risk("garch", bt.dataset("us_equity_monthly")["total_return"][-100:], values="returns", **keys)
    assert risk.setting.centre == pytest.approx(-0.005)
