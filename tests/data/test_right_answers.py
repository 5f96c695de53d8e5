"""Simulated files that are easy to misread. The expected figures come from quadrature under the documented priors."""

import gzip
import html
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import bayes_tail as bt
from bayes_tail.applications.proxy.spanning import spanning_error_from_table
from bayes_tail.core.errors import InputError

FOLDER = Path(__file__).with_name("simulated")
YEARLY = {"basis": "annual-maximum"}


def data(name, **keys):
    return {"file": FOLDER / name, **keys}


def fitted(risk, **keys):
    return bt.fit(risk, engine="fast", progress=False, **keys)


def figure(risk, code="A10"):
    return fitted(risk)["risks"][risk.name]["statements"][code]["value"]


def notices(risk):
    return {notice.code: notice.message for notice in risk.notices(0.995)}


@pytest.mark.parametrize(
    ("model", "source", "keys", "expected"),
    [
        ("gev", data("missing_codes.csv", missing=-999), {}, 337),
        ("gpd", data("outages.csv.gz"), {"threshold": 25, **YEARLY}, 305),
        (
            "gpd",
            data("time_column.csv.gz"),
            {"threshold": 2.505, "observed_years": 3, "decluster": {"days": 0.5}, **YEARLY},
            29.9,
        ),
        ("exponential", data("year_month_day.csv", date="year"), {"threshold": 10, "basis": "annual-total"}, 1392),
        ("lognormal", data("r_one_column.txt"), {}, 2464),
        ("garch", data("suspended_prices.csv"), {"values": "prices", "shocks": "student-t"}, -0.0265),
    ],
)
def test_the_figure_is_right(model, source, keys, expected):
    assert figure(bt.risk(model, source, **keys)) == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize(
    "held", [np.float32, lambda x: np.float32(x).astype(float), lambda x: (100 * x).round() * 0.01]
)
def test_claims_at_their_limit_but_for_rounding(held):
    risk = bt.risk("gpd", held(pd.read_csv(FOLDER / "capped_claims.csv")["claim"]), threshold=1, policy_limit=4.7)
    assert notices(risk)["censored"].startswith("8 claims")
    assert figure(risk) == pytest.approx(47.6, rel=0.04)


def test_values_at_the_threshold_but_for_rounding():
    tenths = np.random.default_rng(1).geometric(0.2, 200)
    assert np.sum(tenths * 0.1 > 0.3) > np.sum(tenths > 3)
    assert np.sum(bt.risk("gpd", tenths * 0.1, threshold=0.3).losses > 0.3) == np.sum(tenths > 3)


def test_simulated_years_ask_for_their_number():
    keys = {"threshold": 100_000, "basis": "annual-total"}
    with pytest.raises(InputError, match="observed_years = 49997, or more"):
        bt.risk("gpd", data("simulated_years.csv"), **keys)
    risk = bt.risk("gpd", data("simulated_years.csv"), observed_years=50_000, **keys)
    assert figure(risk) == pytest.approx(113_500, rel=0.04)


def test_outages_do_not_thin_the_readings_of_a_year():
    assert bt.risk("gpd", data("outages.csv.gz"), threshold=25).per_year == pytest.approx(365.25, rel=0.005)
    assert "outages-counted" in notices(
        bt.risk("gpd", data("outages.csv.gz"), threshold=25, observed_years=8, **YEARLY)
    )


def test_series_are_paired_by_their_years():
    table = pd.read_csv(FOLDER / "offset_years.csv")
    indexed = table.set_index("year")
    risks = [bt.risk("normal", indexed[name].dropna()) for name in indexed]
    for given in (risks, pl.from_pandas(table), table):
        assert bt.copula("gaussian", given).pairs.losses.tolist() == indexed.dropna().to_numpy().tolist()


def test_years_above_a_doubling_are_fitted_and_any_refusal_has_a_remedy():
    returns = np.array([-0.14, -0.27, 0.35, 0.18, 1.02, 1.52, -0.47, 1.6, -0.26, 0.28])
    risk = bt.risk("normal", returns, values="returns")
    assert (risk.losses.tolist(), "possible-percents" in notices(risk)) == ((-np.log1p(returns)).tolist(), True)
    with pytest.raises(InputError, match='"percent": True}, or with False'):
        bt.risk("normal", returns + 0.6, values="returns")
    for percent, unit in ((False, 1), (True, 100)):
        risk = bt.risk("normal", {"values": returns + 0.6, "percent": percent}, values="returns")
        assert risk.losses == pytest.approx(-np.log1p((returns + 0.6) / unit))


