"""Intervals, truncation, counts and covariates go with any family."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import bayes_tail as bt
from bayes_tail.numerics.backend import NUMPY
from bayes_tail.numerics.importance import Proposal
from bayes_tail.risks.families.covariates import Design
from bayes_tail.risks.families.joint_prior import JointPrior
from bayes_tail.risks.families.observations.observed import ObservedLosses
from bayes_tail.risks.families.resolution import family_defaults, resolve
from bayes_tail.risks.families.target import FamilyTarget
from bayes_tail.risks.registry import entries, family_of

INF = np.inf
# lower end, upper end, recorded value, entry, count
ROWS = np.array(
    [
        (1.2, 1.2, 1.2, -INF, 1),
        (3.0, INF, 3.0, -INF, 2),
        (0.5, 1.5, 1.0, -INF, 7),
        (2.5, 2.5, 2.5, 2.0, 1),
        (-INF, 0.4, 0.4, -INF, 3),
        (0.7, 0.7, 0.7, -INF, 1),
        (2.0, 4.0, 3.0, 1.0, 1),
        (5.0, INF, 5.0, 1.5, 1),
    ]
)
MIXED = ObservedLosses(ROWS[:, 2], (ROWS[:, 0], ROWS[:, 1]), ROWS[:, 3], ROWS[:, 4])
every_family = pytest.mark.parametrize("model", [each.name for each in entries() if each.family and each.name != "ar1"])


def target_of(model, observations=MIXED, design=Design()):  # noqa: B008 - it is frozen
    family = family_of(model)
    prior = JointPrior(*resolve(family_defaults(family) | design.defaults, {}, {}))
    return FamilyTarget(family, prior, observations, design=design)


def parameters_of(family):
    every = {"loc": 0.8, "scale": 1.3} | {shape.name: shape.trials[-1] for shape in family.shapes}
    return {name: np.float64(every[name]) for name in family.parameters}


@every_family
def test_the_likelihood_is_the_integral_of_the_density(model):
    target = target_of(model)
    parameters = parameters_of(target.family)
    logpdf = target.family_distribution(parameters).logpdf

    def log_mass(lower, upper):
        cuts = np.unique(np.clip([lower, -1, -0.5, 0, 0.8, 2, 5, 5.2, 50, upper], lower, upper))
        pieces = [integrate.quad(lambda x: np.exp(logpdf(x)), *ends, epsabs=0)[0] for ends in itertools.pairwise(cuts)]
        return np.log(sum(pieces))

    expected = [
        count * ((logpdf(value) if lower == upper else log_mass(lower, upper)) - log_mass(entry, INF))
        for lower, upper, value, entry, count in ROWS
    ]
    np.testing.assert_allclose(target.pointwise_log_likelihood(parameters), expected, rtol=1e-6, atol=1e-6)
    assert target.log_likelihood(NUMPY, parameters) == pytest.approx(sum(expected), rel=1e-6)


@pytest.mark.pymc
@every_family
def test_pytensor_has_the_likelihood_and_its_gradient(model):
    import pytensor
    import pytensor.tensor as pt
    from pytensor.compile.mode import Mode

    from bayes_tail.numerics.backend import pytensor_namespace

    target = target_of(model)
    point = parameters_of(target.family)
    symbols = {name: pt.dscalar() for name in point}
    total = target.log_likelihood(pytensor_namespace(), symbols)
    inputs = list(symbols.values())
    value, *gradient = pytensor.function(inputs, [total, *pytensor.grad(total, inputs)], mode=Mode("py", None))(
        *point.values()
    )
    assert value == pytest.approx(target.log_likelihood(NUMPY, point), rel=1e-10)
    for name, derivative in zip(point, gradient, strict=True):
        ahead, behind = (target.log_likelihood(NUMPY, point | {name: point[name] + step}) for step in (1e-4, -1e-4))
        assert derivative == pytest.approx((ahead - behind) / 2e-4, rel=1e-4, abs=1e-6)


def test_the_posterior_from_bands_matches_quadrature():
    edges, counts = np.array([-INF, 1, 2, 5, 10, INF]), np.array([12.0, 15, 19, 7, 3])
    bands = ObservedLosses(np.array([0.5, 1.5, 3.5, 7.5, 10]), (edges[:-1], edges[1:]), counts=counts)
    target, rng = target_of("lognormal", bands), np.random.default_rng(0)
    sample = Proposal.adapted(target, rng, 2000, 2).weigh(target, rng, 40_000)
    weights = np.exp(sample.log_weights - sample.log_weights.max())
    found = np.average(np.exp(target.distribution(target.parameters_at(sample.free)).logsf(30.0)), weights=weights)

    # The priors are flat in the log of the median, and standard normal in the log of log_sd.
    log_median, log_log_sd = np.meshgrid(np.linspace(-0.5, 2, 150), np.linspace(-1, 1, 150))
    grid = stats.lognorm(np.exp(log_log_sd), scale=np.exp(log_median))
    chances = np.diff(grid.cdf(edges[:, None, None]), axis=0)
    posterior = np.prod(chances ** counts[:, None, None], axis=0) * stats.norm.pdf(log_log_sd)
    assert found == pytest.approx(np.average(grid.sf(30), weights=posterior), rel=0.02)


def test_covariates_go_with_censoring_in_a_student_t():
    offsets = np.linspace(-2, 1, len(ROWS))
    design = Design(("x",), ("x",), {"x": 0.0}, {"x": offsets}, {"loc_x": 1.0, "log_scale_x": 1.0})
    parameters = {"loc": 0.8, "scale": 1.3, "df": 4.0, "loc_x": 0.3, "log_scale_x": -0.2}
    each = stats.t(4, 0.8 + 0.3 * offsets, 1.3 * np.exp(-0.2 * offsets))
    lower, upper, values, entry, counts = ROWS.T
    chances = np.where(lower == upper, each.pdf(values), each.cdf(upper) - each.cdf(lower))
    expected = counts @ np.log(chances / each.sf(entry))
    assert target_of("student-t", design=design).log_likelihood(NUMPY, parameters) == pytest.approx(expected)


def test_gev_coordinates_reach_an_end_point_inside_an_interval():
    """A recorded value that only stands for its interval may lie beyond the end point."""
    values = np.array([1.0, 2.0, 2.5, 3.0, 8.0])
    observations = ObservedLosses(values, (np.array([1, 2, 2.5, 3, 3.2]), np.array([1, 2, 2.5, 3, 12.0])))
    target = replace(bt.risk("gev", values).target, observations=observations)
    free = np.random.default_rng(0).normal(size=(3, 500))
    drawn = target.parameters_at(free)
    ends = (drawn["loc"] - drawn["scale"] / drawn["shape"])[drawn["shape"] < 0]
    assert 3.2 < ends.min() < 4
    assert np.isfinite(target.posterior_objective()(free[:, :, None], np.arange(1))).all()


def test_replicates_keep_to_their_entries_and_limits():
    observations = ObservedLosses.under_limits(np.array([1.0, 3.0]), np.array([INF, 4.0]), np.array([-INF, 2.0]))
    parameters = {"scale": 2.0, "alpha": 3.0}
    free, confined = target_of("gamma", observations).simulate(parameters, np.random.default_rng(0), 4000).T
    peer = stats.gamma(3, scale=2 / 3)
    assert stats.kstest(free, peer.cdf).pvalue > 0.001
    assert 2 < confined.min() < 2.01
    assert stats.binomtest(int(np.sum(confined == 4)), 4000, peer.sf(4) / peer.sf(2)).pvalue > 0.001


def test_censored_values_alone_cannot_settle_a_scale():
    values = np.arange(1.0, 9.0)
    with pytest.raises(bt.InputError, match="improper"):
        target_of("lognormal", ObservedLosses.under_limits(values, values)).refuse_improper_posterior()
