import inspect
import json
import threading
import time
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import bayes_tail as bt
from bayes_tail.capital.calibration import experiment as calibration
from bayes_tail.capital.procedures.true_models import TrueModel
from bayes_tail.core.release import release
from tests.samples import CAPITAL_TEAM, quick_results, simulated_returns


def measured(model, n, codes, replications, **keys):
    return bt.calibrate(model, n, statements=codes, replications=replications, **{"workers": 1, **keys})


def assert_near(measures, wanted):
    assert measures.get("exceedance", measures.get("coverage")) == pytest.approx(wanted, abs=4 * measures["se"])


@pytest.mark.parametrize("n", [10, 30, 109])
def test_normal_rates_are_the_exact_ones(n):
    found = measured("normal", n, ["A1", "A2", "A5", "A8"], 10_000)["statements"]
    assert_near(found["A1"], stats.t.sf(stats.norm.ppf(0.995) * np.sqrt((n - 1) / (n + 1)), n - 1))
    assert_near(found["A8"], 0.005)
    assert_near(found["A5"], 0.95)
    assert abs(found["A2"]["bias"]) < 4 * found["A2"]["bias_se"]
    assert found["A8"]["se"] < 0.005 / 30


def test_more_data_does_not_cure_a_wrong_family():
    cells = measured("normal", [10, 30, 109], ["A8"], 10_000, truth="student-t", parameters={"df": 4})["cells"]
    for cell, wanted in zip(cells, (0.0124, 0.0129, 0.0120), strict=True):
        found = cell["statements"]["A8"]
        assert found["exceedance"] == pytest.approx(wanted, abs=4 * found["se"] + 0.00005)


@pytest.mark.parametrize(
    ("model", "keys"),
    [("logistic", {}), ("laplace", {}), ("gumbel", {}), ("exponential", {}), ("student-t", {"df": 4}), ("weibull", {})],
)
def test_a8_holds_for_location_scale_families_from_ten_points(model, keys):
    found = measured(model, 10, ["A8"] + ["A5"] * (model != "weibull"), 3000, **keys)["statements"]
    assert_near(found["A8"], 0.005)
    assert found["A8"]["failed"] == 0
    if "A5" in found:
        assert_near(found["A5"], 0.95)


@pytest.mark.parametrize("model", ["gev", "gpd"])
@pytest.mark.parametrize("shape", [-0.3, 0.6])
def test_a8_holds_at_both_ends_of_the_shapes(model, shape):
    found = measured(model, 30, ["A1", "A8"], 2000, parameters={"shape": shape})["statements"]
    assert_near(found["A8"], 0.005)
    assert found["A1"]["exceedance"] > 0.009


def test_bias_correction_works_on_fresh_histories():
    found = measured("gev", 30, ["A1", "A2"], 3000, parameters={"shape": 0.4})["statements"]
    assert found["A1"]["relative_bias"] > 0.3
    assert abs(found["A2"]["relative_bias"]) < 0.05 + 3 * found["A2"]["relative_bias_se"]


def test_bayesian_claims_hold_under_their_prior():
    risk = bt.risk("normal", simulated_returns(10), values="returns", mean=0.05, experts=[CAPITAL_TEAM])
    found = measured(risk, (), ["A6", "A7", "A10"], 6000, truth="prior")["statements"]
    assert_near(found["A10"], 0.005)
    assert_near(found["A7"], 0.95)
    assert abs(found["A6"]["bias"]) < 4 * found["A6"]["bias_se"]


def test_red_claims_hold_under_every_member_and_r8_is_no_higher_than_that_needs():
    members = ["normal", {"model": "student-t", "df": 4}, "laplace"]
    results = measured("normal", 30, ["R2", "R5", "R8", "R9"], 3000, truth="members", robustness=members)
    assert len(results["cells"]) == 3
    worst = results["statements"]
    assert 0.0044 < worst["R8"]["exceedance"] < 0.005 + 2 * worst["R8"]["se"]
    assert worst["R9"]["exceedance"] < 0.005 + 2 * worst["R9"]["se"]
    assert worst["R5"]["coverage"] > 0.95 - 3 * worst["R5"]["se"]
    assert worst["R2"]["bias"] > -3 * worst["R2"]["bias_se"]


def test_no_history_both_tunes_and_checks(monkeypatch):
    seen, simulate = {"tuning": set(), "measures": set()}, TrueModel.simulate

    def watched(self, *arguments):
        histories = simulate(self, *arguments)
        seen[inspect.getmodulename(inspect.stack(0)[1].filename)].update(histories.history[:, 0])
        return histories

    monkeypatch.setattr(TrueModel, "simulate", watched)
    quick_results(bt.risk("gumbel", simulated_returns()), robustness=["gumbel", "logistic"], simulations=40)
    measured("gumbel", 30, ["A2"], 300, simulations=40)
    tuning, checking = seen.values()
    assert min(len(tuning), len(checking)) > 300
    assert not tuning & checking