@pytest.mark.parametrize(("model", "peer"), [("weibull", stats.weibull_min), ("lognormal", stats.lognorm)])
def test_positive_gains_have_their_low_tail_fitted(model, peer):
    flows = pd.read_csv(FOLDER / "low_flows.csv")["low_flow"]
    expected = peer.ppf(0.005, *peer.fit(flows, floc=0))
    statements = fitted(bt.risk(model, flows, values="gains"))["risks"]["low_flow"]["statements"]
    assert statements["A1"]["value"] == pytest.approx(expected, rel=1e-3)
    assert 0 < statements["A10"]["value"] < expected
    with pytest.raises(InputError, match="only gains above 0, but 1 are not"):
        bt.risk(model, [*flows, 0], values="gains")


def test_figures_far_from_zero_are_told_apart():
    printed = repr(fitted(bt.risk("gev", data("above_datum.csv"))))
    assert "1,204.5" in printed
    assert "1,205.1" in printed


STUDY = """
engine = "fast"
[risks.motor]
model = "lognormal"
data = { file = "book.csv.gz", table = "claims", column = "incurred", where = { line = "Motor" } }
sensitivity = false
"""


def test_the_part_of_a_file_that_was_read_is_reported_and_reproduced(tmp_path):
    rows = [
        f"{2000 + n},{line},{(n * 37) % 23 + size}" for n in range(12) for line, size in (("Motor", 5), ("Fire", 900))
    ]
    text = "Premiums\nyear,premium\n2000,1\n2001,2\n\nClaims\nyear,line,incurred\n" + "\n".join(rows)
    (tmp_path / "book.csv.gz").write_bytes(gzip.compress(text.encode()))
    (tmp_path / "study.toml").write_text(STUDY)
    results = bt.run(tmp_path / "study.toml", tmp_path / "out", workers=1, progress=False)
    source = "book.csv.gz, table 2, where line is 'Motor', column 'incurred'"
    assert (results["risks"]["motor"]["n"], results["risks"]["motor"]["data"]["source"]) == (12, source)
    assert source in html.unescape((tmp_path / "out" / "report.html").read_text(encoding="utf-8"))
    assert bt.reproduce(tmp_path / "out", workers=1)
    found = bt.diagnose(tmp_path / "book.csv.gz", tmp_path / "first", table=2, where={"line": "Motor"})
    assert 'table = 2, where = { line = ["Motor"] }' in found["study"]["text"]


def test_a_proxy_is_fitted_to_a_polars_table():
    stresses = pl.DataFrame({"rate": [0.03, 0.01, 0.05], "reserve": [100, 122, 82]})
    fit = spanning_error_from_table(stresses, liabilities=["reserve"]).fits["separable"]
    assert fit.polynomials["reserve"]({"rate": 0.02}) == pytest.approx(110.5)


@pytest.mark.pymc
def test_pymc_has_the_density_of_positive_gains():
    flows = pd.read_csv(FOLDER / "low_flows.csv")["low_flow"]
    model = bt.risk("weibull", flows, values="gains").to_pymc()
    outputs = model.replace_rvs_by_values([model["scale"], model["power"]])
    at = model.compile_fn([*outputs, model.observedlogp], inputs=model.value_vars, mode="FAST_COMPILE")
    scale, power, log_likelihood = at(model.initial_point())
    assert log_likelihood == pytest.approx(stats.weibull_min.logpdf(flows, power, scale=scale).sum())


def test_the_blanks_of_a_dated_series_are_reproduced(tmp_path):
    readings = pd.read_csv(FOLDER / "outages.csv.gz", index_col="date")["value"]
    bt.save(fitted(bt.risk("exponential", readings, threshold=25, **YEARLY), simulations=0), tmp_path)
    assert bt.reproduce(tmp_path, workers=1)
