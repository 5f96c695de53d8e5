import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import bayes_tail as bt
from bayes_tail.core.errors import InputError
from bayes_tail.numerics.backend import NUMPY
from bayes_tail.numerics.importance import Proposal
from bayes_tail.numerics.recursion import as_rows
from bayes_tail.risks.hmm import kernels, markov
from bayes_tail.risks.hmm.baum_welch import baum_welch
from bayes_tail.risks.hmm.emissions import Kind
from bayes_tail.risks.series.forecast import forecast, state_history
from bayes_tail.risks.series.target import HorizonOutcome
from tests.outside import outside_table, reference

MOVES = [[0.96, 0.04], [0.2, 0.8]]
MONTHLY = {"loc_1": 0.0085, "loc_2": -0.02, "scale_1": 0.035, "scale_2": 0.08}
SHORT = [3, 0, np.nan, 5, 1, 4, 2, 6, 7, 8, 2.0]


def switching(count, seed=0, locs=(0.0085, -0.02), scales=(0.035, 0.08)):
    rng = np.random.default_rng(seed)
    states = markov.walks(np.array([[5 / 6, 1 / 6]]), np.array([MOVES]), count, rng)[0]
    return rng.normal(np.take(locs, states), np.take(scales, states))


def known(model="normal-hmm", data=None, **keys):
    prior = MONTHLY | keys.pop("prior", {})
    data = switching(40) if data is None else data
    return bt.sample(
        bt.risk(model, data, values="log-returns", transition=MOVES, prior=prior, **keys), engine="fast", draws=40
    )


def any_parameters(target, seed=0):
    free = np.random.default_rng(seed).normal(0, 0.7, (len(target.coordinates), 1))
    return {name: float(values[0]) for name, values in target.parameters_at(free).items()}


def density(model, parameters, state, value):
    if np.isnan(value):
        return 1.0
    if model == "poisson-hmm":
        return stats.poisson.pmf(value, parameters[f"rate_{state}"])
    if model == "categorical-hmm":
        return parameters[f"emission_{state}_{value:g}"]
    shape = stats.norm() if model == "normal-hmm" else stats.t(parameters["df"])
    return shape.pdf((value - parameters[f"loc_{state}"]) / parameters[f"scale_{state}"]) / parameters[f"scale_{state}"]


