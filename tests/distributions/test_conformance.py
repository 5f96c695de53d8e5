"""Every model passes the same tests. A new family adds one row."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import bayes_tail as bt
from bayes_tail.capital.calibration.stand_ins import standard_parameters
from bayes_tail.distributions.family import FamilyDistribution, Shape, reach
from bayes_tail.numerics.backend import NUMPY
from bayes_tail.risks.registry import entries, family_of

# model, shapes, SciPy's standard distribution where it has one
ROWS = [
    ("normal", (), stats.norm()),
    ("student-t", (1.3,), stats.t(1.3)),
    ("student-t", (40.0,), stats.t(40)),
    ("logistic", (), stats.logistic()),
    ("laplace", (), stats.laplace()),
    ("skew-t", (5.0, 0.0), stats.t(5)),
    ("skew-t", (3.0, 0.4), None),
    ("pearson-iv", (5.0, 0.0), stats.t(5)),
    ("pearson-iv", (2.5, 0.7), None),
    ("pearson-iv", (200.0, -1.5), None),
    ("normal-gpd", (0.3,), None),
    ("ar1", (0.5,), stats.norm()),
    ("lognormal", (0.8,), stats.lognorm(0.8)),
    ("gamma", (2.5,), stats.gamma(2.5, scale=1 / 2.5)),
    ("weibull", (1.7,), stats.weibull_min(1.7)),
    ("pareto", (0.4,), stats.lomax(2.5, scale=2.5)),
    ("burr", (2.0, 0.25), stats.burr12(2, 2, scale=math.sqrt(2))),
    ("lognormal-gpd", (0.7, 0.4), None),
    ("gev", (0.4,), stats.genextreme(-0.4)),
    ("gev", (-0.3,), stats.genextreme(0.3)),
    ("gev", (0.0,), stats.gumbel_r()),
    ("gumbel", (), stats.gumbel_r()),
    ("gpd", (0.5,), stats.genpareto(0.5)),
    ("gpd", (-0.25,), stats.genpareto(-0.25)),
    ("gpd", (0.0,), stats.expon()),
    ("exponential", (), stats.expon()),
]
DRAW_THEMSELVES = ("pymc", "scenarios")  # they have no coordinates, and their own tests check their keys and units
MODELS = [entry.name for entry in entries() if entry.name not in DRAW_THEMSELVES]
FAMILIES = list(dict.fromkeys(row[0] for row in ROWS))
COUNTS = ("poisson-hmm", "categorical-hmm")
every_row = pytest.mark.parametrize(("model", "shapes", "peer"), ROWS, ids=[f"{m}{s}" for m, s, _ in ROWS])
SURVIVALS = np.array([0.999, 0.9, 0.6, 0.5, 0.3, 0.12, 0.05, 0.005, 1e-6])


def standard_of(model, shapes):
    return FamilyDistribution(family_of(model), 0.0, 1.0, shapes)


def test_every_family_has_a_row():
    assert set(FAMILIES) == {entry.name for entry in entries() if entry.family}


@pytest.mark.parametrize(("model", "shapes", "peer"), [row for row in ROWS if row[2]])
def test_matches_scipy(model, shapes, peer):
    distribution, points = standard_of(model, shapes), peer.isf(SURVIVALS)
    np.testing.assert_allclose(distribution.logpdf(points), peer.logpdf(points), rtol=1e-8, atol=1e-9)
    np.testing.assert_allclose(np.exp(distribution.logsf(points)), SURVIVALS, rtol=1e-6)
    np.testing.assert_allclose(distribution.isf(np.log(SURVIVALS)), points, rtol=1e-6, atol=1e-8)


@every_row
def test_survival_is_the_integral_of_the_density(model, shapes, peer):
    distribution = standard_of(model, shapes)
    edges = np.arcsinh(distribution.isf(np.log(SURVIVALS)))
    masses = [
        integrate.quad(lambda x: np.exp(distribution.logpdf(np.sinh(x))) * np.cosh(x), low, high)[0]
        for low, high in itertools.pairwise(edges)
    ]
    np.testing.assert_allclose(masses, -np.diff(SURVIVALS), rtol=2e-6)


@every_row
def test_far_tail_keeps_its_accuracy(model, shapes, peer):
    distribution = standard_of(model, shapes)
    depths = np.array([-20.0, -40.0] + [-120.0] * (not shapes or shapes[-1] >= 0 or model == "pearson-iv"))
    points = distribution.isf(depths)
    np.testing.assert_allclose(distribution.logsf(points), depths, rtol=1e-6)
    step = 1e-7 * np.abs(points)
    hazard = (distribution.logsf(points - step) - distribution.logsf(points + step)) / (2 * step)
    np.testing.assert_allclose(hazard[:2], np.exp(distribution.logpdf(points) - depths)[:2], rtol=1e-3)


@every_row
def test_the_stated_tail_index_is_that_of_the_far_tail(model, shapes, peer):
    """It decides whether the CTE is finite."""
    distribution = standard_of(model, shapes)
    near, far = distribution.isf(np.array([-200.0, -240.0]))
    assert distribution.tail_index == pytest.approx(np.log(far / near) / 40, abs=0.05)


@every_row
def test_ends_of_the_support(model, shapes, peer):
    distribution = standard_of(model, shapes)
    assert distribution.logsf(np.array(-1e120)) == pytest.approx(0, abs=1e-100)
    assert distribution.logsf(np.array(1e120)) < -100
    assert not np.isnan(distribution.logpdf(np.array([-1e6, 1e6]))).any()


@every_row
def test_draws_follow_the_distribution(model, shapes, peer):
    distribution = standard_of(model, shapes)
    uniform = np.exp(distribution.logsf(distribution.draw(np.random.default_rng(5), (4000,))))
    assert stats.kstest(uniform, "uniform").pvalue > 0.001


@every_row
def test_reach_is_the_quantile(model, shapes, peer):
    quantile = standard_of(model, shapes).isf(np.log(0.005))
    assert reach(NUMPY, family_of(model), 0.005, *shapes) == pytest.approx(quantile, 2e-5)


@every_row
def test_stop_loss_matches_quadrature(model, shapes, peer):
    distribution = standard_of(model, shapes)
    start, cap = float(distribution.quantile(0.99)), float(distribution.quantile(0.9999))

    def area(end):
        return integrate.quad(
            lambda x: np.exp(distribution.logsf(np.exp(x)) + x), np.log(start), np.log(end), limit=200
        )[0]

    assert distribution.stop_loss(start, cap) == pytest.approx(area(cap), rel=1e-5)
    assert distribution.stop_loss(start) == pytest.approx(area(float(distribution.isf(np.array(-70.0)))), rel=1e-4)


def test_gev_beyond_its_end_point_is_certain():
    assert np.exp(standard_of("gev", (-0.5,)).logsf(np.array([2.0, 3.0, 5.0]))).tolist() == [0, 0, 0]
    assert standard_of("gev", (0.5,)).logsf(np.array([-2.0, -3.0])).tolist() == [0, 0]


def test_pareto_with_index_one_half_has_no_mean():
    assert standard_of("pareto", (2.0,)).stop_loss(10.0) == np.inf


def test_largest_of_100_exponential_claims():
    claim = FamilyDistribution(family_of("exponential"), 0.0, 1250.0)
    limit = FamilyDistribution(family_of("gumbel"), 1250 * math.log(100), 1250.0)
    assert 1 - (-np.expm1(claim.logsf(5000.0))) ** 100 == pytest.approx(0.843, abs=5e-4)
    assert np.exp(limit.logsf(5000.0)) == pytest.approx(0.840, abs=5e-4)


@pytest.mark.parametrize(("model", "limit"), [("gev", "gumbel"), ("gpd", "exponential")])
@given(shape=st.floats(-1e-7, 1e-7), z=st.floats(0, 8))
def test_shape_near_zero_joins_its_limit(model, limit, shape, z):
    distribution, other = standard_of(model, (shape,)), standard_of(limit, ())
    assert distribution.logpdf(z) == pytest.approx(other.logpdf(z), abs=1e-5)
    assert distribution.logsf(z) == pytest.approx(other.logsf(z), abs=1e-5)
    assert distribution.isf(-z - 0.1) == pytest.approx(other.isf(-z - 0.1), abs=1e-5)


def risk_of(model, factor=1.0, expert=False, **keys):
    data = np.random.default_rng(2).lognormal(1, 0.5, 400 if model == "garch" else 40)
    data = data.round() if model in COUNTS else data
    keys |= {"threshold": 2.0 * factor} if model in ("gpd", "exponential") else {}
    experts = [
        {"name": "a", "best": 14 * factor, "bound": 25 * factor},
        {"name": "b", "best": 20 * factor, "bound": 60 * factor},
    ]
    return bt.risk(model, data * factor, experts=experts * expert, **keys)


@pytest.mark.parametrize("model", FAMILIES)
@pytest.mark.parametrize("expert", [False, True])
def test_the_unit_changes_only_the_unit(model, expert):
    small, large = (bt.sample(risk_of(model, factor, expert), engine="fast", draws=2400) for factor in (1e-4, 1e6))
    assert small.sample.engine == "fast"
    assert large.quantile() == pytest.approx(small.quantile() * 1e10, abs=0.3e10 * small.quantile_error())


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "keys", [{"prior": {"other": 1.0}}, {"bounds": {"other": {"lower": 0}}}], ids=["prior", "bounds"]
)
def test_priors_and_bounds_are_read(model, keys):
    """Every risk has these keys, and `build_target` must use them or refuse them."""
    risk_of(model)
    with pytest.raises(bt.InputError):
        risk_of(model, **keys)


def rise_in_density(risk):
    """Between two points, so that constants cancel."""
    points = risk.target.starts()[:, :1] + np.array([[0.0], [0.1]])
    return float(np.diff(risk.target.posterior_objective()(points, np.arange(1))[:, 0])[0])


@pytest.mark.parametrize("model", MODELS)
def test_experts_are_heard_or_refused(model):
    try:
        judged = risk_of(model, expert=True)
    except bt.InputError as error:
        assert "expert" in str(error)
    else:
        assert rise_in_density(judged) != pytest.approx(rise_in_density(risk_of(model)))


@pytest.mark.parametrize("model", [model for model in MODELS if model not in COUNTS])
def test_the_coordinates_are_free_of_the_unit(model):
    small, large = (rise_in_density(risk_of(model, factor)) for factor in (1e-4, 1e6))
    assert large == pytest.approx(small, rel=1e-4)


@pytest.mark.parametrize("name", ["unheard_of", "power"])
def test_a_new_shape_has_a_value_to_calibrate_at(name, monkeypatch):
    shape = Shape(name, 2.0, 9.0, bt.Prior("uniform", lower=2, upper=9), (3.0, 4.0, 6.0))
    monkeypatch.setattr(family_of("weibull"), "shapes", (shape,))
    assert standard_parameters("weibull", {}) == {"scale": 1.0, name: 4.0}


@pytest.mark.parametrize("model", FAMILIES)
def test_jacobian_matches_finite_differences(model):
    """So the sampler's coordinates leave the stated prior as it is."""
    target = risk_of(model).target
    point = target.starts()[:, 0, 0] + 0.1

    def natural(free):
        parameters = target.constrain(NUMPY, free)[0]
        return np.array([parameters[name] for name in target.coordinates])

    slopes = [(natural(point + step) - natural(point - step)) / 2e-6 for step in 1e-6 * np.eye(len(point))]
    assert target.constrain(NUMPY, point)[1] == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-6)


