"""A study that is made in Python keeps all that its tables say, and its doubts about them come first."""

import numpy as np
import pandas as pd
import pytest

import bayes_tail as bt
from bayes_tail.jobs.reporting import summary
from bayes_tail.report.document import Heading
from bayes_tail.report.sections.board import board_section
from bayes_tail.study.results.stored import typed

CLAIMS = np.random.default_rng(0).lognormal(3, 1, 30)
LIMITS = np.tile([40.0, 80.0], 15)
QUICK = {"model": "lognormal", "simulations": 0, "sensitivity": False}


def run(keys, out=None):
    return bt.run({"risks": {"fire": QUICK | keys}, "draws": 1000}, out, engine="fast", workers=1, progress=False)


@pytest.mark.parametrize(
    "keys",
    [
        {"data": pd.DataFrame({"loss": np.minimum(CLAIMS, LIMITS), "value": LIMITS}), "policy_limit": "value"},
        {"data": pd.DataFrame({"size": ["0-50", "50-100", "100-250", "250+"], "n": [41, 62, 30, 5]}), "bands": True},
    ],
    ids=["limits", "bands"],
)
def test_a_table_with_further_columns_is_run_and_reproduced(tmp_path, monkeypatch, keys):
    monkeypatch.setattr("bayes_tail.jobs.reporting.renderer_for", lambda path: lambda document: b"")
    figure = run(keys, tmp_path)["risks"]["fire"]["statements"]["A1"]["value"]
    assert figure == pytest.approx(bt.maximum_likelihood(bt.risk("lognormal", **keys)).quantile(0.995))
    again = bt.run(tmp_path / "inputs" / "study.toml", workers=1, progress=False)
    assert again["risks"]["fire"]["statements"]["A1"]["value"] == figure


def test_a_likely_code_leads_the_warnings_and_is_a_red_flag():
    results = run({"data": [*CLAIMS, 9999.0, 9999.0]})
    blocks = summary(results.content)
    first = next(number for number, block in enumerate(blocks) if isinstance(block, Heading))
    assert blocks[first].text.startswith("Check first")
    assert "9999 (2 times) may be a code" in blocks[first + 1].items[0]
    assert "may have been misread" in str(board_section(typed(results)).blocks)


def test_a_total_far_from_zero_has_the_digits_that_its_risks_need():
    levels = {"a": 1200 + np.log(CLAIMS) / 10, "b": 1200 - np.log(CLAIMS) / 10}
    risks = {name: QUICK | {"model": "normal", "data": data, "basis": "annual-total"} for name, data in levels.items()}
    study = {"risks": risks, "draws": 1000, "dependence": {"copula": "gaussian", "correlation": {"a": {"b": 0.5}}}}
    results = bt.run(study, engine="fast", workers=1, progress=False)
    printed = float(summary(results.content)[0].figure.replace(",", ""))
    assert printed == pytest.approx(results["total"]["capital"], abs=0.051)