@pytest.mark.parametrize("model", ["poisson-hmm", "categorical-hmm", "normal-hmm", "student-t-hmm"])
def test_likelihood_states_and_path_equal_a_sum_over_every_path(model):
    target = bt.risk(model, SHORT, states=3).target
    parameters = any_parameters(target)
    moves = target.transition(parameters)
    first = np.linalg.matrix_power(moves, 4096)[0]
    emitted = np.array([[density(model, parameters, k, x) for k in (1, 2, 3)] for x in SHORT])
    paths = np.array(list(itertools.product(range(3), repeat=len(SHORT))))
    chances = first[paths[:, 0]] * moves[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    joint = chances[:, None] * emitted[np.arange(len(SHORT)), paths].cumprod(axis=1)

    assert target.log_likelihood(NUMPY, parameters) == pytest.approx(np.log(joint[:, -1].sum()))
    assert target.pointwise_log_likelihood(parameters).sum() == pytest.approx(np.log(joint[:, -1].sum()))
    assert target.viterbi(parameters).tolist() == (1 + paths[joint[:, -1].argmax()]).tolist()
    filtered, smoothed = target.state_history(parameters)
    for t in range(len(SHORT)):
        assert filtered[t] == pytest.approx(np.bincount(paths[:, t], joint[:, t]) / joint[:, t].sum())
        assert smoothed[t] == pytest.approx(np.bincount(paths[:, t], joint[:, -1]) / joint[:, -1].sum())

    row = as_rows(target.entries(NUMPY, parameters))[0]
    steps = 1e-6 * np.eye(row.shape[1])[2:]
    rises = kernels.values(row + steps, target.encoded.copy()) - kernels.values(row - steps, target.encoded.copy())
    assert kernels.value_and_gradient(row[0], target.encoded.copy())[1][2:] == pytest.approx(
        rises / 2e-6, rel=1e-4, abs=1e-6
    )


@given(st.integers(2, 4), st.integers(0, 1000))
def test_the_long_run_is_unmoved_by_a_step(states, seed):
    moves = np.random.default_rng(seed).dirichlet(np.full(states, 0.3), states) + 1e-12
    weights = np.array(markov.stationary(moves))
    assert weights @ moves == pytest.approx(weights, abs=1e-9)
    assert weights.sum() == pytest.approx(1)


@pytest.mark.parametrize("states", [2, 3])
def test_baum_welch_matches_hmmlearn_on_earthquakes(states):
    answer = reference("earthquakes")["poisson_hmm"][f"states_{states}"]
    fit = bt.maximum_likelihood(bt.risk("poisson-hmm", outside_table("earthquakes")["count"], states=states))
    assert fit.loglik == pytest.approx(answer["loglik"], abs=1e-5)
    assert [fit.parameters[f"rate_{k + 1}"] for k in range(states)] == pytest.approx(answer["rates"], rel=1e-5)
    assert fit.risk.target.transition(fit.parameters) == pytest.approx(np.array(answer["transition"]), abs=1e-5)
    assert "".join(str(state - 1) for state in state_history(fit)["viterbi"]) == answer["viterbi"]


def test_running_out_of_steps_is_not_convergence(monkeypatch):
    assert baum_welch(Kind.NORMAL, switching(300), 2, 3).converged
    monkeypatch.setattr("bayes_tail.risks.hmm.baum_welch._FIRST_STEPS", 2)
    monkeypatch.setattr("bayes_tail.risks.hmm.baum_welch._LAST_STEPS", 2)
    assert not baum_welch(Kind.NORMAL, switching(300), 2, 3).converged


@pytest.mark.parametrize(("start", "mean", "cte"), [(1, 1.086, 4.00), (2, 1.432, 4.80)])
def test_the_published_model_of_earthquake_counts(start, mean, cte):
    emission = [[0.466, 0.301, 0.184, 0, 0.049, 0, 0], [0, 0, 0, 0.699, 0, 0.201, 0.100]]
    keys = {"emission": emission, "transition": [[0.922, 0.078], [0.8, 0.2]], "categories": range(7)}
    year = forecast(bt.sample(bt.risk("categorical-hmm", [0, 1, 3], **keys), engine="fast", draws=40), start=start)
    assert year.mean_loss() == pytest.approx(mean, abs=0.002)
    assert year.cte(0.9) == pytest.approx(cte, abs=0.005)


def test_the_posterior_equals_quadrature():
    counts = [1, 0, 2, 7, np.nan, 9, 5, 1, 2, 0, 1, 6]
    risk = bt.risk("poisson-hmm", counts, transition=MOVES)
    low, high = np.meshgrid(*[np.exp(np.linspace(-4, 6.5, 500))] * 2, indexing="ij")
    rates, chances = np.stack([low, high], axis=-1), np.array([5 / 6, 1 / 6])
    for count in counts:
        chances = (chances * (1 if np.isnan(count) else stats.poisson.pmf(count, rates))) @ MOVES
    prior = 2 * stats.norm.pdf(np.log(high / low), scale=0.7 * 2**0.5) * np.heaviside(high - low, 0.5)
    mass = chances.sum(axis=-1) * prior
    posterior = bt.sample(risk, engine="fast", draws=60_000)  # the higher rate has a long tail
    assert posterior.draws["rate_1"].mean() == pytest.approx((mass * low).sum() / mass.sum(), abs=0.02)
    assert posterior.draws["rate_2"].mean() == pytest.approx((mass * high).sum() / mass.sum(), abs=0.07)
    beyond = ((chances * stats.poisson.sf(8, rates)).sum(axis=-1) * prior).sum() / mass.sum()
    assert posterior.exceedance_probability(8) == pytest.approx(beyond, rel=0.04)


PROPER = {"loc": {"family": "normal", "mean": 1, "sd": 2}, "scale": {"family": "lognormal", "median": 2, "log_sd": 0.4}}
OWN = {f"rate_{k}": {"family": "gamma", "alpha": 3 * k, "beta": 1, "upper": 9} for k in (1, 2, 3)}


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        ("normal-hmm", {"prior": PROPER, "order": "scale", "states": 3, "values": "gains"}),
        ("student-t-hmm", {"prior": PROPER | {"loc": 0.5}, "order": "loc", "values": "gains"}),
        ("poisson-hmm", {"prior": OWN, "states": 3}),
        ("poisson-hmm", {"prior": {"rate": {"family": "uniform", "lower": 1, "upper": 6}}}),
        ("categorical-hmm", {"data": [0, 1, 2, 3, 3, 1]}),
        ("categorical-hmm", {"data": [0, 1, 2, 2, 0, 1], "emission_counts": [[3, 2, 1], [1, 2, 2]]}),
    ],
)
def test_the_prior_integrates_to_one_and_matches_its_draws(model, keys, monkeypatch):
    target, rng = bt.risk(model, **{"data": SHORT} | keys).target, np.random.default_rng(0)
    monkeypatch.setattr(type(target), "log_likelihood", lambda *_: 0.0)
    weighted = Proposal.adapted(target, rng, 3000, 5).weigh(target, rng, 40_000)
    assert abs(weighted.log_evidence[0]) < 4 * weighted.log_evidence_error[0] + 0.01
    weighed = target.parameters_at(weighted.free)
    for name, values in target.prior_draws(rng, 20_000, {}).items():
        if name not in target.fixed:
            assert weighted.weights[weighed[name] < np.median(values)].sum() == pytest.approx(0.5, abs=0.04), name


