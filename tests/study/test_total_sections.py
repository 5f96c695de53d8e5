import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_tail as bt
from bayes_tail.cli.main import main
from bayes_tail.data.datasets import dataset_path
from bayes_tail.jobs.applications import APPLICATIONS
from bayes_tail.report.document import Headline, Plot, Table
from bayes_tail.report.sections import dependence, total
from bayes_tail.study.results.stored import typed
from tests.outside import outside_file, reference

PROJECT = Path(__file__).parents[2]
ODD_NAME = "<b>$spread$"


def yearly(name, column, **keys):
    data = {"file": str(dataset_path(name)), "column": column, "date": "year"}
    return {"data": data, "model": "normal", "simulations": 0, **keys}


def study(**tables):
    risks = {
        "equity": yearly("us_equity_annual", "total_return", values="returns", exposure=100),
        ODD_NAME: yearly("moodys_spread_annual", "widening", exposure=2500),
    }
    return {"engine": "fast", "draws": 2000, "risks": risks, **tables}


def template(path, monkeypatch):
    monkeypatch.chdir((PROJECT / path).parent)
    source = tomllib.loads((PROJECT / path).read_text(encoding="utf-8"))
    for keys in source.get("risks", {}).values():
        keys["simulations"] = 0
    return source | {"engine": "fast", "draws": 3000}


def total_blocks(results):
    found = typed(results)
    sections = [*total.total_sections(found), *dependence.dependence_sections(found)]
    return checked_blocks(total.total_summary(found), sections)


def application_blocks(key, results):
    application = APPLICATIONS[key]()
    found = application.result_type.from_dict(results[key]), typed(results)
    return checked_blocks(application.summary(*found), application.sections(*found))


def checked_blocks(summary, sections):
    blocks = [*summary, *(block for section in sections for block in section.blocks)]
    assert {Headline, Plot, Table} <= set(map(type, blocks))
    for table in (block for block in blocks if isinstance(block, Table)):
        assert {len(row) for row in table.rows} == {len(table.columns)}
    return blocks


def test_a_fitted_copula_and_its_total_reach_the_results_the_files_and_the_report(tmp_path):
    tables = {
        "dependence": {"copula": "gumbel"},
        "total": {"scenarios": 50_000, "export": "s.csv", "export_scenarios": 7},
    }
    bt.run(study(**tables), tmp_path)
    results = json.loads((tmp_path / "results.json").read_text(encoding="utf-8"))
    whole, joined = results["total"], results["dependence"]
    own = [risk["statements"]["A10"]["capital"] for risk in results["risks"].values()]
    assert whole["undiversified"] == pytest.approx(sum(own))
    assert max(own) < whole["capital"] < sum(own)
    assert whole["credible"]["lower"] < whole["capital"] < whole["credible"]["upper"]
    assert sum(whole["allocation"].values()) == pytest.approx(whole["capital"])
    assert (whole["basis"], joined["copula"], joined["n"]) == ("annual-total", "gumbel", 91)
    assert joined["posterior"]["theta"]["median"] == pytest.approx(joined["mle"]["parameters"]["theta"], rel=0.05)
    fits = {row["copula"]: row for row in joined["candidates"]}
    assert fits["gumbel"]["loglik"] == pytest.approx(joined["mle"]["loglik"])
    assert fits["clayton"]["p_value"] < 0.05 < fits["gumbel"]["p_value"]
    assert "theta" in bt.load(tmp_path).datatree("dependence")["posterior"]
    assert pd.read_csv(tmp_path / "s.csv").shape == (7, 4)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert ODD_NAME not in page
    assert "fitted to ranks alone" in page


def test_daily_returns_are_joined_as_losses_and_called_daily(monkeypatch):
    monkeypatch.setattr("bayes_tail.portfolio.summaries._REPLICATES", 3)

    def share(name):
        data = {"file": str(outside_file(f"{name}.csv")), "column": "log_return", "date": "date"}
        return {"data": data, "values": "log-returns", "model": "normal", "simulations": 0}

    risks = {name: share(name) for name in ("bmw", "siemens")}
    results = bt.run(study(risks=risks, dependence={"copula": "t"}, total={"scenarios": 20_000}))
    known, fits = (
        reference("bmw")["copula"]["fits"],
        {row["copula"]: row for row in results["dependence"]["candidates"]},
    )
    assert results["dependence"]["mle"]["parameters"] == pytest.approx(
        {x: known["t"][x] for x in ("rho", "df")}, rel=1e-3
    )
    assert fits["gumbel"]["loglik"] == pytest.approx(known["survival_gumbel"]["loglik"], abs=1e-3)
    assert "basis: one day" in total.total_summary(typed(results))[0].label
    assert {"total-not-annual", "tied-ranks"} <= {warning["code"] for warning in results["warnings"]}


@pytest.mark.parametrize(
    "dependence",
    [
        {"copula": "independence"},
        {"copula": "student-t", "correlation": 1, "df": 4},
        {"copula": "frank", "theta": -3},
        {"copula": "gaussian", "correlation": -1},
    ],
)
def test_fixed_copulas_run_at_their_extremes(dependence):
    results = bt.run(study(dependence=dependence, total={"scenarios": 20_000}))
    rows = {row["method"]: row["capital"] for row in results["total"]["comparisons"]}
    side = np.sign(dependence.get("correlation", dependence.get("theta", 0)))
    assert np.sign(rows["total"] - rows["independence"]) == side
    assert results["dependence"]["mle"] is None
    total_blocks(results)


