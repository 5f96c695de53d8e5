import json
import re
import shutil

import numpy as np
import pytest
from scipy import stats

import bayes_tail as bt
from bayes_tail.jobs.reporting import document
from bayes_tail.report.document import Headline, Notes
from bayes_tail.study import fitting
from tests.samples import CAPITAL_TEAM, TORNADO, quick_results, simulated_returns

CLAIMS = np.round(np.random.default_rng(5).normal(100, 15, 20), 2)
STUDY = """
title = "Year-end"
engine = "fast"
unit = "m"

[risks.claims]
data = { file = "data/claims.csv", column = "loss" }
model = "normal"
exposure = 2
simulations = 0
sensitivity = true

[risks.storms]
data = { file = "data/storms.csv", column = "loss" }
model = "normal"
robustness = ["normal", "laplace"]
simulations = 0

[[judgements]]
topic = "family"
owner = "Chief actuary (illustrative)"
reason = "Sums of many small claims"

[[out_of_scope]]
name = "Cyber"
reason = "No data"
"""
TOTAL = '\n[dependence]\ncopula = "independence"\n[total]\nscenarios = 100_000\n'


def bound(data):
    return np.mean(data) + stats.t.ppf(0.995, len(data) - 1) * np.std(data, ddof=1) * np.sqrt(1 + 1 / len(data))


def write_study(folder, text=STUDY, claims=CLAIMS):
    (folder / "data").mkdir(parents=True, exist_ok=True)
    for name, values in (("claims", claims), ("storms", TORNADO[:20])):
        rows = "".join(f"{2000 + year},{value}\n" for year, value in enumerate(values))
        (folder / "data" / f"{name}.csv").write_text(f"year,loss\n{rows}")
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    results = bt.run(write_study(folder / "study", STUDY + TOTAL), folder / "out", workers=1)
    shutil.rmtree(folder / "study")
    return results


@pytest.fixture
def stored(first_run, tmp_path):
    return shutil.copytree(first_run.folder, tmp_path / "out")


def edit_results(folder, change):
    content = json.loads((folder / "results.json").read_text())
    change(content)
    (folder / "results.json").write_text(json.dumps(content))


def test_sensitivities_match_the_closed_form(first_run):
    changes = {each["topic"]: each for each in first_run["risks"]["claims"]["sensitivity"]["changes"]}
    for topic, data in (("window", CLAIMS[10:]), ("largest-observation", np.sort(CLAIMS)[:-1])):
        assert changes[topic]["capital"] == pytest.approx(2 * bound(data), abs=4 * changes[topic]["mc_error"])


@pytest.mark.parametrize(
    ("risk", "topics"),
    [
        (bt.risk("gpd", stats.genpareto.rvs(0.2, size=300, random_state=0), threshold=1.5), {"threshold", "priors"}),
        (
            bt.risk("normal", 100 * np.cumprod(1 + simulated_returns()), values="prices", experts=[CAPITAL_TEAM]),
            {"priors"},
        ),
    ],
)
def test_every_judgement_is_tried(risk, topics):
    found = quick_results(risk, sensitivity=True)["sensitivity"]
    assert {each["topic"] for each in found["changes"]} == {
        "framework",
        "family",
        "window",
        "largest-observation",
        *topics,
    }
    assert next(each for each in found["changes"] if each["topic"] == "largest-observation")["change"] < 0


def test_the_register_joins_owners_to_effects(first_run):
    rows = {(row["risk"], row["topic"]): row for row in first_run["judgements"]}
    assert rows["claims", "family"]["owner"] == rows["storms", "family"]["owner"] == "Chief actuary (illustrative)"
    assert rows["claims", "window"]["owner"] is None
    assert rows["claims", "window"]["effect"]["change"] == pytest.approx(
        2 * (bound(CLAIMS[10:]) - bound(CLAIMS)), abs=1
    )
    shares = [abs(each["share"]) for each in first_run["movers"]]
    assert len(shares) == 3
    assert shares == sorted(shares, reverse=True)


def test_page_one_has_no_symbols(first_run):
    board = document(first_run.content).sections[0]
    (headline,) = (block for block in board.blocks if isinstance(block, Headline))
    sentences = [item for block in board.blocks if isinstance(block, Notes) for item in block.items]
    assert board.title == "For the board"
    assert float(headline.figure.removesuffix(" m")) == pytest.approx(first_run["total"]["capital"], rel=0.005)
    assert not re.search(r"[%±=<>_]|\b[AR]\d", " ".join([headline.claim, headline.footnote, *sentences]))
    assert len(sentences) >= 4


def test_an_override_keeps_the_modelled_figure_and_gives_its_return_period(tmp_path):
    capital = 2 * (CLAIMS.mean() + stats.t.ppf(0.98, 19) * CLAIMS.std(ddof=1) * np.sqrt(1.05))
    judgement = {"topic": "override", "risk": "claims", "capital": capital, "owner": "Board", "reason": "Run-off"}
    claims = {"model": "normal", "data": CLAIMS, "exposure": 2, "observations_per_year": 1, "simulations": 0}
    results = bt.run({"risks": {"claims": claims}, "judgements": [judgement]}, tmp_path, engine="fast")
    (override,) = results["overrides"]
    assert override["return_period"] == pytest.approx(50, rel=0.02)
    assert override["modelled"] == results["risks"]["claims"]["statements"]["A10"]["capital"]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(part in page for part in ("set by judgement", "Run-off", "once in 50 years", "The modelled figure is"))


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ('topic = "override"\nrisk = "claims"\ncapital = 3\nowner = "Board"\nreason = " "', r"judgements\[2\].reason"),
        ('topic = "override"\nrisk = "claims"\nowner = "Board"\nreason = "Why"', "needs both"),
        ('topic = "override"\ncapital = 3\nowner = "Board"\nreason = "Why"', "no total"),
        ('topic = "priors"\nrisk = "claim"\nowner = "Board"\nreason = "Why"', "Did you mean 'claims'"),
        ('topic = "family"\nowner = "Board"\nreason = "Why"', "same topic"),
    ],
)
def test_a_bad_judgement_is_refused(tmp_path, extra, message):
    with pytest.raises(bt.InputError, match=message):
        bt.run(write_study(tmp_path, f"{STUDY}\n[[judgements]]\n{extra}"))


