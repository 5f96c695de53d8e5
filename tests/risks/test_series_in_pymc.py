import numpy as np
import pytest

import bayes_tail as bt
from bayes_tail.inference.convergence import mean_error

pytestmark = pytest.mark.pymc

COUNTS = [3, 0, None, 5, 1, 4, 2, 6, 7, 8, 2, 1, 0, 1, 2, 9, 7, 6, 1, 2, 0]
RETURNS = np.random.default_rng(0).standard_t(4, 300) * 0.01
TEAM = [{"name": "A", "best": -0.04, "bound": -0.06}, {"name": "B", "best": -0.05, "bound": -0.09}]
OWN = {f"rate_{k}": {"family": "gamma", "alpha": 3 * k, "beta": 1, "upper": 20} for k in (1, 2, 3)}


@pytest.mark.parametrize(
    ("model", "data", "keys"),
    [
        ("categorical-hmm", [0, 1, None, 2, 2, 3, 1, 0], {}),
        ("poisson-hmm", COUNTS, {"states": 3, "prior": OWN}),
        ("normal-hmm", RETURNS, {"states": 4, "values": "log-returns", "experts": TEAM}),
        ("normal-hmm", RETURNS, {"values": "log-returns", "experts": TEAM, "pooling": {"method": "logarithmic"}}),
        ("student-t-hmm", RETURNS, {"values": "log-returns", "mean": 0.0}),
        ("garch", RETURNS, {"values": "log-returns", "ma": True, "shocks": "student-t", "tail": 0.1, "experts": TEAM}),
    ],
)
def test_the_pymc_model_has_the_same_density_and_its_gradient(model, data, keys):
    import pytensor

    target = bt.risk(model, data, **keys).target
    built = target.to_pymc()
    (free,), logp = built.value_vars, built.logp()
    mode = pytensor.compile.mode.Mode(linker="py", optimizer=None)
    point = np.linspace(-0.3, 0.3, len(target.coordinates))
    value, slope = pytensor.function([free], [logp, pytensor.grad(logp, free)], mode=mode)(point)
    moves = 1e-5 * np.hstack([np.zeros((len(point), 1)), np.eye(len(point)), -np.eye(len(point))])
    points = (built["origin"].get_value() + point)[:, None] + moves
    heights = target.posterior_objective()(points[:, :, None], np.arange(1))[:, 0]
    assert value == pytest.approx(heights[0])
    names = [variable.name for variable in built.deterministics]
    named = pytensor.function([built["free"]], built.deterministics, mode=mode)(point)
    assert named == pytest.approx([target.parameters_at(points[:, :1])[name][0] for name in names])
    assert slope == pytest.approx(np.subtract(*heights[1:].reshape(2, -1)) / 2e-5, rel=1e-4, abs=1e-4)


def test_nuts_and_the_fast_engine_agree():
    risk = bt.risk("poisson-hmm", COUNTS)
    nuts, fast = (bt.sample(risk, engine=engine, draws=4000).sample for engine in ("nuts", "fast"))
    assert (nuts.engine, fast.engine, nuts.diagnostics.converged) == ("nuts", "fast", True)
    for name, chains in nuts.chains.items():
        assert abs(chains.mean() - fast.chains[name].mean()) < 4 * np.hypot(
            mean_error(chains), mean_error(fast.chains[name])
        )
