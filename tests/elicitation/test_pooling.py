import numpy as np
import pytest
from scipy import integrate, stats

import bayes_tail as bt
from bayes_tail.core.errors import InputError
from bayes_tail.elicitation.belief import SLICES
from bayes_tail.elicitation.cooke import score_experts
from bayes_tail.elicitation.expert import pool_weights
from bayes_tail.elicitation.pooling import with_files_read
from bayes_tail.numerics.backend import NUMPY

EXPERTS = [{"name": "A", "best": -0.40, "bound": -0.65, "weight": 3}, {"name": "B", "best": -0.50, "bound": -0.55}]
MAXIMA = stats.genextreme(-0.2, 10, 3).rvs(30, random_state=2)
CALIBRATION = [
    {"question": f"Q{truth}", "realisation": truth, "answers": {"A": [0, 5, 10], "B": [3, 4, 7]}}
    for truth in (2, 3.5, 4.5, 6, 8)
]


def equity(experts=EXPERTS, **keys):
    return bt.risk("normal", values="returns", mean=0.05, experts=experts, **keys)


def members():
    beliefs = [equity([expert]).target.belief for expert in EXPERTS]
    return [stats.invgamma(belief.alpha, scale=belief.beta) for belief in beliefs]


def variance_density(risk, variance):
    scale = np.sqrt(variance)
    return np.exp(risk.target.log_prior(NUMPY, {"loc": 0.05, "scale": scale})) / (2 * scale)


def test_the_linear_pool_is_the_weighted_mixture():
    (first, second), variance, risk = members(), np.array([0.03, 0.08, 0.2]), equity()
    assert variance_density(risk, variance) == pytest.approx(0.75 * first.pdf(variance) + 0.25 * second.pdf(variance))
    losses = np.interp([0.05, 0.5, 0.95], SLICES, risk.target.belief.marginal(0.005, risk.full_setting))
    points = ((losses + 0.05) / stats.norm.isf(0.005)) ** 2
    assert 0.75 * first.cdf(points) + 0.25 * second.cdf(points) == pytest.approx([0.05, 0.5, 0.95], abs=5e-4)


def test_the_logarithmic_pool_is_the_normalised_product():
    (first, second), variance = members(), np.array([0.05, 0.08, 0.1])

    def product(v):
        return first.pdf(v) ** 0.75 * second.pdf(v) ** 0.25

    total = integrate.quad(product, 0, 2, points=[0.08])[0]
    assert variance_density(equity(pooling="logarithmic"), variance) == pytest.approx(product(variance) / total, 1e-6)


@pytest.mark.parametrize("families", [("gamma", "lognormal"), ("lognormal", "lognormal"), ("normal", "normal")])
def test_a_logarithmic_pool_of_answers_about_a_parameter(families):
    experts = [
        {"name": name, "parameters": {"df": {"quantiles": quantiles, "family": family}}}
        for name, quantiles, family in zip("AB", ([3, 5, 9], [6, 12, 25]), families, strict=True)
    ]
    priors = [bt.risk("student-t", MAXIMA, experts=[expert]).target.belief.prior for expert in experts]
    pooled = bt.risk("student-t", MAXIMA, experts=experts, pooling="logarithmic").target.belief.prior

    def product(df):
        return np.sqrt(priors[0].pdf(df) * priors[1].pdf(df))

    total = integrate.quad(product, 1, 200, points=[8])[0]
    assert np.exp(pooled.logpdf(NUMPY, 7.0)) == pytest.approx(product(7.0) / total, rel=1e-5)
    assert integrate.quad(product, 1, pooled.ppf(0.3))[0] / total == pytest.approx(0.3, abs=1e-5)