def test_a_run_reproduces_from_its_folder_alone(stored):
    found = bt.reproduce(stored, workers=1)
    assert (found.differences, found.exact) == ((), True)
    assert found.compared > 1000


def test_a_changed_figure_and_changed_data_are_named(stored):
    edit_results(stored, lambda content: content["total"].update(capital=content["total"]["capital"] * 1.000001))
    assert [each.place for each in bt.reproduce(stored, workers=1).differences] == ["total.capital"]
    (stored / "inputs" / "claims.csv").write_text("year,loss\n")
    assert "inputs/claims.csv" in bt.reproduce(stored, workers=1).differences[0].place


def test_on_other_software_figures_agree_within_monte_carlo_error(stored):
    def elsewhere(content):
        content["provenance"]["versions"]["numpy"] = "1.0"
        content["risks"]["storms"]["statements"]["R10"]["capital"] *= 1.05

    edit_results(stored, elsewhere)
    study = stored / "inputs" / "study.toml"
    study.write_text(study.read_text().replace("seed = 1", "seed = 2"))
    found = bt.reproduce(stored, workers=1)
    assert (found.exact, list(found.changed_software)) == (False, ["numpy"])
    assert [each.place for each in found.differences] == ["risks.storms.statements.R10.capital"]


def test_a_risk_made_in_python_is_stored_and_reproduces(tmp_path):
    annual = bt.dataset("us_equity_annual")
    series = annual["total_return"].set_axis(annual["year"].astype(str).astype("datetime64[s]"))
    risk = bt.risk(
        "normal",
        series,
        values="returns",
        experts=[bt.Expert(**CAPITAL_TEAM)],
        prior={"loc": bt.Prior("normal", mean=0, sd=1)},
    )
    bt.save(bt.fit(risk, engine="fast", simulations=0, seed=7), tmp_path)
    assert bt.reproduce(tmp_path, workers=1).differences == ()


def refitted(monkeypatch):
    names, assessed = [], fitting.assessed
    monkeypatch.setattr(fitting, "assessed", lambda fit, *rest: names.append(fit.risk.name) or assessed(fit, *rest))
    return names


def test_only_a_changed_risk_is_refitted_and_nothing_else_moves(stored, first_run, tmp_path, monkeypatch):
    names = refitted(monkeypatch)
    again = bt.run(write_study(tmp_path / "study", STUDY + TOTAL), stored, workers=1)
    assert (names, again["risks"], again["total"]) == ([], first_run["risks"], first_run["total"])
    changed = bt.run(write_study(tmp_path / "study", STUDY + TOTAL, CLAIMS + 1), stored, workers=1)
    assert (names, changed["provenance"]["reused"]) == (["claims"], ["storms"])
    assert bt.reproduce(stored, workers=1).differences == ()


def test_edited_results_are_never_reused(stored, tmp_path, monkeypatch):
    edit_results(stored, lambda content: content["risks"]["claims"]["statements"]["A10"].update(capital=1))
    names = refitted(monkeypatch)
    with pytest.raises(bt.InputError, match=r"results\.json has been changed"):
        bt.run(write_study(tmp_path / "study"), stored, workers=1)
    (stored / ".bayes-tail-files").unlink()  # without its digests, the risk's own seal must still tell
    bt.run(write_study(tmp_path / "study"), stored, workers=1)
    assert names == ["claims"]


def test_compare_gives_each_cause_its_share(stored, tmp_path):
    later = np.append(CLAIMS, 150)
    text = STUDY.replace("exposure = 2", "exposure = 3\nwindow = { last = 12 }") + TOTAL
    text += '[[judgements]]\ntopic = "override"\ncapital = 900\nowner = "Board"\nreason = "Prudence"'
    new = bt.run(write_study(tmp_path / "study", text, later), tmp_path / "new", workers=1)
    found = bt.compare(stored, new.folder, workers=1)
    wanted = {"data": 2 * (bound(later) - bound(CLAIMS)), "judgements": 2 * (bound(later[-12:]) - bound(later))}
    wanted |= {"model": 0, "exposure": bound(later[-12:]), "sampling and software": 0, "overrides": 0}
    assert found["risks"]["claims"]["steps"] == pytest.approx(wanted, abs=1)
    assert found["changed_keys"] == {
        "data": ["risks.claims.data"],
        "judgements": ["risks.claims.window"],
        "exposure": ["risks.claims.exposure"],
    }
    assert found["total"]["new"] == 900
    assert found["total"]["steps"]["overrides"] == pytest.approx(900 - new["total"]["capital"])
    table = found.table()
    np.testing.assert_allclose(table.drop("new").sum(), table.loc["new"])
