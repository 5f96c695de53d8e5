import copy
import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bayes_tail as bt
from bayes_tail import balance_sheet
from bayes_tail.applications.stress import report as stress_report
from bayes_tail.applications.stress.result import StressResult
from bayes_tail.applications.tolerance import report as tolerance_report
from bayes_tail.applications.tolerance.result import ToleranceResult
from bayes_tail.cli.main import main
from bayes_tail.jobs.reporting import document
from bayes_tail.report.renderers.html import render

ROOT = Path(__file__).parents[2]
RETURNS = np.expm1(0.04 + 0.2 * stats.norm.ppf((np.arange(40) + 0.5) / 40))
QUICK = {"simulations": 0}
EQUITY = {"data": RETURNS, "values": "returns", "model": "normal", "exposure": 200, "observations_per_year": 1} | QUICK
# Under the default prior, the next log return is Student-t.
LOG_RETURN = stats.t(39, 0.04, np.log1p(RETURNS).std(ddof=1) * (1 + 1 / 40) ** 0.5)
COMPANY = {"months": 12, "assets": {"cash": 0, "shares": 200}, "liabilities": {"debt": 140}, "equity": 60}
FALL = {"shocks": [{"on": "shares", "change": -0.2}]}
HOSTILE = "<script>$x$"


def template(name):
    return tomllib.loads((ROOT / "models" / f"{name}.toml").read_text())


def run(**study):
    """The results, and the words of their report."""
    results = bt.run(study, engine="fast", progress=False)
    page = render(document(json.loads(results.to_json()) | {"risks": {}, "judgements": []}))
    assert "<script>" not in page
    return results, re.sub(r"<[^>]*>", " ", page)


def write(folder, name, text):
    (folder / name).write_text(text)
    return {"file": str(folder / name)}


def test_every_public_name_loads():
    assert all(callable(getattr(balance_sheet, name)) for name in balance_sheet.__all__)


def test_stress_template_gives_the_published_figures(tmp_path):
    study = bt.init("stress-test", tmp_path)
    with pytest.raises(SystemExit) as ended:
        main(["run", str(study), "--out", str(tmp_path / "out")])
    assert not ended.value.code
    stress = json.loads((tmp_path / "out" / "results.json").read_text())["stress"]
    assert list(stress) == ["pandemic", "crisis", "crisis-coco"]
    assert stress["pandemic"]["equity"][6] == pytest.approx(22_650)
    assert stress["crisis"]["equity"] == pytest.approx([46_000, 33_380, 10_529, -93, -11_037, -24_507, -29_293], abs=5)
    assert stress["crisis-coco"]["equity"][3:] == pytest.approx([47_804, 41_052, 32_140, 27_353], abs=5)
    assert "insolvent in month 3" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize("measure", ["return", "loss"])
def test_reverse_stress_has_the_predictive_probability(measure):
    scenario = FALL | {"driver": {"item": "shares", "risk": "equity", "measure": measure}}
    results, words = run(risks={"equity": EQUITY}, stress=COMPANY | {"scenarios": {HOSTILE: scenario}})
    reverse = results["stress"][HOSTILE]["reverse"]
    assert reverse["multiple"] == pytest.approx(1.5)
    assert reverse["scenario_shock"]["probability"] == pytest.approx(LOG_RETURN.cdf(np.log(0.8)), rel=0.02)
    assert reverse["breaking_shock"]["probability"] == pytest.approx(LOG_RETURN.cdf(np.log(0.7)), rel=0.03)
    assert not results["warnings"]
    assert "1.500" in words


