import json
import pickle
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_tail as bt
from bayes_tail.cli.main import main
from bayes_tail.data.datasets import dataset_path
from bayes_tail.explore.findings import DiagnosisResult
from bayes_tail.jobs.diagnosing import Diagnosis, diagnose
from bayes_tail.jobs.reading import parse_study, read_study
from tests.outside import outside_file, reference

SAMPLE = Path(__file__).with_name("diagnosis_format_1.json")


def verdicts(found):
    return [found[key]["verdict"] for key in ("tail", "start", "clustering", "trend")]


def codes(found):
    return [warning["code"] for warning in found["warnings"]]


def risk_keys(found):
    return next(iter(tomllib.loads(found["study"]["text"])["risks"].values()))


def claims(yearly_counts, seed=1, inflation=0.0):
    rng = np.random.default_rng(seed)
    years = np.repeat(np.arange(len(yearly_counts)), yearly_counts)
    dates = (years + 30).astype("datetime64[Y]").astype("datetime64[D]") + rng.integers(365, size=len(years))
    return pd.Series((1 + rng.pareto(2, len(years))) * (1 + inflation) ** years, dates, name="paid").sort_index()


def command(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code, capsys.readouterr()


def test_the_published_sp500_figures():
    found, check = diagnose(outside_file("sp500.csv")), reference("sp500")["published_check"]
    computed, tail = {key: each["computed"] for key, each in check["comparison"].items()}, found["tail"]
    assert (found["values"], found["n"], verdicts(found)[:3]) == ("prices", 16286, ["heavy", "found", "clusters"])
    assert tail["annual_worst"]["estimate"] == pytest.approx(computed["gev_shape"], abs=1e-4)
    for row, answer in zip(tail["shares"], check["tails"].values(), strict=False):
        assert (row["count"], row["threshold"]) == pytest.approx((answer["n_exceed"], answer["threshold"]))
        assert (row["gpd"], row["hill"]) == pytest.approx((answer["gpd_shape"], answer["hill"]), abs=1e-4)
    assert tail["power_laws"][1]["ordinary"]["index"] == pytest.approx(computed["power_law_ols"], rel=1e-8)
    daily = next(row for row in found["risk_measures"] if (row["step"], row["level"]) == ("daily", 0.99))
    # The outside VaR interpolates between two neighbouring losses; ours is the greater of them.
    assert (-daily["var"], -daily["cte"]) == pytest.approx((computed["var99"], computed["cte99"]), abs=5e-5)
    assert {row["step"] for row in found["risk_measures"]} == {"daily", "weekly", "monthly"}
    assert (found["study"]["model"], risk_keys(found)["basis"]) == ("garch", "annual-total")


@pytest.mark.parametrize(
    ("name", "model"),
    [("danish", "gpd"), ("rain", "gpd"), ("damage", "gpd"), ("earthquakes", "poisson-hmm"), ("portpirie", "gev")],
)
def test_real_files_get_a_study_that_parses(name, model):
    found = diagnose(outside_file(f"{name}.csv"))
    study = parse_study(tomllib.loads(found["study"]["text"]), Path())
    assert [plan.risk.model for plan in study.risks.values()] == [model]
    assert "passed over" not in found["study"]["reason"]


def test_normal_noise_shows_nothing():
    found = diagnose(np.random.default_rng(1).normal(10, 1, 5000))
    assert verdicts(found) == ["light", "found", "none", "none"]


def test_the_start_of_a_spliced_tail_is_found():
    rng = np.random.default_rng(2)
    found = diagnose(rng.permutation(np.append(rng.uniform(0, 20, 9500), 20 + 8 * rng.pareto(2.5, 500))))
    assert 19 < found["start"]["chosen"]["value"] < 24
    assert found["tail"]["shape"]["lower"] < 0.4 < found["tail"]["shape"]["upper"]


def test_claims_get_an_annual_total_with_the_frequency_that_they_show():
    steady, rough = diagnose(claims([60, 55, 66, 58] * 3)), diagnose(claims([20, 90, 130, 30, 70, 25] * 2))
    assert (steady["rows_are"], steady["clustering"]["verdict"]) == ("events", "none")
    assert (risk_keys(steady)["basis"], risk_keys(steady)["frequency"]) == ("annual-total", "poisson")
    assert (rough["clustering"]["verdict"], risk_keys(rough)["frequency"]) == ("counts", "negative-binomial")


def test_inflation_and_growth_are_trends():
    def drifting(found):
        return {measure["of"] for measure in found["trend"]["measures"] if measure["found"]}

    assert drifting(diagnose(claims([100] * 15, inflation=0.1))) == {"median", "bad"}
    assert drifting(diagnose(claims(np.arange(50, 200, 10)))) == {"count"}
    assert drifting(diagnose(claims([500, 800, 1100, 1400]))) == {"count"}


def test_claims_listed_by_size_within_a_year_do_not_cluster():
    data = claims([50] * 12)
    table = pd.DataFrame({"year": data.index.to_period("Y").to_timestamp(), "paid": data.to_numpy()})
    assert diagnose(table.sort_values(["year", "paid"]).set_index("year")["paid"])["clustering"]["verdict"] == "none"


def test_clustered_readings_are_declustered():
    rain = pd.Series(np.random.default_rng(3).exponential(size=7305), pd.date_range("1990-01-01", periods=7305))
    keys = risk_keys(diagnose(rain + 0.9 * rain.shift(1, fill_value=0) + 0.9 * rain.shift(2, fill_value=0)))
    assert (keys["basis"], keys["decluster"]["run"] >= 1) == ("annual-maximum", True)


def test_what_would_mislead_is_flagged():
    rng = np.random.default_rng(4)
    assert "piled-at-worst" in codes(diagnose(np.minimum(rng.pareto(1.5, 1000), 10)))
    assert "levels" in codes(diagnose(100 + rng.normal(size=500).cumsum()))
    assert "negative-losses" in codes(diagnose(rng.normal(size=100)))
    assert verdicts(diagnose(np.sort(rng.pareto(2, 200))))[2:] == ["unknown", "unknown"]


def test_a_short_history_is_never_called_light():
    for seed in range(15):
        assert diagnose(np.random.default_rng(seed).random(20))["tail"]["verdict"] != "light"


def test_the_name_suggests_the_values_but_never_overrules():
    returns = pd.Series(np.random.default_rng(5).normal(0.05, 0.1, 50), name="Total return")
    assert (diagnose(returns)["values"], diagnose(returns, values="gains")["values"]) == ("returns", "gains")
    assert "values-guessed" in codes(diagnose(returns))
    assert diagnose(returns.abs().rename("price of repair"))["values"] == "losses"


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(8, 150), st.sampled_from([0, 1, 6]), st.sampled_from([0.0, 0.9]), st.sampled_from(["", "D", "YS"]))
def test_awkward_histories_give_strict_json_and_a_study(count, places, zeros, step):
    rng = np.random.default_rng(count)
    losses = np.append([3.0, 5.0], (rng.pareto(2, count) * (rng.random(count) > zeros)).round(places))
    found = diagnose(pd.Series(losses, pd.date_range("1850", periods=len(losses), freq=step) if step else None))
    assert json.loads(found.to_json())["n"] == count + 2
    assert risk_keys(found)["model"] == found["study"]["model"]


