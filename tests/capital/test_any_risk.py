"""A model that gives only its predictions: alone, and in a robustness set."""

import numpy as np
import pytest
from scipy import optimize, stats

import bayes_tail as bt
from bayes_tail.capital.robustness.sets import Robustness, members_of
from bayes_tail.capital.sensitivity import sensitivity
from bayes_tail.capital.statements.assessment import assess
from bayes_tail.capital.statements.options import StatementOptions
from bayes_tail.frequentist.moments import match_moments
from bayes_tail.risks import registry
from bayes_tail.risks.base import ModelEntry
from bayes_tail.risks.families.risk import FamilyRisk
from tests.risks.self_drawn import PREDICTIVE, self_drawn

DATA = np.random.default_rng(3).normal(8, 3, 15)
NORMAL = bt.risk("normal", DATA)
NORMAL_PREDICTIVE = stats.t(14, DATA.mean(), DATA.std(ddof=1) * np.sqrt(1 + 1 / 15))
Z = stats.norm.ppf(0.995)


def assessed(risk, **keys):
    options = StatementOptions.of(risk, {"simulations": 0, **keys})
    return assess(bt.sample(risk, engine="fast"), 0.995, options, 1), options


def with_figures(assessment, colour):
    return [code for code, each in assessment.statements.items() if code[0] == colour and each.is_complete]


def test_predictions_alone_give_statements_6_7_and_10():
    found, _ = assessed(self_drawn())
    sixth, seventh, tenth = (found.statements[code] for code in ("A6", "A7", "A10"))
    true_quantile = stats.norm(10 + 2 * Z, 1.5)
    assert sixth.loss == pytest.approx(true_quantile.mean(), abs=4 * sixth.errors[0])
    assert seventh.interval == pytest.approx(true_quantile.interval(0.95), abs=4 * max(seventh.errors))
    assert tenth.loss == pytest.approx(PREDICTIVE.ppf(0.995), abs=4 * tenth.errors[0])
    assert with_figures(found, "A") == ["A6", "A7", "A10"]
    assert sum("gives only its own predictions" in each.text for each in found.statements.values()) == 7
    assert (found.estimate, found.comparison, found.uncertainty.to_dict()) == (None, None, {})


@pytest.mark.parametrize("comes_first", [True, False])
def test_stated_weights_mix_the_members_predictions(comes_first):
    own = self_drawn()
    members = [{"risk": own, "weight": 3, "name": "mine"}, NORMAL]
    risk = own if comes_first else NORMAL
    found, options = assessed(risk, robustness={"members": members, "weighting": "prior"})
    exact = optimize.brentq(lambda x: 0.75 * PREDICTIVE.sf(x) + 0.25 * NORMAL_PREDICTIVE.sf(x) - 0.005, 0, 50)
    tenth = found.statements["R10"]
    assert tenth.loss == pytest.approx(exact, abs=4 * tenth.errors[0])
    assert tenth.text.startswith("Given each member's own priors and data")
    assert with_figures(found, "R") == ["R6", "R7", "R10"]
    assert "the member 'mine' gives only" in found.statements["R8"].text
    assert {name: member.weight for name, member in found.robustness.members.items()} == {"mine": 0.75, "normal": 0.25}

    varied = sensitivity(risk, found, options.robustness, 0.995, 1, 1000)
    alone = {change.description: change.capital for change in varied.changes}
    assert alone["only the member mine"] == pytest.approx(PREDICTIVE.ppf(0.995), rel=0.01)
    assert ["holds its own priors and data" in each.reason for each in varied.untried] == [True]


def test_a_ready_made_family_is_weighed_as_the_same_member_by_name_is():
    by_name, _ = assessed(NORMAL, robustness=["normal", "laplace"])
    ready_made, options = assessed(NORMAL, robustness=[NORMAL, bt.risk("laplace", DATA)])
    assert len(with_figures(ready_made, "R")) == 10
    assert ready_made.robustness == by_name.robustness
    (untried,) = sensitivity(NORMAL, ready_made, options.robustness, 0.995, 1, 1000).untried
    assert "would not follow the change" in untried.reason


def test_no_claim_is_tuned_for_members_with_different_data():
    found, _ = assessed(NORMAL, robustness={"members": [NORMAL, bt.risk("normal", 2 * DATA)], "weighting": "prior"})
    assert with_figures(found, "R") == ["R1", "R4", "R5", "R6", "R7", "R10"]


@pytest.mark.parametrize(
    ("members", "weighting", "message"),
    [
        (["normal", self_drawn()], None, "'self-drawn' has no likelihood for each observation.*\"prior\""),
        (["normal", self_drawn()], "stacking", "no likelihood for each observation"),
        (["normal", self_drawn()], "marginal-likelihood", "'self-drawn' has no marginal likelihood"),
        (["normal", bt.risk("normal", DATA[1:])], None, "different data"),
        ([self_drawn(exposure=2)], "prior", "its exposure is 2.0 and the risk's is 1.0"),
        ([self_drawn(observations_per_year=12)], "prior", "12 outcomes a year and the risk has 1"),
        ([{"risk": self_drawn(), "wieght": 2}], "prior", "Did you mean 'weight'"),
        ([{"risk": "gev"}], "prior", "takes a risk from Python"),
    ],
)
def test_a_set_that_cannot_be_weighed_is_refused(members, weighting, message):
    with pytest.raises(bt.InputError, match=message):
        members_of(NORMAL.with_keys(observations_per_year=1), Robustness(members=members, weighting=weighting))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (bt.maximum_likelihood, "maximum likelihood needs a likelihood"),
        (bt.backtest, "a backtest needs a likelihood"),
        (bt.comparators, "there are no data"),
        (bt.expert_influence, "has no experts"),
        (lambda risk: assessed(risk, known={"centre": 1}), "statement G needs a likelihood"),
        (lambda risk: assessed(risk, estimator="moments"), "an estimate by moments needs a likelihood"),
        (lambda risk: assessed(risk, statement="A8"), "A8 cannot be the headline.*only its own predictions"),
        (lambda risk: bt.calibrate(risk, 10), "cannot be refitted"),
    ],
)
def test_work_that_needs_a_likelihood_says_so(attempt, message):
    with pytest.raises(bt.InputError, match=message):
        attempt(self_drawn())


