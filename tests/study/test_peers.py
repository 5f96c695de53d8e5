"""Peers and drift, from a study to its stored results and its report."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_tail as bt
from bayes_tail.capital.backtest import panel
from bayes_tail.cli.main import main
from bayes_tail.data.datasets import dataset_path
from bayes_tail.data.panels import as_panel_table
from bayes_tail.jobs.reporting import document
from bayes_tail.report.document import Notes, Table, Text
from tests.printed.reading import figures_in
from tests.printed.samples import without_pictures

RATIOS = [0.61, 0.72, 0.55, 0.68, 0.81, 0.59, 0.66, 0.74, 0.52, 0.70]
LINES = str(dataset_path("us_insurer_lines"))
QUICK = {"simulations": 0}


def study(**keys):
    return {"risks": {"motor": {"data": RATIOS, "model": "lognormal", "peers": "loss-ratios", **QUICK, **keys}}}


def run(source, out=None):
    return without_pictures(lambda: bt.run(source, out, engine="fast", workers=1, progress=False))


def codes(risk):
    return {warning["code"] for warning in risk["warnings"]}


def blocks(results, title, kind):
    report = without_pictures(lambda: document(results.content))
    (section,) = [each for each in report.sections if each.title == title]
    return [block for block in section.blocks if isinstance(block, kind)]


def simulated_panel(years=12):
    names = ["=1+1", "007", "NA", "Total", "a, b", 'say "x"', "é"]
    rng = np.random.default_rng(3)
    values = 0.7 * np.exp(rng.normal(size=(len(names), years)) * rng.uniform(0.1, 0.3, (len(names), 1)))
    table = {"series": np.repeat(names, years), "year": np.tile(2000 + np.arange(years), len(names))}
    return pd.DataFrame(table | {"value": values.ravel(), "premium": rng.uniform(1, 50, values.size)})


@pytest.fixture(scope="module")
def with_class():
    judgement = {"topic": "drift", "owner": "Chief actuary (illustrative)", "reason": "Markets move in cycles."}
    return run(study(sensitivity=True, exposure=100) | {"judgements": [judgement]})


def test_the_steps_add_up_and_drift_is_the_difference_from_a_fit_without_it(with_class):
    risk = with_class["risks"]["motor"]
    steps, capital = risk["uncertainty"]["bayesian"], risk["statements"]["A10"]["capital"]
    assert steps["best_fit"] + steps["parameter"] + steps["drift"] == pytest.approx(capital)
    changes = {each["topic"]: each for each in risk["sensitivity"]["changes"]}
    assert steps["drift"] > 3 * changes["drift"]["mc_error"]
    assert changes["drift"]["change"] == pytest.approx(-steps["drift"], abs=4 * changes["drift"]["mc_error"])
    assert risk["drift"]["capital"] - risk["drift"]["capital_without"] == pytest.approx(steps["drift"])
    alone = 100 * bt.sample(bt.risk("lognormal", RATIOS), engine="fast").quantile(0.995)
    assert changes["peers"]["capital"] == pytest.approx(alone, abs=5 * changes["peers"]["mc_error"])


def test_the_register_has_peers_and_drift(with_class):
    rows = {row["topic"]: row for row in with_class["judgements"]}
    assert "loss-ratios" in rows["peers"]["choice"]
    assert "learnt from the peers" in rows["priors"]["choice"]
    assert (rows["drift"]["owner"], rows["peers"]["owner"]) == ("Chief actuary (illustrative)", None)
    assert rows["drift"]["effect"]["change"] < 0


def test_the_board_sees_the_real_rate_and_the_validator_the_credit(with_class):
    risk = with_class["risks"]["motor"]
    scores = risk["peers"]["track_record"]["scores"]
    own, alone = (next(x for x in scores if (x["method"], x["level"]) == (m, 0.995)) for m in ("peers", "alone"))
    assert [risk["real_rate"][key] for key in ("rate", "rate_se")] == [own["rate"], own["rate_se"]]
    for title in ("For the board", "Summary"):
        (text,) = [each.text for each in blocks(with_class, title, Text) if each.text.startswith("Track record")]
        shown = figures_in(text)
        expected = {-5: own["forecasts"], -4: own["rate"], -3: own["rate_se"], -2: 0.005, -1: alone["rate"]}
        assert all(shown[place].shows(value) for place, value in expected.items())
    assert any(risk["peers"]["credit"] in each.text for each in blocks(with_class, "motor", Text))
    assert any("Added by change over time" in each.columns for each in blocks(with_class, "motor", Table))


def test_the_real_rate_is_that_of_the_method_in_use_and_says_what_it_leaves_out():
    risk = run(study(drift=False, robustness=["lognormal", "pareto"]))["risks"]["motor"]
    assert "drift" not in risk
    assert risk["real_rate"]["method"] == "peers without drift"
    assert "does not test the other models of the set" in risk["real_rate"]["text"]
    assert {"members-without-peers", "track-record-failed"} <= codes(risk)


def test_the_real_rate_claims_nothing_for_a_shorter_history_or_for_change_in_claims():
    def words(**keys):
        return run({"risks": {"own": keys | QUICK}})["risks"]["own"]["real_rate"]["text"]

    assert "does not test a history as short" in words(data=list(RATIOS[:5]), model="lognormal", peers="loss-ratios")
    claims = stats.pareto.rvs(1.5, size=60, random_state=1).tolist()
    assert words(data=claims, model="gpd", threshold=1, peers="large-claims").endswith(
        "does not test change from one year to the next."
    )


def test_a_headline_that_uses_no_peers_has_no_real_rate():
    risk = run(study(statement="A1"))["risks"]["motor"]
    assert "real_rate" not in risk
    assert "peers-unused" in codes(risk)


def test_a_series_unlike_its_peers_is_a_red_flag():
    results = run(study(data=[0.7 + 0.0003 * step for step in (0, 3, 1, 5, 2, 8, 4, 9, 6, 7)]))
    assert results["risks"]["motor"]["peers"]["is_unlike"]
    assert any("unlike the others" in flag for each in blocks(results, "For the board", Notes) for flag in each.items)


def test_a_judged_drift_needs_no_peers():
    results = run(study(peers=None, drift={"level_sd": 0.5}))
    risk = results["risks"]["motor"]
    assert (risk["drift"]["source"], "peers" in risk, "real_rate" in risk) == ("judgement", False, False)
    (moves,) = [each for each in blocks(results, "motor", Table) if each.columns[0] == "Move"]
    assert [(row[0], *row[2:]) for row in moves.rows] == [("Level", "0.00", "0.50")]


def test_a_track_record_needs_peers():
    with pytest.raises(bt.InputError, match="has none"):
        run(study(peers=None, track_record=True))


def test_a_panel_too_short_for_a_track_record_still_gives_a_figure():
    risk = run(study(peers=simulated_panel(years=5)))["risks"]["motor"]
    assert "no-track-record" in codes(risk)
    assert risk["peers"]["fit"]["series"] == 7


def test_a_track_record_is_made_once_and_can_be_switched_off(tmp_path, monkeypatch):
    source = study(peers=simulated_panel(years=8))
    first = run(source, tmp_path)["risks"]["motor"]
    assert "too little evidence" in first["real_rate"]["text"]
    monkeypatch.setattr(panel, "track_record", lambda *_: pytest.fail("the panel was backtested"))
    assert run(source, tmp_path)["risks"]["motor"]["real_rate"] == first["real_rate"]
    without = run(study(peers=simulated_panel(years=8), track_record=False))["risks"]["motor"]
    assert "real_rate" not in without
    assert without["statements"] == first["statements"]


def test_a_panel_is_read_back_from_its_file_exactly(tmp_path):
    table = as_panel_table(simulated_panel(), "series", "year", "value", "premium")
    text, keys = table.as_file()
    (tmp_path / "peers.csv").write_bytes(text.encode())
    assert as_panel_table({"file": tmp_path / "peers.csv", **keys}, "series", "year", "value").digest == table.digest


def test_fitted_peers_are_kept_so_that_a_run_is_reproduced_and_compared(tmp_path):
    table = simulated_panel()
    table.loc[5, "value"] = np.nan
    peers = bt.fit_peers(table, "lognormal", size="premium", same_unit=True, seed=7)
    new = run(study(peers=peers, size=10, drift=bt.Drift(level_sd=0.6), track_record=False), tmp_path / "new")
    assert new["provenance"]["reproducible"]
    assert bt.reproduce(tmp_path / "new", workers=1).differences == ()
    old = run(study(peers=None), tmp_path / "old")
    change = bt.compare(tmp_path / "old", tmp_path / "new", workers=1)
    assert list(change["changed_keys"]) == ["judgements"]
    assert set(change["changed_keys"]["judgements"]) == {f"risks.motor.{key}" for key in ("peers", "size", "drift")}
    before, after = (each["risks"]["motor"]["statements"]["A10"] for each in (old, new))
    moved = change["risks"]["motor"]["steps"]["judgements"]
    assert moved == pytest.approx(after["capital"] - before["capital"], abs=8 * after["capital_mc_error"])


def test_lines_of_business_are_each_others_peers_and_the_total_says_where_drift_is():
    risks = {
        name: {
            "data": {"file": LINES, "column": "loss_ratio", "date": "year", "where": {"line": line}},
            "peers": {"file": LINES, "series": "line", "column": "loss_ratio"},
            "model": "lognormal",
            "track_record": False,
            **QUICK,
        }
        for name, line in {"commercial auto": "commercial auto", "liability": "other liability"}.items()
    }
    results = run({"risks": risks, "dependence": {"copula": "gaussian"}, "total": {"scenarios": 20_000}})
    fits = [risk["peers"]["fit"] for risk in results["risks"].values()]
    assert [(fit["left_out"], fit["series"]) for fit in fits] == [("commercial auto", 4), ("other liability", 4)]
    assert any("(drift) in commercial auto and liability" in x.text for x in blocks(results, "Total capital", Text))


def test_returns_whose_gains_would_overflow_can_be_added_up():
    heavy = {"data": [0.1, -0.2, 0.3, 0.05], "values": "returns", "model": "student-t", "exposure": 100, **QUICK}
    heavy["prior"] = {"df": 1.5, "loc": 0.05, "scale": 0.02}
    results = run({"risks": {"equity": heavy}, "total": {"scenarios": 20_000}})
    exact = -100 * np.expm1(stats.t.ppf(0.005, 1.5, 0.05, 0.02))
    assert results["total"]["capital"] == pytest.approx(exact, abs=4 * results["total"]["mc_error"])


def test_the_fit_command_takes_a_file_of_peers(capsys, tmp_path):
    simulated_panel().to_csv(tmp_path / "peers.csv", index=False)
    pd.DataFrame({"ratio": RATIOS}).to_csv(tmp_path / "own.csv", index=False)
    keys = ["--set", f"peers.file={tmp_path / 'peers.csv'}", "--set", "track_record=false"]
    command = ["fit", str(tmp_path / "own.csv"), "--model", "lognormal", "--engine", "fast", "--json", *keys]
    with pytest.raises(SystemExit):  # one series is named Total
        main(command)
    assert "--set peers.totals=false" in capsys.readouterr().err
    with pytest.raises(SystemExit) as stopped:
        main([*command, "--set", "peers.totals=false"])
    assert stopped.value.code == 0
    assert json.loads(capsys.readouterr().out)["risks"]["own"]["peers"]["fit"]["observations"] == 84
