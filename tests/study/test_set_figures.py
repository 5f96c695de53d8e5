"""Return levels, the plot of fit and the CTE of a robustness set, against a mixture of two known distributions."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import bayes_tail as bt

LOSSES = stats.norm.ppf(np.linspace(0.03, 0.97, 19), scale=1.2)
SCALES, WEIGHTS = np.array([1.0, 2.0]), np.array([0.9, 0.1])


def survival(loss):
    return WEIGHTS @ stats.norm.sf(loss, scale=SCALES)


def level(chance):
    return optimize.brentq(lambda loss: survival(loss) - chance, -20, 20)


@pytest.fixture(scope="module")
def result():
    members = [{"name": "narrow", "weight": 9}, {"name": "wide", "prior": {"scale": 2}}]
    risk = bt.risk("normal", LOSSES, prior={"loc": 0, "scale": 1})
    robustness = {"members": members, "weighting": "prior"}
    return bt.fit(risk, engine="fast", draws=1000, robustness=robustness, simulations=0)["risks"]["risk"]


def test_the_return_levels_are_those_of_the_mixture_and_of_each_member(result):
    curves, chances = result["set_curves"], 1 / np.array(result["curves"]["return_levels"]["periods"])
    assert curves["predictive"] == pytest.approx([level(chance) for chance in chances], abs=1e-4)
    assert curves["member_levels"]["wide"] == pytest.approx(2 * stats.norm.isf(chances), abs=1e-4)
    assert (curves["median"][-1], curves["upper"][-1]) == pytest.approx(SCALES * stats.norm.isf(chances[-1]))


def test_the_cte_is_that_of_the_mixture_and_not_the_mean_of_the_members(result):
    quantile, found = level(0.005), result["set_cte"]
    assert found["average"]["value"] == pytest.approx(quantile + integrate.quad(survival, quantile, 40)[0] / 0.005)
    own = stats.norm.pdf(stats.norm.isf(0.005)) / 0.005
    assert [each["value"] for each in found["members"].values()] == pytest.approx(SCALES * own)
    assert result["cte"] == found["members"]["narrow"]


def test_the_plot_of_fit_has_the_band_of_histories_from_either_member(result):
    def chance_below(worst):
        return WEIGHTS @ stats.norm.cdf(worst, scale=SCALES) ** len(LOSSES)

    plot = result["set_curves"]["quantile_plot"]
    assert chance_below(plot["severe"][-1]) == pytest.approx(0.975, abs=0.01)
    assert chance_below(plot["expected"][-1]) == pytest.approx(0.5, abs=0.08)
    wide = result["set_curves"]["member_expected"]["wide"][-1]
    assert stats.norm.cdf(wide / 2) ** len(LOSSES) == pytest.approx(0.5, abs=0.08)
