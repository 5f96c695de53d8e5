"""A user's PyMC model in a study, and what is said when it cannot be used."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayes_tail as bt
from bayes_tail.risks.outside.source import ModelSource

pytestmark = pytest.mark.pymc

CODE = """
import pymc as pm

def build(data):
    with pm.Model() as model:
        level = pm.Normal("level", data.mean(), 3)
        loss = pm.Normal("loss", level, 4)
        pm.Deterministic("hedge", -0.5 * loss)
    return model

def broken():
    return 1 / 0

def forgetful():
    pm.Model()
"""
STUDY = """
draws = 2000
[risks.gross]
model = "pymc"
source = "model.py:build"
data = [9, 11]
[risks.hedge]
model = "pymc"
source = "model.py:build"
data = [9, 11]
outcome = "hedge"
[total]
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "model.py").write_text(CODE)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path


def test_a_study_keeps_a_hedge_paired_and_its_results_open_without_the_code(folder):
    with pytest.raises(bt.InputError, match="allow.code"):
        bt.run(folder / "study.toml", folder / "out")
    results = bt.run(folder / "study.toml", folder / "out", allow_code=True, workers=1, progress=False)
    gross = stats.norm(10, 5).ppf(0.995)
    assert results["risks"]["gross"]["statements"]["A10"]["value"] == pytest.approx(gross, rel=0.02)
    assert results["total"]["capital"] == pytest.approx(gross / 2, rel=0.03)
    for path in (folder / "model.py", folder / "out" / "inputs" / "model.py"):
        path.write_text("raise SystemExit")
    assert bt.load(folder / "out").datatree("gross")["posterior"]["level"].std() == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize(
    ("stated", "data", "message"),
    [
        ("model.py:broken", None, "model.py:broken failed at line 12, with ZeroDivisionError: division by zero$"),
        ("model.py:forgetful", None, "returned NoneType. End it with `return model`"),
        ("model.py:biuld", None, "Did you mean 'build'"),
        ("model.py", None, "Name a file and a function"),
        ("other.py:build", None, "there is no file"),
        ("model.py:build", None, "takes an argument, but the risk has no data"),
        ("model.py:forgetful", [1, 2], "does not take the risk's data"),
    ],
)
def test_a_fault_in_the_code_gives_one_message(folder, stated, data, message):
    with pytest.raises(bt.InputError, match=message):
        bt.risk("pymc", data, source=ModelSource.read(stated, folder))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"outcome": "los"}, "Did you mean 'loss'"),
        ({"outcome": "lines"}, "holds several values"),
        ({"outcome": "limited"}, "not independent draws from one distribution"),
        ({"parameters": ["loss"]}, "no unobserved random variable"),
        ({"prior": {"mean": 1}}, "states its own priors"),
        ({"source": "model.py:build"}, "--allow-code"),
        ({"source": 3}, "expected a pm.Model"),
    ],
)
def test_a_wrong_key_is_explained(keys, message):
    with pm.Model() as model:
        mean = pm.Normal("mean")
        pm.Normal("loss", mean, observed=[1.0, 2.0])
        pm.Normal("lines", mean, shape=2)
        pm.Censored("limited", pm.Normal.dist(mean), lower=None, upper=[2.0, 5.0], observed=[2.0, 3.0])
    with pytest.raises(bt.InputError, match=message):
        bt.risk("pymc", **{"source": model} | keys)


def test_a_prior_that_allows_a_negative_scale_is_refused():
    with pm.Model() as model:
        pm.Normal("loss", 0, pm.Normal("sigma", 1, 1))
    with pytest.raises(bt.InputError, match="no distribution under"):
        bt.sample(bt.risk_from_pymc(model), draws=400)


def test_a_risk_keeps_the_data_that_it_was_described_with():
    with pm.Model() as model:
        pm.Normal("loss", pm.Data("mean", np.array(1.0)))
        before = bt.risk_from_pymc(model)
        pm.set_data({"mean": np.array(5.0)})
    after = bt.risk_from_pymc(model)
    medians = [bt.sample(risk, draws=40).quantile(0.5) for risk in (before.with_keys(name="copy"), after)]
    assert medians == pytest.approx([1, 5])
    assert before.target.source != after.target.source


def test_priors_are_shown_with_their_arguments_named():
    with pm.Model() as model:
        spread = pm.Gamma("spread", alpha=2, beta=4)
        beta = pm.Normal("beta", [1, 0], 2 * spread)
        pm.Normal("loss", beta.sum())
    assert bt.risk_from_pymc(model).target.describe_priors() == {
        "spread": "Gamma(alpha 2, scale 0.25)",
        "beta": "Normal(mu [1, 0], sigma from spread)",
    }
