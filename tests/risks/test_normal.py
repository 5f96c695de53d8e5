import numpy as np
import pytest
from scipy import integrate, stats

import bayes_tail as bt
from tests.samples import CAPITAL_TEAM, RISK_TEAM, quick_results, simulated_returns

Z = stats.norm.ppf(0.995)
RETURNS = simulated_returns()
LOGS = np.log1p(RETURNS)


def equity(data=RETURNS, **keys):
    return bt.risk("normal", data, **{"values": "returns", "mean": 0.05, **keys})


def exact(risk):
    answer = risk.target.exact_answer(0.995)
    return answer["variance"], float(np.expm1(-answer["loss"]))


@pytest.mark.parametrize(("expert", "alpha", "beta"), [(CAPITAL_TEAM, 2.4657, 0.10152), (RISK_TEAM, 2.5484, 0.18511)])
def test_answers_give_the_checked_prior_and_its_student_t(expert, alpha, beta):
    (part,), quantile = exact(equity(None, experts=[expert]))
    assert (part["alpha"], part["beta"]) == pytest.approx((alpha, beta), rel=1e-4)
    assert quantile == pytest.approx(np.expm1(stats.t.ppf(0.005, 2 * alpha, 0.05, np.sqrt(beta / alpha))), rel=1e-4)


def test_the_mean_reading_is_refused_with_the_nearest_answer():
    with pytest.raises(bt.InputError, match="nearest bound that fits is -59.5%"):
        equity(experts=[CAPITAL_TEAM | {"best_is": "mean"}])


@pytest.mark.parametrize(
    ("beta", "n", "squares", "best", "high"),
    [
        (0.051, None, None, -0.400, -0.792),
        (0.051, 10, 0.40, -0.378, -0.489),
        (0.051, 109, 3.68, -0.347, -0.386),
        (0.089, None, None, -0.500, -0.877),
        (0.089, 10, 0.40, -0.402, -0.515),
        (0.089, 109, 3.68, -0.350, -0.389),
    ],
)
def test_published_case_study(beta, n, squares, best, high):
    prior = {"variance": {"family": "inverse-gamma", "alpha": 2.074, "beta": beta}}
    (part,), _ = exact(equity(None, prior=prior, n=n, sum_of_squares=squares))
    variance = stats.invgamma(part["alpha"], scale=part["beta"])
    outcomes = np.expm1(0.05 - Z * np.sqrt([variance.mean(), variance.mean() + 2 * variance.std()]))
    assert outcomes == pytest.approx((best, high), abs=0.002)


def test_a_summary_stands_in_for_the_data():
    fixed = equity(None, n=30, sum_of_squares=np.sum((LOGS - 0.05) ** 2), experts=[CAPITAL_TEAM])
    assert exact(fixed)[1] == pytest.approx(exact(equity(experts=[CAPITAL_TEAM]))[1], rel=1e-10)
    free = equity(None, mean=None, n=30, sum_of_squares=30 * LOGS.var(), sample_mean=LOGS.mean())
    summarised, whole = quick_results(free)["statements"], quick_results(equity(mean=None))["statements"]
    for code in ("A1", "A2", "A8", "A10"):
        assert summarised[code]["value"] == pytest.approx(whole[code]["value"], rel=1e-5)


@pytest.mark.parametrize("mean", [0.05, None])
def test_pool_matches_quadrature(mean):
    risk = equity(mean=mean, experts=[CAPITAL_TEAM, RISK_TEAM | {"weight": 3}])
    centre = LOGS.mean() if mean is None else mean
    priors = [stats.invgamma(x.alpha, scale=x.beta) for x in (e.belief(risk.setting) for e in risk.experts)]
    squares, df, widening = np.sum((LOGS - centre) ** 2), 30 - (mean is None), 1 + (mean is None) / 30
    quantile = exact(risk)[1]

    def weight(v):
        return (priors[0].pdf(v) + 3 * priors[1].pdf(v)) * (v / 0.04) ** (-df / 2) * np.exp(-squares / (2 * v))

    below = integrate.quad(
        lambda v: weight(v) * stats.norm.cdf(np.log1p(quantile), centre, np.sqrt(v * widening)), 0.005, 0.5, epsabs=0
    )
    assert below[0] / integrate.quad(weight, 0.005, 0.5, epsabs=0)[0] == pytest.approx(0.005, rel=1e-6)
    posterior = bt.sample(risk, engine="fast")
    assert posterior.quantile() == pytest.approx(quantile, abs=4 * posterior.quantile_error())


def test_cte_of_returns_averages_the_money():
    risk = equity(experts=[CAPITAL_TEAM])
    (part,), quantile = exact(risk)
    predictive = stats.t(2 * part["alpha"], 0.05, np.sqrt(part["beta"] / part["alpha"]))
    wanted = integrate.quad(lambda x: np.expm1(x) * predictive.pdf(x), -20, np.log1p(quantile))[0] / 0.005
    cte = bt.sample(risk, engine="fast").cte()
    assert cte.value == pytest.approx(wanted, abs=4 * cte.mc_error)


def test_loc_is_the_mean_log_return_and_capital_is_money():
    entry = quick_results(equity(mean=None, exposure=250))
    assert entry["mle"]["parameters"]["loc"] == pytest.approx(LOGS.mean(), rel=1e-5)
    first, interval = entry["statements"]["A1"], entry["statements"]["A7"]
    assert first["value"] == pytest.approx(np.expm1(LOGS.mean() - Z * LOGS.std()), rel=1e-5)
    assert first["capital"] == pytest.approx(-250 * first["value"])
    assert interval["lower"] < interval["upper"] < 0
    assert interval["capital_upper"] == pytest.approx(-250 * interval["lower"])


def test_every_spelling_of_returns_gives_one_capital():
    prices = 100 * np.cumprod(np.append(1, 1 + RETURNS))
    risks = [equity(), equity(LOGS, values="log-returns"), equity(prices, values="prices")]
    capitals = [quick_results(risk)["statements"]["A10"]["capital"] for risk in risks]
    assert capitals == pytest.approx([capitals[0]] * 3, rel=1e-8)


def test_the_prior_alone_gives_bayesian_statements_only():
    entry = quick_results(equity(None, experts=[CAPITAL_TEAM]))
    assert (entry["n"], entry["mle"], entry["statements"]["A1"]["value"]) == (0, None, None)
    assert entry["statements"]["A10"]["value"] == pytest.approx(entry["exact"]["value"], rel=0.01)
    assert {"no-data", "no-figure"} <= {warning["code"] for warning in entry["warnings"]}
