import numpy as np
import pytest
from scipy import stats

import bayes_tail as bt
from bayes_tail.numerics.backend import NUMPY
from tests.inference.plain_models import PRIORS, density_on_parameters, risk_with
from tests.samples import TORNADO

pytestmark = [pytest.mark.pymc, pytest.mark.usefixtures("uncompiled")]


@pytest.mark.parametrize("case", PRIORS)
def test_the_plain_model_has_the_prior_and_the_posterior_of_the_engines(case):
    import pymc as pm

    risk = risk_with(case)
    target, model, names = risk.target, risk.to_pymc(), list(risk.target.coordinates)
    assert not model.potentials

    gaps, points = [], np.random.default_rng(1).uniform(-0.4, 0.4, (3, len(names)))
    for found, log_density in density_on_parameters(model, names, points):
        parameters = {**target.fixed, **found}
        gaps.append(log_density - target.log_prior(NUMPY, parameters) - target.log_likelihood(NUMPY, parameters))
    assert np.ptp(gaps) < 1e-5

    drawn = pm.draw([model[name] for name in names], 400, random_seed=1)
    expected = target.prior_draws(np.random.default_rng(2), 4000, {})
    for name, values in zip(names, drawn, strict=True):
        assert stats.ks_2samp(values, expected[name]).pvalue > 1e-3, name


def test_an_experts_variance_is_an_inverse_gamma_and_a_pool_is_a_mixture():
    import pymc as pm

    assert isinstance(risk_with("expert").to_pymc()["expert_variance"].owner.op, pm.InverseGamma)
    assert isinstance(risk_with("pool").to_pymc()["variance"].owner.op, pm.Mixture)
    model = risk_with("pool of three levels").to_pymc()
    assert [variable.name for variable in model.free_RVs] == ["first_gap", "second_gap", "first_level"]


def test_nothing_is_drawn_from_an_improper_prior():
    import pymc as pm

    with pytest.raises(bt.InputError, match="is improper"):
        pm.draw(bt.risk("gev", TORNADO).to_pymc()["loc"])


@pytest.mark.parametrize(
    ("model", "losses", "keys"),
    [
        ("gev", TORNADO, {}),
        ("gev", np.log(TORNADO) ** 0.2, {"prior": {"loc": bt.Prior("flat", lower=-99)}}),
        ("gev", TORNADO, {"experts": [{"name": "A", "best": 100, "bound": 200}]}),
        ("gpd", TORNADO, {"threshold": 6.5}),
    ],
)
def test_no_step_meets_the_end_point_and_tied_losses_leave_the_gradient_right(model, losses, keys):
    from pytensor.compile import Mode

    built = bt.risk(model, losses, **keys).to_pymc()
    unfused = Mode(linker="py", optimizer="minimum_compile")  # Python cannot run a fused step of over 32 inputs
    function = built.compile_fn([built.logp(), built.dlogp()], inputs=built.value_vars, point_fn=False, mode=unfused)
    points = np.random.default_rng(1).uniform(-2, 2, (40, len(built.value_vars)))
    assert all(np.isfinite(function(*map(np.array, point))[0]) for point in points)
    point = np.full(points.shape[1], 0.2)
    steps = 1e-6 * np.eye(len(point))
    rises = [function(*map(np.array, point + step))[0] - function(*map(np.array, point - step))[0] for step in steps]
    assert function(*map(np.array, point))[1] == pytest.approx(np.array(rises) / 2e-6, rel=1e-4, abs=1e-6)
