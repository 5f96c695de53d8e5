import json

import numpy as np
import pytest

import bayes_tail as bt
from bayes_tail.report.document import Heading, Plot
from bayes_tail.report.sections.risk.losses import risk_blocks
from bayes_tail.study.results.risk import RiskResult
from bayes_tail.study.results.stored import typed
from tests.risks.histories import claims

CLAIMS = claims([12, 15, 11, 14, 55, 61, 49, 13, 10, 16, 12, 58])


def run(folder, table, **keys):
    table.rename_axis("date").to_csv(folder / "claims.csv")
    data = {"file": str(folder / "claims.csv"), "column": "claim", "date": "date"}
    results = bt.run({"draws": 2000, "risks": {"x": {"data": data, "simulations": 0, **keys}}}, engine="fast")
    entry = json.loads(json.dumps(results["risks"]["x"], allow_nan=False))
    blocks = risk_blocks(RiskResult.from_dict(entry), typed(results))
    assert all("<path" in block.svg for block in blocks if isinstance(block, Plot))
    return entry, [block.text for block in blocks if isinstance(block, Heading)]


def test_dated_claims_and_a_threshold_are_enough_for_an_annual_total(tmp_path):
    entry, headings = run(tmp_path, CLAIMS, model="gpd", threshold=4, basis="annual-total")
    assert {"scale", "shape", "rate"} <= entry["posterior"].keys() & entry["mle"]["parameters"].keys()
    assert headings == ["Past years and next year", "How many losses", "How large a loss"]
    history, figures = entry["history"], {code: each.get("value") for code, each in entry["statements"].items()}
    assert sum(history["years"]["outcome"]) == pytest.approx(CLAIMS.sum())
    assert history["simulation"]["share_beyond"] == pytest.approx(
        0.005, abs=4 * history["simulation"]["standard_error"]
    )
    assert figures["A2"] < figures["A1"] < figures["A8"]
    assert "overdispersed" in {warning["code"] for warning in entry["warnings"]}


def test_a_set_of_frequencies_finds_the_erratic_counts(tmp_path):
    members = ["gpd", {"name": "erratic", "frequency": "negative-binomial"}]
    entry, _ = run(tmp_path, CLAIMS, model="gpd", threshold=4, basis="annual-maximum", robustness=members)
    assert entry["robustness"]["members"]["erratic"]["weight"] > 0.99


def test_limits_an_index_file_and_an_automatic_threshold(tmp_path):
    (tmp_path / "cpi.csv").write_text("year,cpi\n" + "".join(f"{2000 + i},{100 + i}\n" for i in range(13)))
    table = CLAIMS.clip(upper=14).to_frame().assign(limit=14)
    revalue = {"index": {"file": str(tmp_path / "cpi.csv")}}
    entry, headings = run(tmp_path, table, model="gpd", threshold="auto", policy_limit="limit", revalue=revalue)
    assert headings == ["How large a loss", "Where the tail starts"]
    assert sum(row["weight"] for row in entry["history"]["thresholds"]) == pytest.approx(1)
    tail = entry["history"]["tail"]
    assert tail["censored"] == np.sum(CLAIMS >= 14)
    assert tail["observed_share"][-1] > tail["censored"] / tail["exceedances"] / 2


def test_blocks_with_a_trend(tmp_path):
    rising = claims([20] * 30)
    rising += 2.0 * (rising.index.year - 2000).to_numpy()
    entry, headings = run(tmp_path, rising, model="gev", blocks="year", covariates={"loc": ["time"]})
    assert headings == ["Past years and next year", "Trends and covariates"]
    (trend,) = entry["history"]["covariates"]
    assert trend["at"] == 2030
    assert entry["posterior"]["loc_time"]["lower"] < 2 < entry["posterior"]["loc_time"]["upper"]
    assert np.mean(
        trend["observed"] > np.interp(trend["values"], trend["grid"], trend["middle"]["median"])
    ) == pytest.approx(0.5, abs=0.15)


@pytest.mark.pymc
def test_both_engines_give_the_same_annual_total():
    risk = bt.risk("gpd", CLAIMS, threshold=4, basis="annual-total")
    nuts, fast = (bt.sample(risk, engine=engine, draws=3000) for engine in ("nuts", "fast"))
    assert nuts.diagnostics.converged
    error = np.hypot(nuts.quantile_error(), fast.quantile_error())
    assert nuts.quantile() == pytest.approx(fast.quantile(), abs=4 * error)
