import gzip
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import bayes_tail as bt
from bayes_tail.portfolio.results import DependenceResult, TotalResult
from bayes_tail.portfolio.summaries import dependence_result, total_result
from tests.dependence.test_copula import expert, simulated
from tests.portfolio.fitted import from_data, known_normal

STORED = Path(__file__).parents[1] / "stored" / "format-1-sections"


@pytest.mark.parametrize("sample", ["portfolio", "workshop"])
@pytest.mark.parametrize(("key", "kind"), [("total", TotalResult), ("dependence", DependenceResult)])
def test_what_was_stored_is_read_and_written_unchanged(sample, key, kind):
    stored = json.loads(gzip.decompress((STORED / f"{sample}.json.gz").read_bytes()))[key]
    assert kind.from_dict(stored).to_dict() == stored


@pytest.mark.parametrize("floor", [-np.inf, 0], ids=["no ties", "ties"])
def test_a_total_and_its_copula_can_be_pickled(floor):
    losses = np.maximum(simulated("gaussian", 30, rho=0.5), floor)
    risks = [from_data(name, column, draws=400) for name, column in zip("ab", losses.T, strict=True)]
    copula = bt.fit_copula(bt.copula("gaussian", risks, experts=[expert()]), engine="fast", draws=400)
    cover = {"name": "Layer", "kind": "aggregate-excess-of-loss", "risk": ["a", "b"], "retention": 2, "cost": 0.1}
    total = bt.total(risks, copula, scenarios=20_000, covers=[cover])
    fresh = pickle.loads(pickle.dumps(total))
    stored = total_result(total).to_dict()
    assert total_result(fresh).to_dict() == stored
    assert pickle.loads(pickle.dumps(total)).comparisons == stored["comparisons"]
    assert pickle.loads(pickle.dumps(copula)).mle == copula.mle


def test_figures_that_do_not_exist_are_stored_as_null():
    gains = [known_normal(name, 1.0, loc=-10.0) for name in "ab"]
    total = bt.total(gains, bt.copula("gaussian", gains, correlation=0.2), scenarios=20_000)
    assert np.isnan(total.to_dict()["layer_allocation"]["a"])
    assert total_result(total).to_dict()["layer_allocation"] == {"a": None, "b": None}
    rival = dependence_result(total, seed=1).to_dict()["candidates"][0]
    assert rival == {"copula": "gaussian", "label": "Gaussian", "parameters": {"rho": 0.2}, "loglik": None, "aic": None}