@pytest.mark.parametrize("values", ["losses", "gains"])
@pytest.mark.parametrize("rise", [0.01, -0.01])
def test_a_yield_shock_looks_to_the_tail_in_its_own_direction(values, rise):
    changes = {"data": np.log1p(RETURNS) / 20, "model": "normal", "values": values} | QUICK
    scenario = {
        "shocks": [{"on": "debt", "yield_change": rise}],
        "driver": {"item": "debt", "risk": "yields", "measure": "yield-change"},
    }
    company = COMPANY | {"liabilities": {"debt": {"value": 140, "duration": 8}}, "scenarios": {"move": scenario}}
    results = bt.run({"risks": {"yields": changes}, "stress": company}, engine="fast")
    expected = LOG_RETURN.sf(0.2) if rise > 0 else LOG_RETURN.cdf(-0.2)
    assert results["stress"]["move"]["reverse"]["scenario_shock"]["probability"] == pytest.approx(expected, rel=0.02)
    assert [warning["code"] for warning in results["warnings"]] == ["stress-horizon"]


def test_a_shock_to_planned_claims_has_the_chance_of_the_whole_outgo():
    totals = 120 + 100 * np.log1p(RETURNS)
    claims = {"data": totals, "model": "normal", "observations_per_year": 1} | QUICK
    scenario = {"cash_flows": {"claims": -12}, "driver": {"item": "claims", "measure": "loss", "risk": "claims"}}
    company = COMPANY | {"cash_flows": {"claims": -10, "premiums": 10}, "scenarios": {"worse": scenario}}
    shock = run(risks={"claims": claims}, stress=company)[0]["stress"]["worse"]["reverse"]["scenario_shock"]
    assert shock["size"] == pytest.approx(24)
    assert shock["probability"] == pytest.approx(LOG_RETURN.sf(0.24), rel=0.02)


def test_a_company_can_come_from_spreadsheets(tmp_path):
    sheet = "Item;Side;Value;Duration;Haircut\nCash;Asset;5;;\nbonds;Asset;1.195,0;4,5;10%\ndebt;Liability;900;;0\n"
    flows = "month,premiums,claims,Net\n1,10,-15,-5\n2,10,(100),-90\n"
    stress = {
        "balance_sheet": write(tmp_path, "sheet.csv", sheet + "own funds;Equity;300;;\n"),
        "cash_flow_table": write(tmp_path, "flows.csv", flows) | {"ignore": ["net"]},
        "scenarios": {"rise": {"shocks": [{"on": "bonds", "yield_change": 0.02}]}},
    }
    after_shock = 300 - 1195 * 0.09 - 5
    assert run(stress=stress)[0]["stress"]["rise"]["equity"] == pytest.approx([300, after_shock, after_shock - 100])


def test_proxy_template_crosses_the_floor_and_cross_terms_miss_least():
    study = template("proxy-model")
    study["proxy"]["scenarios"] = 20_000
    results, words = run(**study)
    proxy = results["proxy"]
    lighter = proxy["base"] | {"term_mortality": proxy["drivers"]["term_mortality"]["low"]}
    term = {key: value for key, value in study["proxy"]["items"]["term"].items() if key != "kind"}
    assert balance_sheet.TermAssurance(**term).value(lighter) < 0 < proxy["items"]["term"]["value"]
    assert min(proxy["fits"], key=lambda form: proxy["fits"][form]["tail_missed"]) == "cross-terms"
    assert "Where the proxies fail" in words
    assert "break-even charge" in words
    assert "equity_price and credit_spread -0.5" in words


