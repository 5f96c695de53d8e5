import numpy as np
import pytest

import bayes_tail as bt
from bayes_tail.core.errors import InputError
from bayes_tail.report.document import Plot, Table, Text
from bayes_tail.report.sections.risk.regimes import risk_blocks
from bayes_tail.study.results.risk import RiskResult
from bayes_tail.study.results.stored import typed

COUNTS = [11, 14, 9, 12, 25, 30, 22, 27, 10, None, 12, 8, 11, 24, 29, 14, 9, 10, 12, 13] * 3


def fitted(risk, **keys):
    results = bt.fit(risk, engine="fast", draws=2000, progress=False, simulations=0, **keys)
    return results["risks"][risk.name], results


def test_a_hidden_markov_risk_reports_its_states_and_forecasts():
    entry, results = fitted(bt.risk("poisson-hmm", COUNTS), horizons=[1, 4])
    rows = {(row["steps"], row["start"]): row for row in entry["dynamics"]["forecasts"]}
    assert rows[1, "today"]["value"] == entry["statements"]["A10"]["value"]
    assert rows[4, 1]["median"] < rows[4, "long-run"]["median"] < rows[4, 2]["median"]
    assert entry["dynamics"]["history"]["viterbi"][:10] == [1, 1, 1, 1, 2, 2, 2, 2, 1, 1]
    assert (
        entry["statements"]["A5"]["lower"] <= entry["statements"]["A1"]["value"] <= entry["statements"]["A5"]["upper"]
    )
    blocks = risk_blocks(RiskResult.from_dict(entry), typed(results))
    assert [sum(isinstance(block, kind) for block in blocks) for kind in (Plot, Table)] == [3, 3]


def test_a_tail_that_moves_the_long_run_variance_is_pointed_out():
    known = {"loc": 0.0, "omega": 1e-4, "alpha": 0.1, "beta": 0.85}
    monthly = bt.dataset("us_equity_monthly")["total_return"][:300]
    for shape, is_warned in ((0.4, True), (0.0, False)):
        risk = bt.risk("garch", monthly, values="returns", tail=0.02, prior=known | {"tail_shape": shape})
        entry, _ = fitted(risk, horizons=[1])
        assert any(warning["code"] == "tail-moves-variance" for warning in entry["warnings"]) == is_warned


def test_garch_wins_a_robustness_set_on_clustered_returns():
    monthly = bt.dataset("us_equity_monthly")["total_return"][:600]
    entry, results = fitted(bt.risk("garch", monthly, values="returns"), robustness=["garch", "normal"], horizons=[1])
    assert entry["statements"]["R10"]["value"] == pytest.approx(entry["statements"]["A10"]["value"], rel=1e-6)
    checks = entry["dynamics"]["residuals"]
    assert np.mean(checks["data_autocorrelation"]) > 0.15 > 3 * np.mean(checks["residual_autocorrelation"])
    assert sum(isinstance(block, Plot) for block in risk_blocks(RiskResult.from_dict(entry), typed(results))) == 2


@pytest.mark.parametrize(
    ("keys", "source", "words"),
    [
        ({}, "history", "weights every observation alike, and"),
        ({"prior": {"loc": {"family": "normal", "mean": 0, "sd": 1}}}, "history-and-prior", "the stated prior"),
        ({"mean": 0.004}, "stated", "The mean is stated"),
    ],
)
def test_the_report_says_which_mean_a_year_uses(keys, source, words):
    monthly = bt.dataset("us_equity_monthly")["total_return"][:600]
    risk = bt.risk("garch", monthly, values="returns", observations_per_year=12, asymmetric=True, **keys)
    entry, results = fitted(risk)
    means, volatility = entry["dynamics"]["long_run_mean"], entry["dynamics"]["volatility"]
    assert means["source"] == source
    assert means["history"] == pytest.approx(12 * np.log1p(monthly).mean())
    assert means["used"]["median"] == pytest.approx(0.048 if "mean" in keys else means["history"], abs=0.005)
    assert volatility["after_loss"]["median"] > volatility["after_gain"]["median"]
    blocks = risk_blocks(RiskResult.from_dict(entry), typed(results))
    assert any(words in block.text for block in blocks if isinstance(block, Text))


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        ("normal", {"horizons": [1]}, "only hidden Markov and GARCH"),
        ("poisson-hmm", {"horizons": 5}, "give a list"),
        ("poisson-hmm", {"horizons": ["year"]}, "observations_per_year"),
        ("poisson-hmm", {"horizons": [0]}, "from 1 to"),
        ("poisson-hmm", {"starts": [3]}, "a state from 1 to 2"),
    ],
)
def test_bad_forecast_keys_are_refused(model, keys, message):
    with pytest.raises(InputError, match=message):
        fitted(bt.risk(model, COUNTS), **keys)