def test_years_that_are_mostly_free_of_loss_get_a_threshold_of_zero():
    losses = np.zeros(40)
    losses[[3, 9, 17, 22, 31, 38]] = 4, 19, 2, 7, 55, 11
    keys = risk_keys(diagnose(pd.Series(losses, pd.date_range("1980", periods=40, freq="YS"))))
    assert (keys["model"], keys["threshold"], keys["basis"]) == ("gpd", 0, "annual-maximum")


def test_the_unit_changes_no_verdict():
    data = claims([60] * 10)
    small, large = diagnose(data), diagnose(data * 1e6)
    assert verdicts(small) == verdicts(large)
    assert large["start"]["chosen"]["value"] == pytest.approx(1e6 * small["start"]["chosen"]["value"])


def test_the_command_writes_a_study_that_runs_and_overwrites_nothing(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder, file = Path("tornado_deaths-diagnosis"), dataset_path("tornado_deaths")
    code, printed = command(capsys, "diagnose", file)
    assert (code, "Is the tail heavy?" in printed.out) == (0, True)
    assert bt.run(folder / "study.toml", engine="fast")["risks"]["deaths"]["basis"] == "annual-maximum"
    assert json.loads(command(capsys, "diagnose", file, "--json")[1].out)["files"]["study"] == str(
        folder / "study.toml"
    )
    (folder / "study.toml").write_text("mine")
    again = json.loads(command(capsys, "diagnose", file, "--json")[1].out)
    assert (folder / "study.toml").read_text() == "mine"
    assert Path(again["files"]["study"]).read_text() == again["study"]["text"]
    assert {path.name for path in folder.iterdir()} == {
        "diagnosis.html",
        "diagnosis-2.html",
        "study.toml",
        "study-2.toml",
    }


def test_data_from_python_are_copied_and_a_name_stays_text(tmp_path):
    name = '<script>"a" \\ # $x$\nlevel = 0.6'
    data = pd.Series(
        np.random.default_rng(6).normal(5, 20, 40), pd.date_range("1980", periods=40, freq="YS"), name=name
    )
    data.iloc[7] = np.nan
    found = diagnose(data, tmp_path, values="returns", percent=True)
    study = read_study(found["files"]["study"])
    assert study.settings.level == 0.995
    assert study.risks[name].risk.data.with_blanks() == pytest.approx(data.to_numpy() / 100, nan_ok=True)
    assert "<script>" not in Path(found["files"]["page"]).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("loss\n1\n2\n4\n", [], "too few"),
        ("loss\n" + "3\n" * 20, [], "constant"),
        ("a,b\n1,2\n", [], "which column"),
        ("loss\n" + "3\n4\n" * 9, ["--values", "price"], "prices"),
        ("loss\n" + "3\n4\n" * 9, ["--data", "out=x"], "unknown key"),
        ("loss\n" + "3\n4\n" * 9, ["--out", "x.csv"], "cannot write"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(text, options, message, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("x.csv").write_text(text)
    code, printed = command(capsys, "diagnose", "x.csv", *options)
    assert (code, printed.out, [path.name for path in tmp_path.iterdir()]) == (2, "", ["x.csv"])
    assert message in printed.err
    assert "x.csv" in printed.err or options


def test_the_stored_format_is_still_written_and_drawn():
    stored, found = json.loads(SAMPLE.read_text()), diagnose(dataset_path("tornado_deaths"))
    assert stored.keys() <= found.keys()
    assert all(stored[key].keys() <= found[key].keys() for key in stored if isinstance(stored[key], dict))
    assert DiagnosisResult.from_dict(stored).to_dict() == stored
    assert pickle.loads(pickle.dumps(found)).content == found.content
    assert Diagnosis(stored).to_html().count("<img") == 6


def test_a_notebook_shows_the_verdicts_and_plots_without_a_frame(tmp_path):
    found = bt.diagnose({"file": bt.init("tornado", tmp_path).with_name("tornado_deaths.csv"), "column": "deaths"})
    shown = found._repr_html_()
    assert found["tail"]["answer"] in shown
    assert shown.count("<img") == found.to_html().count("<img") > 0