def test_a_fitted_risk_drives_a_proxy():
    proxy = {
        "drivers": {"equity_price": {"risk": "equity", "base": 1}},
        "items": {HOSTILE: {"kind": "equity", "amount": 200}},
    }
    found = run(risks={"equity": EQUITY}, proxy=proxy)[0]["proxy"]
    assert found["exact_capital"] == pytest.approx(-200 * np.expm1(LOG_RETURN.ppf(0.005)), rel=0.02)
    assert found["fits"]["linear"]["spanning_error"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("with_scenarios", [True, False])
def test_a_heavy_model_comes_as_tables(tmp_path, with_scenarios):
    stresses = "run,Rate,Reserve\nbase,3%,109\ndown,0%,100\nup,6%,136\n"
    rates = np.linspace(0, 0.06, 2001)[1:]
    scenarios = "rate,reserve\n" + "".join(f"{rate:.5f},{100 + (100 * rate) ** 2:.6f}\n" for rate in rates)
    model = {"stresses": write(tmp_path, "a.csv", stresses), "liabilities": ["reserve"], "ignore": ["run"]}
    if with_scenarios:
        model["scenarios"] = write(tmp_path, "b.csv", scenarios)
    results, words = run(proxy={"heavy_model": model})
    fits = results["proxy"]["fits"]
    assert fits["separable"]["items"]["reserve"]["coefficients"]["Rate * Rate"] == pytest.approx(10_000)
    assert ("spanning error is unknown" in words) != with_scenarios
    if with_scenarios:
        assert fits["linear"]["spanning_error"] == pytest.approx(15 + 6 * (5.97 - 3) - 5.97**2)


def short_nested(**changes):
    nested = template("nested-simulation")["nested"]
    return nested | {"contract": {"fund": 100, "months": 12, "rate": 0.002}, "budget": 200_000} | changes


def test_nested_section_sets_each_method_beside_the_exact_answer():
    results, words = run(nested=short_nested(methods=["importance", "plain"]))
    nested = results["nested"]
    assert nested["headline"] == "importance"
    assert nested["cte"] == pytest.approx(nested["reference"]["cte"], abs=nested["se"] / 2)
    assert nested["methods"]["importance"]["tail_check"]["true_tail_held"] == 1
    assert "exact opening value" in words
    assert "mean -2%, volatility 8% and a 20% chance of leaving" in words


def test_nested_section_takes_garch_parameters():
    market = {"model": "garch", "mean": 0.004, "omega": 0.0025, "alpha": 0, "beta": 0}
    lognormal = {"model": "regime-switching", "means": [0.004], "volatilities": [0.05], "transition": [[1]]}
    garch, constant = (
        run(nested=short_nested(market=each, methods=["plain"]))[0]["nested"] for each in (market, lognormal)
    )
    assert abs(garch["cte"] - constant["cte"]) < 4 * np.hypot(garch["se"], constant["se"])


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        ("normal", balance_sheet.RegimeSwitchingMarket([0.02], [0.05], [[1]])),
        ("normal-hmm", balance_sheet.RegimeSwitchingMarket([0.02, -0.02], [0.03, 0.08], [[0.95, 0.05], [0.2, 0.8]])),
        ("garch", balance_sheet.GarchMarket(0.02, 0.0004, 0.2, 0.6)),
    ],
)
def test_a_posterior_recovers_the_market_behind_its_data(model, truth):
    history = truth.simulate(1, 1200, np.random.default_rng(4)).log_returns[0]
    risk = bt.risk(model, np.expm1(history), values="returns", observations_per_year=12)
    market = balance_sheet.fitted_market(bt.sample(risk, engine="fast", draws=2000))
    names = ("mean", "omega", "alpha", "beta") if model == "garch" else ("means", "volatilities", "transition")
    for name in names:
        draws = getattr(market, name)
        assert np.all(np.abs(draws.mean(axis=0) - getattr(truth, name)[0]) <= 4 * draws.std(axis=0))


def test_nested_section_draws_its_market_from_a_risk():
    monthly = EQUITY | {"data": RETURNS / 4, "observations_per_year": 12}
    results, words = run(
        risks={"equity": monthly}, nested=short_nested(market={"risk": "equity"}, methods=["importance"])
    )
    assert results["nested"]["reference"] is None
    assert "posterior draws of &#39;equity&#39;" in words


def test_tolerance_is_tested_on_the_predictive_loss():
    tolerance = template("risk-tolerance")["tolerance"] | {"capital": 150, "earnings": 50}
    results, words = run(risks={"equity": EQUITY}, tolerance=tolerance)
    capital, earnings = results["tolerance"]["statements"]
    assert capital["probability"] == pytest.approx(LOG_RETURN.cdf(np.log(1 - 60 / 200)), rel=0.04)
    assert (capital["verdict"], earnings["verdict"]) == ("breached", "met")
    assert [each["colour"] for each in results["tolerance"]["indicators"]] == ["amber", "green", "red"]
    assert "Lose over 40% of capital less often than 0.5%" in words