@pytest.mark.pymc
@pytest.mark.parametrize("model", FAMILIES)
def test_numpy_and_pymc_share_one_log_posterior(model):
    import pytensor
    from pytensor.compile.mode import Mode

    risk = risk_of(model, expert=True)
    built = risk.target.engine_model()
    (free,), logp = built.value_vars, built.logp()
    evaluate = pytensor.function([free], [logp, pytensor.grad(logp, free)], mode=Mode("py", None))
    origin = built["origin"].get_value()
    for point in np.random.default_rng(1).normal(0, 0.3, (3, len(origin))):
        value, slope = evaluate(point)
        assert value == pytest.approx(risk.target.log_posterior(NUMPY, origin + point), rel=1e-9)
        steps = 1e-6 * np.eye(len(point))
        ahead, behind = (risk.target.log_posterior(NUMPY, (origin + point + side * steps).T) for side in (1, -1))
        np.testing.assert_allclose(slope, (ahead - behind) / 2e-6, rtol=1e-4, atol=1e-5)


@pytest.mark.pymc
@pytest.mark.parametrize("model", ["gev", "gpd"])
def test_gradient_survives_at_zero_shape(model):
    import pytensor
    import pytensor.tensor as pt
    from pytensor.compile.mode import Mode

    from bayes_tail.numerics.backend import pytensor_namespace

    family, shape = family_of(model), pt.dscalar()
    slope = pytensor.grad(family.logpdf(pytensor_namespace(), np.float64(3.0), shape), shape)
    difference = (family.logpdf(NUMPY, 3.0, 1e-5) - family.logpdf(NUMPY, 3.0, -1e-5)) / 2e-5
    assert pytensor.function([shape], slope, mode=Mode("py", None))(0.0) == pytest.approx(difference, rel=1e-6)
