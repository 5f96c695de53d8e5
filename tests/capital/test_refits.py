import numpy as np
import pytest

import bayes_tail as bt
from bayes_tail.capital.procedures.refits import Refits
from bayes_tail.capital.procedures.true_models import fitted_truth

LOSSES = np.random.default_rng(1).pareto(3, 150) * 10 + 1
SHAPE = {"shape": {"family": "normal", "mean": 0.1, "sd": 0.2}}
RISKS = {
    "threshold": {"model": "gpd", "threshold": 4, "prior": SHAPE},
    "annual": {"model": "gpd", "threshold": 4, "prior": SHAPE, "basis": "annual-maximum", "observed_years": 10},
    "normal": {"model": "normal", "prior": {"loc": {"family": "normal", "mean": 5, "sd": 1, "lower": 4.5}}},
}


@pytest.mark.parametrize("keys", RISKS.values(), ids=RISKS)
def test_reweighted_reference_draws_give_the_posterior_of_fresh_ones(keys):
    target, rng = bt.risk(data=LOSSES, **keys).target, np.random.default_rng(2)
    histories = target.with_history(fitted_truth("truth", target).simulate(0.995, 3, rng).history)
    reweighted, fresh = (Refits(histories, 0.995, rng, draws=6000) for _ in range(2))
    under_reference = reweighted.reference.bound()
    assert reweighted.posterior.bound() == pytest.approx(fresh.posterior.bound(), rel=0.03)
    assert np.all(reweighted.posterior.bound() != under_reference)