def test_a_year_of_normal_returns_equals_the_mixture_over_time_in_each_state():
    chances = np.zeros((2, 13))  # by the state now, and the months spent in the second state
    chances[1, 0] = 1
    for _ in range(12):
        chances = np.array(MOVES).T @ chances
        chances[1] = np.roll(chances[1], 1)
    months = np.arange(13)
    each = stats.norm(0.0085 * (12 - months) - 0.02 * months, np.sqrt(0.035**2 * (12 - months) + 0.08**2 * months))
    year = forecast(known(), 12, start=2)
    for level in (0.5, 0.995, 0.999999):
        assert chances.sum(axis=0) @ each.cdf(year.quantile(level)) == pytest.approx(1 - level, rel=2e-3)
    tail = integrate.quad(lambda x: x * chances.sum(axis=0) @ each.pdf(x), -5, year.quantile())[0]
    assert year.cte() == pytest.approx(tail / 0.005, rel=1e-3)


@pytest.mark.parametrize("of", ["total", "maximum", "observation"])
@pytest.mark.parametrize("model", ["poisson-hmm", "categorical-hmm", "student-t-hmm", "many events"])
def test_forecasts_over_a_horizon_match_simulated_paths(model, of):
    data = np.multiply(SHORT, 5000) if model == "many events" else SHORT
    target = bt.risk(model.replace("many events", "poisson-hmm"), data, states=3).target
    parameters = any_parameters(target, 1) | ({"df": 3.0} if model == "student-t-hmm" else {})
    distribution = target.forecast(parameters, HorizonOutcome(7, of))
    many = {name: np.full(60_000, value) for name, value in parameters.items()}
    paths = target.paths(many, np.random.default_rng(0), 7, "today")
    outcomes = {"total": paths.sum(axis=1), "maximum": paths.max(axis=1), "observation": paths[:, -1]}[of]
    for level in (0.3, 0.9, 0.995):
        loss = distribution.quantile(level)
        chance = float(np.exp(distribution.logsf(loss)))
        error = 4 * (chance / len(outcomes)) ** 0.5 + 1e-9
        cell = np.ptp(outcomes) / 400 * (model == "many events")  # spikes narrower than the table's step are smoothed
        assert np.mean(outcomes > loss + cell) - error < chance < np.mean(outcomes > loss - cell) + error
        assert chance <= 1 - level + 1e-9 < np.exp(distribution.logsf(loss - 1))
    excess = np.maximum(outcomes - distribution.quantile(0.9), 0)
    assert distribution.stop_loss(distribution.quantile(0.9)) == pytest.approx(
        excess.mean(), abs=4 * stats.sem(excess) + 1e-9
    )


def test_exposure_multiplies_the_rates():
    risk = bt.risk("poisson-hmm", SHORT)
    exposures, parameters = np.linspace(1, 3, len(SHORT)), any_parameters(risk.target) | {"rate_1": 2.0, "rate_2": 2.0}
    expected = np.nansum(stats.poisson.logpmf(SHORT, 2 * exposures))
    assert risk.target_with(exposures).log_likelihood(NUMPY, parameters) == pytest.approx(expected)


def test_filtered_states_and_forecasts_do_not_see_the_future():
    calm = switching(1500)
    before, after = (known(data=data) for data in (calm, [*calm, -0.4]))
    first, second = state_history(before), state_history(after)[:-1]
    assert second["filtered_2"].tolist() == pytest.approx(first["filtered_2"].tolist())
    assert second["smoothed_2"].iloc[-1] > first["smoothed_2"].iloc[-1] + 0.1
    one = before.sample.thinned(1)
    assert before.risk.target.last_state(one)[0, 1] == pytest.approx(first["filtered_2"].iloc[-1])
    ahead = before.risk.target.forecasts(one, np.array([0.4, 0.0])).quantile(0.995)[0]
    assert -ahead == pytest.approx([before.quantile(), after.quantile()])