def test_tolerance_is_tested_on_the_total_of_several_risks():
    claims = {"data": 100 + 10 * stats.norm.ppf((np.arange(40) + 0.5) / 40), "model": "normal"} | QUICK
    claims["observations_per_year"] = 1
    study = {
        "risks": {"equity": EQUITY, "claims": claims},
        "dependence": {"copula": "independence"},
        "total": {"covers": [{"name": "Half", "kind": "quota-share", "risk": "claims", "share": 0.5, "cost": 1}]},
        "tolerance": {"capital": 1000, "statements": [{"of": "capital", "share": 0.4, "probability": 0.005}]},
    }
    results, words = run(**study)
    assert results["tolerance"]["statements"][0]["at_risk"] == pytest.approx(results["total"]["net"]["capital"])
    assert "claims, net of reinsurance and hedges" in words
    assert "It takes the choice of model and the dependence as right" in words


def test_discounting_from_judged_cases_and_from_a_posterior(tmp_path):
    keys = template("long-horizon")["discounting"]
    keys["cash_flows"] = write(tmp_path, "flows.csv", "year,amount\n" + "".join(f"{t},10\n" for t in range(1, 51)))
    years = np.arange(1, 51)[:, None]
    rates = 0.005 + 1.5 * np.array([0.005, 0.015, 0.025]) - (1.5 * 0.03) ** 2 / 2
    results, words = run(discounting=keys)
    expected = 10 * (np.exp(-rates * years) @ [0.25, 0.5, 0.25]).sum()
    assert results["discounting"]["present_value"]["declining"] == pytest.approx(expected)
    assert "46 to 50" in words
    assert "1.5% (chance 50%)" in words

    logs = 0.016 + np.log1p(RETURNS) / 10
    growth = EQUITY | {"data": logs, "values": "log-returns"}
    found = run(risks={"growth": growth}, discounting=keys | {"growth": {"risk": "growth"}})[0]["discounting"]
    variance = logs.var(ddof=1) * 39 / 37
    assert found["ramsey_rate"] == pytest.approx(0.035 - 1.5**2 * variance / 2, abs=1.5e-4)  # 3 standard errors
    assert found["ramsey_rate"] - found["curve"]["rate"][-1] == pytest.approx(1.5**2 * variance / 40 * 25, rel=0.06)


def changed(name, path, value):
    study = copy.deepcopy(template(name)) | {"risks": {"stock_market": EQUITY}}
    *steps, last = path.split(".")
    table = study
    for step in steps:
        table = table[step]
    table[last] = value
    return study


