"""Outcomes of one model, against the closed forms of correlated normals."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import special

import bayes_tail as bt
from bayes_tail.capital.average import Average
from bayes_tail.core.parallel import Workers
from bayes_tail.distributions.family import FamilyDistribution
from bayes_tail.distributions.symmetric import NORMAL
from bayes_tail.portfolio.margin import Margin
from bayes_tail.portfolio.total import TotalKeys, total_of
from bayes_tail.risks.base import ModelEntry, Risk
from bayes_tail.risks.protocols import Draws, DrawsItself, SharesDraws
from tests.portfolio.fitted import known_normal
from tests.risks.self_drawn import PREDICTIVE, self_drawn

Z = special.ndtri(0.995)
DOUBT = 0.5  # the standard deviation of the uncertain parameter


@dataclass(frozen=True)
class Loaded(DrawsItself, SharesDraws):
    """The loadings times: the parameter, and two independent standard normal shocks."""

    loadings: tuple[float, float, float]
    source = "factors"
    centre_and_spread = (0.0, 1.0)

    def distribution(self, parameters):
        return FamilyDistribution(NORMAL, self.loadings[0] * parameters["centre"], np.hypot(*self.loadings[1:]))

    def describe_priors(self):
        return {"centre": "normal"}

    def draw_parameters(self, seed, chains, draws):
        return Draws({"centre": np.random.default_rng(seed).normal(0, DOUBT, (chains, draws))}, "exact")

    def joint_losses(self, outcomes, parameters, size, seed):
        centre = parameters["centre"][:, None]
        first, second = np.random.default_rng(seed).standard_normal((2, len(centre), size))
        return np.array([a * centre + b * first + c * second for a, b, c in (each.loadings for each in outcomes)])


@dataclass(frozen=True, eq=False, repr=False)
class LoadedRisk(Risk):
    loadings: tuple[float, float, float] = (1, 1, 0)
    label = "loaded"

    def build_target(self):
        return Loaded(self.loadings)


def outcome(name, loadings, data=None, **keys):
    entry = ModelEntry("loaded", LoadedRisk)
    risk = entry.describe(data, name=name, loadings=loadings, observations_per_year=1, **keys)
    return bt.sample(risk, seed=ord(name))


def other(name, scale):
    return known_normal(name, scale, observations_per_year=1)


def assert_capital(found, exact):
    assert found.capital == pytest.approx(exact, abs=3.5 * np.hypot(found.mc_error, found.draws_error))


@pytest.fixture(scope="module")
def pair():
    """Given the parameter their correlation is 0.6, and the second has an exposure of 2."""
    return [outcome("a", (1, 1, 0)), outcome("b", (1, 0.6, 0.8), exposure=2)]


LOADINGS = np.array([[DOUBT, 1, 0], [2 * DOUBT, 1.2, 1.6]])
COVARIANCE = LOADINGS @ LOADINGS.T
SPREAD = np.sqrt(COVARIANCE.sum())


def test_a_risk_with_no_likelihood_has_a_place_in_a_total():
    risks = [bt.sample(self_drawn()), other("c", 2.5)]
    found = bt.total(risks, bt.copula("independence", risks), scenarios=200_000)
    assert_capital(found, 10 + Z * np.sqrt(2) * PREDICTIVE.std())
    assert found.credible_interval == pytest.approx(10 + Z * np.hypot(2, 2.5) + np.array([-2.94, 2.94]), abs=0.3)


def test_two_outcomes_keep_their_parameter_and_their_correlation(pair):
    found = bt.total(pair)
    assert_capital(found, Z * SPREAD)
    assert found.draws_error < 0.005 * found.capital
    assert list(found.allocation.values()) == pytest.approx(Z * COVARIANCE.sum(axis=1) / SPREAD, rel=0.02)
    known = Z * np.hypot(2.2, 1.6)
    assert found.uncertainty["process"]["capital"] == pytest.approx(known, rel=0.015)
    assert found.credible_interval == pytest.approx(known + 3 * DOUBT * np.array([-1.96, 1.96]), abs=0.25)
    rows = {row["method"]: row["capital"] for row in found.comparisons}
    assert list(rows) == ["total", "sum", "ordinary-correlations", "crisis-correlations"]
    assert rows["ordinary-correlations"] == pytest.approx(Z * SPREAD, rel=0.015)
    assert pickle.loads(pickle.dumps(found)).to_dict() == found.to_dict()


def test_outcomes_that_the_parameters_all_but_fix_keep_their_tail():
    risks = [outcome("a", (1, 1e-9, 0)), outcome("b", (1, 0, 1e-9))]
    centres = risks[0].draws["centre"]
    found = bt.total(risks, level=0.9995, scenarios=200_000)
    assert 2 * np.sort(centres)[-7] < found.capital < 2 * np.sort(centres)[-4]
    beside = [risks[0], other("c", 0.2)]
    found = bt.total(beside, bt.copula("independence", beside), scenarios=200_000)
    assert special.ndtr((centres - found.capital) / 0.2).mean() == pytest.approx(0.005, rel=0.1)


def test_the_noise_of_simulation_is_not_taken_for_doubt_about_the_parameters():
    found = bt.total([outcome("a", (0.01, 1, 0)), outcome("b", (0.01, 0, 1))], scenarios=100_000)
    assert np.ptp(found.credible_interval) == pytest.approx(0.02 * DOUBT * 2 * 1.96, rel=0.15)


@pytest.mark.parametrize("stated", [None, "of the risks", "of their names"])
def test_a_loss_and_its_opposite_need_no_capital(stated):
    risks = [outcome("a", (1, 1, 0)), outcome("b", (-1, -1, 0))]
    copula = stated and bt.copula("independence", risks if stated == "of the risks" else ["a", "b"])
    found = bt.total(risks, copula, scenarios=20_000)
    assert (found.capital, np.abs(found.losses).max()) == (0, 0)
    assert found.to_dict()["undiversified"] == pytest.approx(2 * Z * np.hypot(1, DOUBT), rel=0.01)
    (notice,) = found.notices
    assert ("No copula is applied between them" in notice.message) == bool(stated)


@pytest.mark.parametrize(("joins", "joined_spread"), [("predictive", SPREAD), ("given-parameters", np.hypot(2.2, 1.6))])
def test_the_copula_joins_their_sum_to_the_other_risks(pair, joins, joined_spread):
    risks = [pair[1], other("c", 3.0), pair[0]]
    copula = bt.copula("gaussian", risks, correlation={"a + b": {"c": 0.5}}, joins=joins)
    covers = [{"name": "Half", "kind": "quota-share", "risk": "a", "share": 0.5, "cost": 0}]
    found = bt.total(risks, copula, scenarios=400_000, covers=covers)
    assert_capital(found, Z * np.sqrt(SPREAD**2 + 9 + 2 * 0.5 * 3 * joined_spread))
    losses = dict(zip(found.model.names, found.model.scenarios.draw((0, 100_000)), strict=True))
    assert np.cov(losses["a"], losses["b"]) == pytest.approx(COVARIANCE, rel=0.03)
    rows = {row["method"]: row["capital"] for row in found.comparisons}
    assert rows["independence"] == pytest.approx(Z * np.hypot(SPREAD, 3), rel=0.015)
    assert rows["worst-case"] > Z * (SPREAD + 3)


def test_a_copula_is_fitted_to_the_history_of_their_sum():
    first, second, third = np.random.default_rng(0).standard_normal((3, 12))
    risks = [outcome("a", (1, 1, 0), first), outcome("b", (1, 0, 1), second, exposure=2)]
    pairs = bt.copula("gaussian", [*risks, bt.risk("normal", third, name="c")]).pairs
    assert pairs.names == ("a + b", "c")
    assert pairs.losses[:, 0] == pytest.approx(first + 2 * second)


def test_no_copula_overrides_the_pairing(pair):
    three = [*pair, other("c", 1.0)]
    with pytest.raises(bt.InputError, match="a and b are outcomes of one model.*Leave out the copula"):
        bt.copula("gaussian", pair, correlation=0.2)
    with pytest.raises(bt.InputError, match=r"outcomes of one model.*'a \+ b', 'c'"):
        bt.total(three, bt.copula("gaussian", ["a", "b", "c"], correlation=0.2))
    with pytest.raises(bt.InputError, match=r"2 rows of 2 numbers, in the order a \+ b, c"):
        bt.copula("gaussian", three, correlation=np.eye(3).tolist())
    with pytest.raises(bt.InputError, match="need a copula"):
        bt.total(three)
    assert_capital(bt.total(three, bt.copula("independence", list("abc")), scenarios=100_000), Z * np.hypot(SPREAD, 1))


def test_a_robustness_set_cannot_keep_the_pairing_and_is_refused(pair):
    averages = [Average([pair[0], other("a", 1.0)], [0.5, 0.5], [0, 0]), Average([pair[1]])]
    margins = [Margin(own, average, 0.995) for own, average in zip(pair, averages, strict=True)]
    with pytest.raises(bt.InputError, match="robustness set of a"):
        total_of(margins, None, TotalKeys(), 1, Workers())