def test_an_estimator_of_ones_own_is_measured_and_its_failures_counted():
    def fragile(history, level):
        if history[0] > 1:
            raise ValueError("no fit")
        return history.min(), history.max()

    found = measured("normal", 19, ["A1"], 4000, estimators={"worst": lambda x, level: x.max(), "range": fragile})
    assert_near(found["statements"]["worst"], 1 / 20)
    assert found["statements"]["range"]["failed"] == pytest.approx(4000 * stats.norm.sf(1), abs=100)
    assert_near(found["statements"]["range"], 1 - 0.995**18)
    assert "range" in found["warnings"][0]["message"]


def test_results_are_identical_on_two_workers():
    one, two = (measured("gev", [12, 20], ["A1", "A10"], 400, workers=count) for count in (1, 2))
    assert one.to_json() == two.to_json()


def test_a_cluster_that_loses_a_worker_gives_the_same_results():
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(
        **settings, scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    ) as cluster:
        killed = threading.Event()

        def kill_a_busy_worker():
            deadline = time.monotonic() + 120
            while time.monotonic() < deadline and not killed.is_set():
                busy = {worker.name for worker in list(cluster.scheduler.workers.values()) if worker.processing}
                if cluster.scheduler.n_tasks > 8 and 0 in busy:
                    cluster.workers[0].process.process._process.kill()
                    killed.set()
                time.sleep(0.01)

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        remote = measured("gumbel", 20, ["A1", "A10"], 6000, scheduler=cluster.scheduler_address)
        was_killed = killed.is_set()
        killed.set()
        killer.join()
    assert was_killed
    assert remote.to_json() == measured("gumbel", 20, ["A1", "A10"], 6000).to_json()


def scoring(monkeypatch, stop_after=None):
    from bayes_tail.capital.procedures.measures import score

    seen = []

    def counted(piece):
        if len(seen) == stop_after:
            raise KeyboardInterrupt
        seen.append(piece.seed)
        return score(piece)

    monkeypatch.setattr(calibration, "score", counted)
    return seen


def test_an_interrupted_study_resumes(monkeypatch, tmp_path):
    monkeypatch.setenv("BAYES_TAIL_CACHE", str(tmp_path))
    whole = measured("normal", [10, 20], ["A1", "A8"], 1500)
    scoring(monkeypatch, stop_after=7)
    with pytest.raises(KeyboardInterrupt):
        measured("normal", [10, 20], ["A1", "A8"], 1500)
    other = scoring(monkeypatch)
    measured("normal", [10, 20], ["A1", "A8"], 1500, seed=2)
    rest = scoring(monkeypatch)
    assert measured("normal", [10, 20], ["A1", "A8"], 1500).to_json() == whole.to_json()
    assert (len(other), len(rest), list(tmp_path.iterdir())) == (10, 3, [])


def test_the_checkpoint_of_another_study_is_left_alone(tmp_path):
    path = tmp_path / "checkpoint.json"
    path.write_text(json.dumps({"format": 2, "release": release(), "key": "another", "done": 3, "sums": {}}))
    with pytest.raises(bt.InputError, match="not a checkpoint of this calibration"):
        measured("normal", 10, ["A1"], 100, checkpoint=path)
    assert json.loads(path.read_text())["done"] == 3


def test_memory_does_not_grow_with_replications():
    def peak(replications):
        tracemalloc.start()
        measured("normal", 30, ["A8"], replications)
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return highest

    peak(300)
    assert peak(60_000) < 1.3 * peak(3000)


def test_from_the_study_file_to_the_report(tmp_path):
    table = {"n": [10, 40], "replications": 600, "statements": ["A1", "A5", "A8"]}
    risk = {"model": "normal", "data": simulated_returns(), "values": "returns", "simulations": 0, "calibration": table}
    found = bt.run({"risks": {"equity": risk}}, tmp_path, engine="fast", workers=1)["risks"]["equity"]["calibration"]
    assert [cell["n"] for cell in found["cells"]] == [10, 40]
    assert_near(found["cells"][1]["statements"]["A8"], 0.005)
    assert "40 observations from normal" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("model", "n", "keys", "message"),
    [
        ("gev", 3, {}, "more than 3 observations"),
        ("normal", (), {}, "n is required"),
        ("normal", 10, {"truth": "prior"}, "improper prior"),
        ("normal", 10, {"truth": "members"}, "needs a robustness set"),
        ("normal", 10, {"truth": "studentt"}, "Did you mean 'student-t'"),
        ("normal", 10, {"parameters": {"shape": 0.1}}, "no parameter 'shape'"),
        ("gev", 10, {"parameters": {"shape": -3}}, "must be from -1"),
        ("normal", 10, {"statements": ["R8"]}, "cannot be measured"),
        ("garch", 100, {}, "backtest"),
        ("normal", 10, {"replications": 0}, "replications"),
    ],
)
def test_a_bad_design_is_refused(model, n, keys, message):
    with pytest.raises(bt.InputError, match=message):
        bt.calibrate(model, n, **keys)


def test_a8_holds_for_a_truth_on_a_bound_of_the_scale():
    risk = bt.risk("normal", np.linspace(-1, 1, 10), bounds={"scale": {"upper": 1}})
    assert_near(measured(risk, (), ["A8"], 3000, parameters={"scale": 1})["statements"]["A8"], 0.005)
