import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

import bayes_tail as bt
from bayes_tail.inference.convergence import mean_error

pytestmark = pytest.mark.pymc

LEVELS = np.random.default_rng(1).gumbel(4, 0.2, 40)
LOAD_ONLY = """
import numpy as np, bayes_tail as bt
from bayes_tail.inference import compiled
compiled._kernel = None
print(compiled.CompiledDensity.of(bt.risk("gumbel", np.arange(9.0) ** 2).target.engine_model())(np.array([0.1, -0.2])))
"""


def heights(risk, point):
    from bayes_tail.inference.compiled import CompiledDensity

    model = risk.target.engine_model()
    free = model["origin"].get_value() + point
    return CompiledDensity.of(model)(point), risk.target.posterior_objective()(free[:, None, None], np.arange(1))[0, 0]


def test_a_new_process_loads_the_compiled_model_for_other_data():
    compiled, expected = heights(bt.risk("gumbel", LEVELS), np.array([0.1, -0.2]))
    assert compiled == pytest.approx(expected)
    loaded = subprocess.run([sys.executable, "-c", LOAD_ONLY], capture_output=True, text=True, check=True).stdout
    assert float(loaded) == pytest.approx(heights(bt.risk("gumbel", np.arange(9.0) ** 2), np.array([0.1, -0.2]))[1])


def test_a_model_that_calls_back_into_python_runs_in_one_process_after_another():
    # A censored lognormal does, for its survival function.
    script = (
        "import numpy as np, bayes_tail as bt\n"
        "risk = bt.risk('lognormal', np.minimum(np.arange(1.0, 30), 25), policy_limit=25)\n"
        "print(bt.sample(risk, draws=1000).quantile())"
    )
    runs = [
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True) for _ in range(2)
    ]
    fast = bt.sample(bt.risk("lognormal", np.minimum(np.arange(1.0, 30), 25), policy_limit=25), engine="fast")
    assert [float(run.stdout) for run in runs] == pytest.approx([fast.quantile()] * 2, rel=0.15)


def test_models_that_differ_in_one_number_of_a_prior_are_kept_apart():
    found = [
        heights(bt.risk("gumbel", LEVELS, prior={"loc": {"family": "normal", "mean": 3, "sd": sd}}), np.zeros(2))
        for sd in (0.5, 0.25)
    ]
    assert found[0][0] - found[1][0] > 1
    assert [compiled for compiled, _ in found] == pytest.approx([expected for _, expected in found])


def test_an_undefined_point_is_one_to_step_back_from():
    assert heights(bt.risk("gumbel", LEVELS), np.array([0.0, -800.0]))[0] == -np.inf


def test_a_run_refuses_draws_from_another_model(monkeypatch):
    risk, other = bt.risk("gumbel", LEVELS), bt.risk("gumbel", LEVELS[:30]).target.engine_model()
    monkeypatch.setattr(type(risk.target), "engine_model", lambda self: other)
    with pytest.raises(RuntimeError, match="not the model of this risk"):
        bt.sample(risk, draws=400)


def test_a_damaged_cache_is_passed_over_and_mended(tmp_path, monkeypatch):
    from pytensor.link.numba import cache

    from bayes_tail.inference import compiled

    monkeypatch.setattr(cache, "NUMBA_CACHE_PATH", tmp_path)
    compiled.copying_function.__wrapped__()
    (index,) = tmp_path.glob("*.nbi")
    index.write_bytes(b"")
    assert compiled.copying_function.__wrapped__().address
    assert compiled.copying_function.__wrapped__().cache_hits == 1


def test_a_users_single_precision_changes_no_draw():
    import pytensor

    risk = bt.risk("gumbel", 1000 + LEVELS)
    with pytensor.config.change_flags(floatX="float32"):
        single = bt.sample(risk, draws=400)
    assert single.sample.summary() == bt.sample(risk, draws=400).sample.summary()


def test_an_interruption_is_not_taken_for_the_end_of_sampling(monkeypatch):
    from bayes_tail.inference import nuts

    def interrupting(advance):
        threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
        return {"progress_bar": False}

    monkeypatch.setattr(nuts, "nutpie_progress", interrupting)
    with pytest.raises(KeyboardInterrupt):
        bt.sample(bt.risk("gumbel", LEVELS), draws=2_000_000)


@pytest.mark.parametrize("panel", [1, 3])
def test_other_answers_from_the_experts_need_no_compiling(panel):
    from bayes_tail.inference import compiled

    counts = []
    for best in (5.1, 5.3):
        experts = [{"name": f"Team {k}", "best": best + k / 7, "bound": best + 0.7 + k / 5} for k in range(panel)]
        found, expected = heights(bt.risk("gumbel", LEVELS, experts=experts), np.array([0.1, -0.2]))
        assert found == pytest.approx(expected)
        counts.append(len(compiled._loaded))
    assert counts[0] == counts[1]


def test_a_model_with_over_thirty_numbers_compiles():
    import pymc as pm

    from bayes_tail.inference.compiled import CompiledDensity

    with pm.Model() as model:
        free = pm.Flat("free", shape=1)
        pm.Potential("height", -sum(abs(free[0] - level) for level in LEVELS[:35].tolist()))
    density = CompiledDensity.of(model)
    assert len(density.arrays) == 35
    assert density(np.array([4.1])) == pytest.approx(-np.abs(4.1 - LEVELS[:35]).sum())


@pytest.mark.parametrize("seed", range(1, 7))
def test_a_posterior_that_is_flat_between_two_observations_can_be_sampled(seed):
    losses = [-3.0, -2.0, 2.0, 3.0]
    locs = bt.sample(bt.risk("laplace", losses, prior={"scale": 1}), seed=seed).sample.chains["loc"]
    grid = np.linspace(-12, 12, 24_001)
    density = np.exp(-np.abs(grid[:, None] - losses).sum(axis=1))
    assert (locs**2).mean() == pytest.approx(density @ grid**2 / density.sum(), abs=4 * mean_error(locs**2))


@pytest.fixture(scope="module")
def afresh_once():
    """The public route takes a minute to compile, and both cases give it the same model."""
    from bayes_tail.inference.nuts import _afresh

    compiled = []

    def afresh(*arguments):
        if not compiled:
            compiled.append(_afresh(*arguments))
        return compiled[0]

    return afresh


@pytest.mark.parametrize("broken", ["an import", "a signature"])
def test_changed_internals_leave_the_public_route(monkeypatch, afresh_once, broken):
    monkeypatch.setattr("bayes_tail.inference.nuts._afresh", afresh_once)
    if broken == "an import":
        monkeypatch.setitem(sys.modules, "bayes_tail.inference.compiled", None)  # so importing it raises
    else:
        monkeypatch.setattr("bayes_tail.inference.nuts.nutpie_model", lambda: None)
    risk = bt.risk("gumbel", LEVELS)
    with pytest.warns(RuntimeWarning, match="cannot use the cache"):
        found = bt.sample(risk, draws=2000)
    assert found.diagnostics.converged
    assert found.quantile() == pytest.approx(bt.sample(risk, engine="fast").quantile(), abs=5 * found.quantile_error())