def test_the_comparators_need_only_the_outcomes():
    assert bt.comparators(self_drawn(data=range(1, 101)), 0.9).loc["plain", "value"] == 90


@pytest.mark.pymc
def test_a_pymc_model_is_stacked_with_a_family_fitted_to_its_observations():
    import pymc as pm

    with pm.Model() as model:
        pm.Normal("loss", pm.Normal("centre", 0, 10), 1, observed=DATA)  # far too narrow for these data
    own = bt.risk_from_pymc(model)
    options = StatementOptions.of(own, {"simulations": 0, "robustness": [own, "normal"]})
    found = assess(bt.sample(own, draws=2000), 0.995, options, 1)
    normal = found.robustness.members["normal"]
    others = np.array([np.delete(DATA, left_out) for left_out in range(15)])
    exact = stats.t.logpdf(DATA, 13, others.mean(axis=1), others.std(axis=1, ddof=1) * np.sqrt(15 / 14))
    assert found.robustness.weighting == "stacking"
    assert normal.elpd == pytest.approx(exact.sum(), abs=0.5)
    assert normal.weight > 0.5
    assert found.robustness.members["pymc"].capital < found.statements["R10"].loss < 1.001 * normal.capital
    (member,) = members_of(NORMAL, Robustness.of([{"model": "pymc", "source": model}]))
    assert (member.risk.data, member.risk.count) == (None, 15)
    with pytest.raises(bt.InputError, match="likelihoods are of different observations"):
        members_of(bt.risk("normal", DATA + 1), Robustness.of(["normal", own]))


class LogLogistic(bt.Family):
    """Its "shape" is not that of an extreme value distribution."""

    label = "log-logistic"
    anchor = "origin"
    shapes = (bt.Shape("shape", 0.5, 30),)

    def logpdf(self, xp, z, shape):
        log_z = xp.log(xp.where(z > 0, z, 1.0))
        return xp.where(z > 0, xp.log(shape) + (shape - 1) * log_z - 2 * xp.log1p(xp.exp(shape * log_z)), -np.inf)

    def logsf(self, z, shape):
        return -np.log1p(np.maximum(z, 0) ** shape)

    def isf(self, log_survival, shape):
        return np.expm1(-log_survival) ** (1 / shape)

    def tail_index(self, shape):
        return 1 / shape


def test_a_family_from_outside_gets_all_twenty_even_where_it_is_not_registered(monkeypatch):
    losses = stats.fisk.rvs(4, scale=10, size=60, random_state=1)
    with monkeypatch.context() as patched:
        patched.setattr(registry, "_registered", {})
        bt.register_family(LogLogistic)
        risk = bt.risk("log-logistic", losses)
        options = StatementOptions.of(risk, {"simulations": 0, "robustness": ["log-logistic", "lognormal"]})
    found = assess(bt.sample(risk, engine="fast"), 0.995, options, 1)  # as in a worker
    assert len(with_figures(found, "A") + with_figures(found, "R")) == 20
    assert found.statements["A1"].loss == pytest.approx(stats.fisk.ppf(0.995, *stats.fisk.fit(losses, floc=0)), 1e-3)

    varied = sensitivity(risk, found, options.robustness, 0.995, 1, 4000)
    assert {change.topic for change in varied.changes} == {"framework", "family", "window", "largest-observation"}
    assert varied.untried == []


class PaddedLogLogistic(LogLogistic):
    """With two more shapes, which do nothing."""

    shapes = (*LogLogistic.shapes, bt.Shape("second", 0.0, 1.0), bt.Shape("third", 0.0, 1.0))

    def logpdf(self, xp, z, shape, *idle):
        return super().logpdf(xp, z, shape)

    def logsf(self, z, shape, *idle):
        return super().logsf(z, shape)

    def isf(self, log_survival, shape, *idle):
        return super().isf(log_survival, shape)

    def tail_index(self, shape, *idle):
        return super().tail_index(shape)


def test_moments_give_no_estimate_of_three_shapes_and_hold_those_that_are_fixed():
    losses = stats.fisk.ppf((np.arange(4000) + 0.5) / 4000, 6)
    risk = ModelEntry("padded", FamilyRisk, PaddedLogLogistic()).describe(losses)
    assert np.isnan(match_moments(risk.target, "l-moments")["scale"]).all()
    assert match_moments(risk.with_keys(prior={"third": 0.5}).target, "l-moments")["third"] == 0.5
    found = match_moments(risk.with_keys(prior={"second": 0.5, "third": 0.5}).target, "l-moments")
    assert found["shape"] == pytest.approx(6, rel=0.01)