def test_states_keep_one_order_in_every_run_and_unit():
    data = switching(400)
    first, second = (
        bt.sample(bt.risk("normal-hmm", data * unit), engine="fast", seed=seed, draws=4000)
        for seed, unit in ((1, 1), (2, 1e6))
    )
    for posterior in (first, second):
        assert np.all(posterior.draws["scale_1"] < posterior.draws["scale_2"])
    assert second.quantile() / 1e6 == pytest.approx(first.quantile(), rel=0.02)
    fits = [bt.maximum_likelihood(posterior.risk) for posterior in (first, second)]
    assert fits[1].quantile() / 1e6 == pytest.approx(fits[0].quantile(), rel=1e-5)


def test_states_that_differ_in_level_alone_are_ordered_by_it():
    posterior = bt.sample(
        bt.risk("normal-hmm", switching(300, locs=(10, 100), scales=(1, 1))), engine="fast", draws=2000
    )
    assert [posterior.draws[name].mean() for name in ("loc_1", "loc_2")] == pytest.approx([10, 100], abs=0.5)


def test_an_empty_regime_gives_a_finite_answer_and_a_warning_or_a_refusal():
    data = [5] * 30 + [4]
    risk = bt.risk("poisson-hmm", data, states=3)
    assert "empty-regime" in [notice.code for notice in risk.notices(0.995)]
    assert bt.maximum_likelihood(risk).quantile() == stats.poisson.ppf(0.995, np.mean(data))
    with pytest.raises(InputError, match="only 2 different values"):
        bt.risk("normal-hmm", data, states=3)
    assert "empty-regime" not in [notice.code for notice in bt.risk("normal-hmm", switching(400)).notices(0.995)]


@pytest.mark.pymc
def test_an_empty_regime_has_a_finite_posterior():
    assert 10 <= bt.sample(bt.risk("poisson-hmm", [5] * 30 + [4], states=3), draws=1000).quantile() <= 20


def test_a_year_with_no_row_is_a_missing_observation():
    dated = pd.Series(SHORT, pd.period_range("2000", periods=len(SHORT), freq="Y")).dropna()
    np.testing.assert_array_equal(bt.risk("poisson-hmm", dated).target.sequence, SHORT)


def test_equal_states_have_the_likelihood_and_vague_priors_of_the_plain_normal():
    data = switching(50)
    hidden, plain = (bt.risk(model, data, values="log-returns").target for model in ("normal-hmm", "normal"))
    same = any_parameters(hidden) | {"loc_1": 0.01, "loc_2": 0.01, "scale_1": 0.05, "scale_2": 0.05}
    assert hidden.log_likelihood(NUMPY, same) == pytest.approx(stats.norm.logpdf(data, 0.01, 0.05).sum())
    assert hidden.improper_priors == plain.improper_priors
    assert hidden.transforms(same) == pytest.approx(special.log_ndtr((np.sort(data)[::-1] - 0.01) / 0.05))


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        ("poisson-hmm", {"data": [1, 2, 2.5, 4, 1, 0]}, "value 3: 2.5 is not a count"),
        ("poisson-hmm", {"data": [0] * 9}, "every count is 0"),
        ("poisson-hmm", {"data": [1, 2, 3]}, "too few observations"),
        ("poisson-hmm", {"data": None}, "too few observations"),
        ("poisson-hmm", {"states": 5}, "states"),
        ("poisson-hmm", {"start": 3}, "a state from 1 to 2"),
        ("poisson-hmm", {"df": 4}, "no key 'df'"),
        ("poisson-hmm", {"basis": "annual-total"}, "observations in a year"),
        ("poisson-hmm", {"prior": {"rate_1": 2}}, "every one of rate_1, rate_2"),
        ("poisson-hmm", {"prior": {"rate_1": 9, "rate_2": 2}}, "Renumber"),
        ("poisson-hmm", {"prior": {"p_1_2": 0.1}}, "transition_counts"),
        ("poisson-hmm", {"transition": [[1, 0], [0.5, 0.5]]}, "cannot be reached"),
        ("poisson-hmm", {"transition": [[0.9, 0.2], [0.5, 0.5]]}, "add up to 1"),
        ("poisson-hmm", {"transition_counts": [[1, 1]]}, "give 2 rows"),
        ("categorical-hmm", {"categories": [0, 1, 2]}, "3 is not in categories"),
        ("categorical-hmm", {"data": [0, 40, 1, 2, 3, 1]}, "use poisson-hmm"),
        ("categorical-hmm", {"experts": [{"name": "A", "best": 8, "bound": 9}]}, "emission_counts"),
        ("categorical-hmm", {"data": [0, 1], "emission": [[1, 0], [1, 0]], "transition": MOVES}, "impossible"),
    ],
)
def test_bad_input_is_refused(model, keys, message):
    with pytest.raises(InputError, match=message):
        bt.risk(model, **{"data": SHORT} | keys)