@pytest.mark.parametrize(
    ("name", "path", "value", "message"),
    [
        ("stress-test", "stress.equity", 45_000, "stress: the balance sheet does not balance.*missing 1,000"),
        ("stress-test", "stress.scenarios.crisis.sell", ["treasury"], "crisis: sell: unknown asset 'treasury'"),
        ("stress-test", "stress.scenarios.crisis.like", "crisis-coco", "in a circle"),
        ("stress-test", "stress.scenarios.crisis.driver.risk", "stock", "no risk 'stock'"),
        ("stress-test", "stress.scenarios.crisis.driver.measure", "yield-change", "cannot describe a yield-change"),
        ("stress-test", "stress.scenarios", {}, "there is no scenario"),
        ("stress-test", "stress.assets.shares", "lots", "stress.assets.shares"),
        ("nested-simulation", "nested.budget", 500, "nested: a budget of 500 is too small for the tail"),
        ("nested-simulation", "nested.market", {"risk": "stock_market"}, "Fit it to monthly data"),
        ("nested-simulation", "nested.market.model", "garh", "Did you mean 'garch'"),
        ("proxy-model", "proxy.items.cash.kind", "csh", "proxy.items.cash.kind: unknown kind"),
        ("proxy-model", "proxy.drivers", {}, "proxy.items.term: the driver 'risk_free_rate' has no distribution"),
        ("proxy-model", "proxy.items", {}, "either items"),
        ("risk-tolerance", "tolerance.earnings", None, "tolerance.earnings"),
        ("long-horizon", "discounting.growth.values", [1, 2, 3], "Write 2% as 0.02"),
        ("long-horizon", "discounting.growth.values", [0, 0.1, 2], "Write 2% as 0.02"),
    ],
)
def test_refusals_name_the_key(name, path, value, message):
    with pytest.raises(bt.InputError, match=message):
        bt.run(changed(name, path, value), engine="fast")


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("balance_sheet", "item,side,value\ncash,asset,5\ncash,asset,6\n", "row 3: the name is blank or repeated"),
        ("balance_sheet", "item,side,value\ncash,asset,5\nloan,debit,6\n", "row 3: expected asset, liability or"),
        ("balance_sheet", "item,side,value\ncash,asset,5\nloan,asset,\nx,asset,1\n", "row 3: the cell is blank"),
        ("balance_sheet", "item,side,value,haircuts\ncash,asset,5,0\nx,asset,1,0.1\n", "'haircuts' to haircut"),
        ("cash_flow_table", "month,claims\n1,-5\n3,-5\n", "row 3: expected month 2"),
        ("cash_flow_table", "month,fees,claims,net\n1,1,-5,-4\n2,1,-5,-4\n", "count them twice"),
    ],
)
def test_faults_in_a_table_name_the_row(tmp_path, key, text, message):
    with pytest.raises(bt.InputError, match=message):
        bt.run({"stress": {key: write(tmp_path, "table.csv", text), "scenarios": {"fall": FALL}}})


@pytest.mark.parametrize(("includes_plan", "warnings"), [(True, []), (None, ["stress-plan"])])
def test_a_risk_can_describe_the_whole_of_an_income(includes_plan, warnings):
    premiums = {"data": 120 + 100 * np.log1p(RETURNS), "model": "normal", "values": "gains", "observations_per_year": 1}
    driver = {"item": "premiums", "measure": "loss", "risk": "premiums", "includes_plan": includes_plan}
    scenario = {"cash_flows": {"premiums": 8}, "driver": driver}
    company = COMPANY | {"cash_flows": {"claims": -10, "premiums": 10}, "scenarios": {"worse": scenario}}
    results = run(risks={"premiums": premiums | QUICK}, stress=company)[0]
    assert [warning["code"] for warning in results["warnings"]] == warnings
    if includes_plan:
        chance = results["stress"]["worse"]["reverse"]["scenario_shock"]["probability"]
        assert chance == pytest.approx(LOG_RETURN.cdf(-0.24), rel=0.02)


def test_a_column_that_sums_the_others_is_not_counted_in_silence(tmp_path):
    def stress(name):
        flows = write(tmp_path, "flows.csv", f"month,fees,claims,{name}\n1,1,-5,-4\n2,2,-5,-3\n")
        return COMPANY | {"months": 2, "cash_flow_table": flows, "scenarios": {"fall": FALL}}

    with pytest.raises(bt.InputError, match="'net_cash_flow' equals the sum of the others"):
        run(stress=stress("net_cash_flow"))
    assert [warning["code"] for warning in run(stress=stress("result"))[0]["warnings"]] == ["stress-total-column"]


def test_failures_and_breaches_are_red_flags():
    tolerance = template("risk-tolerance")["tolerance"] | {"statements": []}
    scenarios = {"fall": FALL, "crash": {"shocks": [{"on": "shares", "change": -0.5}]}}
    results = json.loads(run(tolerance=tolerance, stress=COMPANY | {"scenarios": scenarios})[0].to_json())
    assert stress_report.red_flags(StressResult.from_dict(results["stress"])) == [
        "In the stress scenario 'crash', the company is insolvent in month 1."
    ]
    event, indicator = tolerance_report.red_flags(ToleranceResult.from_dict(results["tolerance"]))
    assert "Financial crisis" in event
    assert "Largest counterparty" in indicator
    assert stress_report.red_flags(StressResult.from_dict({"fall": results["stress"]["fall"]})) == []