def test_an_expert_with_no_view_on_a_parameter_keeps_the_models_prior():
    levels = [{"period": period, "best": best, "bound": 1.6 * best} for period, best in ((10, 18), (50, 28), (200, 38))]
    experts = [{"name": "A", "return_levels": levels}, {"name": "B", "return_levels": levels[::2]}]
    point = {"loc": 10.0, "scale": 3.0, "shape": 0.2}
    each = [np.exp(bt.risk("gev", MAXIMA, experts=[expert]).target.log_prior(NUMPY, point)) for expert in experts]
    assert np.exp(bt.risk("gev", MAXIMA, experts=experts).target.log_prior(NUMPY, point)) == pytest.approx(
        np.mean(each)
    )
    with pytest.raises(InputError, match="logarithmic pool needs every expert to answer the same questions"):
        bt.risk("gev", MAXIMA, experts=experts, pooling="logarithmic")
    with pytest.raises(InputError, match="the answers of 'C' say nothing of scale"):
        bt.risk("gev", MAXIMA, experts=[*experts, {"name": "C", "best": 40, "bound": 60}])


@pytest.mark.parametrize("periods", [(200,), (10, 200), (10, 50, 200)])
def test_a_large_pool_is_the_mean_of_its_members(periods):
    def expert(size):
        levels = [{"period": p, "best": size * p**0.3, "bound": 1.5 * size * p**0.33} for p in periods]
        answers = {"return_levels": levels} if len(periods) > 1 else {key: levels[0][key] for key in ("best", "bound")}
        return {"name": str(size), **answers}

    def density(experts):
        points = {"loc": np.array([10.0, 8.0]), "scale": np.array([3.0, 6.0]), "shape": np.array([0.2, 0.0])}
        return np.exp(bt.risk("gev", MAXIMA, experts=experts).target.log_prior(NUMPY, points))

    experts = [expert(size) for size in range(7, 12)]
    assert density(experts) == pytest.approx(np.mean([density([each]) for each in experts], axis=0), rel=1e-9)


def test_an_experts_limits_confine_the_posterior():
    answer = {"quantiles": [0.5, 0.6, 0.7], "lower": 0.45, "upper": 0.75}
    risk = bt.risk("gev", MAXIMA, experts=[{"name": "A", "parameters": {"shape": answer}}])
    shapes = bt.sample(risk, engine="fast", draws=2000).draws["shape"]
    assert 0.45 < shapes.min() < shapes.max() < 0.75


def test_cookes_weights_come_from_inline_answers_or_a_file(tmp_path):
    rows = [
        f"{name},{question['question']},{','.join(map(str, answer))},{question['realisation']}\n"
        for question in CALIBRATION
        for name, answer in question["answers"].items()
    ]
    (tmp_path / "seeds.csv").write_text("expert,question,q05,q50,q95,realisation\n" + "".join(rows))
    expected = score_experts(tmp_path / "seeds.csv").weights
    for pooling in ({"calibration": CALIBRATION}, with_files_read({"calibration": "seeds.csv"}, tmp_path)):
        assert equity(pooling={"weights": "global", **pooling}).target.belief.weights == pytest.approx(expected)


def test_item_weights_reward_the_narrower_answer_to_this_question():
    alike = [question | {"answers": {"A": [0, 5, 10], "B": [0, 5, 10]}} for question in CALIBRATION]
    risk = equity(pooling={"weights": "item", "calibration": alike})
    first, second = pool_weights(risk.experts, risk.full_setting, risk.pooling)
    assert second > 3 * first


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"pooling": "geometric"}, "pooling.method: expected 'linear' or 'logarithmic'"),
        ({"pooling": {"weights": "global"}}, "Add the key calibration"),
        ({"experts": [expert | {"weight": 0} for expert in EXPERTS]}, "every expert has a weight of 0"),
        ({"experts": [EXPERTS[0]] * 2}, "two experts are named 'A'"),
    ],
)
def test_bad_pools_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        equity(**keys)


def test_a_logarithmic_pool_refuses_first_levels_that_mix_losses_and_gains():
    def expert(name, first):
        answers = [{"period": 10, "best": first, "bound": 3}, {"period": 100, "best": 6, "bound": 14}]
        return {"name": name, "return_levels": answers}

    with pytest.raises(InputError, match="all losses or all gains"):
        bt.risk("gumbel", [-4, -2, -3, 0.5], experts=[expert("A", -1), expert("B", 1)], pooling="logarithmic")
