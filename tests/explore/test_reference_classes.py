import tomllib

import numpy as np
import pandas as pd
import pytest

import bayes_tail as bt

RNG = np.random.default_rng(2)
RETURNS, RATIOS, FLOWS = RNG.normal(0.07, 0.17, 30), RNG.lognormal(-0.4, 0.15, 30), RNG.gumbel(100, 20, 30)


def diagnosed(folder, file, column, values):
    pd.DataFrame({"year": 1990 + np.arange(len(values)), column: values}).to_csv(folder / file, index=False)
    text = bt.diagnose(folder / file, column=column, date="year")["study"]["text"]
    return text, tomllib.loads(text)["risks"][column]


@pytest.mark.parametrize(
    ("file", "column", "values", "model", "peers"),
    [
        ("uk_equity.csv", "total_return", RETURNS, "normal", "equity-returns"),
        ("book.csv", "Loss ratio", RATIOS, "lognormal", "loss-ratios"),
        ("gauge.csv", "peak_flow", FLOWS, "gev", "river-floods"),
    ],
)
def test_a_reference_class_is_used_where_the_names_call_for_it(tmp_path, file, column, values, model, peers):
    _, risk = diagnosed(tmp_path, file, column, values)
    assert (risk["model"], risk["peers"]) == (model, peers)


@pytest.mark.parametrize(
    ("file", "column", "values", "offered"),
    [
        ("equity_and_bonds.csv", "bond_return", RETURNS, "equity-returns"),
        ("firm.csv", "return on equity", RETURNS, "equity-returns"),
        ("gauge.csv", "wind", FLOWS, "river-floods"),
    ],
)
def test_it_is_only_offered_where_they_do_not(tmp_path, file, column, values, offered):
    text, risk = diagnosed(tmp_path, file, column, values)
    assert "peers" not in risk
    assert f'\n# peers = "{offered}"' in text


def test_claims_get_the_class_of_large_claims():
    claims = bt.dataset("danish_fire")["loss"].head(300).rename("claim")
    assert tomllib.loads(bt.diagnose(claims)["study"]["text"])["risks"]["claim"]["peers"] == "large-claims"