def test_several_risks_need_no_dependence_and_then_have_no_total():
    assert not {"total", "dependence"} & set(bt.run(study()))


def test_one_risk_can_be_shown_gross_and_net():
    source = study(
        total={
            "scenarios": 20_000,
            "covers": [{"name": "Put", "kind": "put", "risk": "equity", "strike": 0.9, "cost": 2}],
        }
    )
    del source["risks"][ODD_NAME]
    results = bt.run(source)
    assert bt.run(source)["total"] == results["total"]
    assert results["total"]["net"]["capital"] == pytest.approx(12)
    total_blocks(results)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"total": {}}, r"Add a \[dependence\] table"),
        ({"dependence": {"copula": "gumbel", "laag": {}}}, "dependence.*Did you mean 'lag'"),
        ({"dependence": {"copula": "gumbel", "risks": ["equity", "equty"]}}, "no risk 'equty'"),
        ({"dependence": {"copula": "gumbel", "lag": {"equity": 200}}}, "dependence.*do not overlap"),
        ({"dependence": {"copula": "frank"}, "total": {"export": "../s.csv"}}, "total.export.*plain file name"),
        ({"dependence": {"copula": "frank"}, "total": {"scenarios": 2000}}, "at least 10,000"),
        (
            {"dependence": {"copula": "frank"}, "total": {"crisis_correlation": [[1, 0.5]]}},
            "crisis_correlation.*2 rows",
        ),
        ({"dependence": {"copula": "frank"}, "total": {"covers": [{"name": "x"}]}}, r"total.covers\[1\].kind"),
        ({"contagion": {"risk": ODD_NAME}}, "returns or prices"),
    ],
)
def test_bad_tables_are_refused(tables, cause):
    with pytest.raises(bt.InputError, match=cause):
        bt.run(study(**tables))


def test_the_command_refuses_risks_on_different_bases(tmp_path, capsys):
    lines = [
        f"[risks.equity]\ndata = '{dataset_path('us_equity_monthly')}'\nvalues = 'returns'\nmodel = 'normal'",
        f"[risks.tornado]\ndata = '{dataset_path('tornado_deaths')}'\nmodel = 'gev'",
        "[dependence]\ncopula = 'independence'",
    ]
    (tmp_path / "study.toml").write_text("\n".join(lines), encoding="utf-8")
    with pytest.raises(SystemExit) as stop:
        main(["run", str(tmp_path / "study.toml"), "--engine", "fast"])
    assert stop.value.code == 2
    assert "equity is one month; tornado is the worst of a year" in capsys.readouterr().err


def test_the_insurer(monkeypatch):
    source = template("examples/insurer/study.toml", monkeypatch)
    source["total"]["scenarios"] = 100_000
    source["risks"]["equity"]["robustness"] = ["laplace", "normal"]
    results = bt.run(source)
    whole = results["total"]
    own = {name: risk["statements"][risk["headline"]]["capital"] for name, risk in results["risks"].items()}
    assert whole["standalone"] == pytest.approx(own)
    rows = {row["method"]: row["capital"] for row in whole["comparisons"]}
    assert rows["independence"] < whole["capital"] < rows["crisis-correlations"] < rows["sum"] < rows["worst-case"]
    assert whole["net"]["without_failures"] < whole["net"]["capital"] < whole["capital"]
    assert whole["capital"] - sum(cover["capital_saved"] for cover in whole["net"]["covers"]) == pytest.approx(
        whole["net"]["capital"]
    )
    assert all(step["present"] for step in whole["uncertainty"].values())
    total_blocks(results)


def test_the_lapse_study_reads_its_file_and_names_a_blank(monkeypatch, tmp_path):
    source = template("models/behaviour.toml", monkeypatch)
    source["behaviour"]["thresholds"] = [85, 99.5]
    results = bt.run(source)
    assert results["behaviour"]["posterior"]["b"]["lower"] > results["behaviour"]["naive"]["b"]
    application_blocks("behaviour", results)
    (tmp_path / "gap.csv").write_text("in_the_moneyness,lapse_rate\n0.1,0.05\n0.2,\n", encoding="utf-8")
    source["behaviour"]["data"] = str(tmp_path / "gap.csv")
    with pytest.raises(bt.InputError, match="gap.csv.*row 3.*blank"):
        bt.run(source)


def test_the_structured_model_and_contagion_run_from_a_study(monkeypatch):
    source = template("models/contagion.toml", monkeypatch)
    source["structured"] = template("models/structured.toml", monkeypatch)["structured"] | {"scenarios": 20_000}
    results = bt.run(source)
    found = results["contagion"]
    assert found["first_failure"] == pytest.approx(45 / 120)
    assert found["chances"]["first_failure"] == pytest.approx(
        results.posteriors["equity"].exceedance_probability(-0.375)
    )
    assert results["structured"]["capital"] < results["structured"]["undiversified"]
    application_blocks("contagion", results)
    application_blocks("structured", results)
