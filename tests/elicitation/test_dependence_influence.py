import numpy as np
import pytest
from scipy import optimize, special, stats

import bayes_tail as bt
from bayes_tail.capital.results.influence import ExpertInfluence
from bayes_tail.numerics.backend import NUMPY
from bayes_tail.report.sections.risk.experts import influence_table

Z = stats.norm.ppf(0.995)
RISKS = [bt.risk("normal", name=name, prior={"loc": 0, "scale": 1}) for name in "ab"]


def expert(name, *taus, **keys):
    return {"name": name, "measure": "kendall", **dict(zip(("lower", "best", "upper"), taus, strict=True)), **keys}


def influence(sources, *experts, risks=RISKS):
    fitted = bt.fit_copula(bt.copula("gaussian", sources, experts=experts), engine="fast")
    total = bt.total([bt.sample(risk, engine="fast") for risk in risks], fitted, scenarios=10_000)
    return total.dependence_influence


def test_leaving_an_expert_out_moves_the_total_as_the_closed_form_does():
    found = influence(["a", "b"], expert("Weak", 0.099, 0.1, 0.101), expert("Strong", 0.599, 0.6, 0.601)).experts
    spreads = np.sqrt(2 + 2 * np.sin(np.pi / 2 * np.array([0.1, 0.6])))
    grid = np.linspace(3, 6, 3001)
    pooled = np.interp(0.995, stats.norm.cdf(grid[:, None] / spreads).mean(axis=1), grid)
    for name, rest in (("Weak", spreads[1]), ("Strong", spreads[0])):
        left_out = found[name]["left_out"]
        assert 0 < left_out["error"] < 0.03
        assert left_out["change"] == pytest.approx(Z * rest - pooled, abs=4 * left_out["error"])
        assert found[name]["worth"] is found[name]["conflict"] is None


def test_worth_and_conflict_agree_with_quadrature():
    pairs = np.random.default_rng(1).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 80)
    x, y = stats.norm.ppf(stats.rankdata(pairs, axis=0) / 81).T
    rho = np.linspace(-0.99, 0.99, 3961)
    logs = -40 * np.log1p(-(rho**2)) - (rho**2 * (x @ x + y @ y) - 2 * rho * (x @ y)) / (2 * (1 - rho**2))
    masses, line = special.softmax(logs), 2 * np.arctanh(2 / np.pi * np.arcsin(rho))
    low, high = 2 / np.pi * np.arcsin(np.interp([0.05, 0.95], np.cumsum(masses), rho))
    twin, sure = expert("Twin", low, (low + high) / 2, high), expert("Sure", 0.449, 0.45, 0.451)
    found = influence({"a": pairs[:, 0], "b": pairs[:, 1]}, twin, sure, expert("Far", 0.7, 0.8, 0.9))
    assert found.experts["Twin"]["worth"]["observations"] == pytest.approx(80, rel=0.25)
    above = masses[line > 2 * np.arctanh(0.45)].sum()
    assert found.experts["Sure"]["conflict"]["p_value"] == pytest.approx(2 * above, abs=8 * np.sqrt(above / 1000))
    assert "Far about the dependence of a and b are stronger than the data" in found.notices[-1].message
    assert "Twin" not in str(found.notices)
    table = influence_table({name: ExpertInfluence.from_dict(x) for name, x in found.experts.items()}, "GBP m", "")
    assert table.rows[2][2] == "conflict: stronger"


def test_an_expert_on_whom_a_pair_rests_cannot_be_left_out():
    risks = [*RISKS, bt.risk("normal", name="c", prior={"loc": 0, "scale": 1})]
    answers = expert("General", 0.1, 0.2, 0.3), expert("Specialist", 0.4, 0.5, 0.6, between=["a", "b"])
    found = influence(["a", "b", "c"], *answers, risks=risks).experts
    assert found["General"]["left_out"] is None
    assert found["Specialist"]["left_out"]["change"] < 0


PANEL = expert("Low", 0.15, 0.3, 0.45), expert("Middle", 0.2, 0.35, 0.5), expert("High", 0.25, 0.4, 0.55)


def exact_changes(ranks, independent):
    """By quadrature over rho, for a Gaussian copula in a set where independence has that prior weight."""
    x, y = stats.norm.ppf(ranks).T
    rho = np.linspace(-0.99, 0.99, 1981)
    logs = -len(x) / 2 * np.log1p(-(rho**2)) - (rho**2 * (x @ x + y @ y) - 2 * rho * (x @ y)) / (2 * (1 - rho**2))

    def capital(experts):
        (pool,) = bt.copula("gaussian", ["a", "b"], experts=experts).target.beliefs.values()
        masses = (1 - independent) * special.softmax(pool.logpdf(NUMPY, rho)) * np.exp(logs)
        masses[len(rho) // 2] += independent
        return optimize.brentq(lambda c: masses @ special.ndtr(-c / np.sqrt(2 + 2 * rho)) / masses.sum() - 0.005, 0, 9)

    return {one["name"]: capital([each for each in PANEL if each is not one]) - capital(PANEL) for one in PANEL}


@pytest.mark.parametrize("robustness", [[], ["independence"]])
def test_small_changes_have_the_sign_size_and_error_that_quadrature_gives(robustness):
    pairs = np.random.default_rng(2).multivariate_normal([0, 0], [[1, 0.45], [0.45, 1]], 20)
    exact = exact_changes(stats.rankdata(pairs, axis=0) / 21, len(robustness) / 2)
    copula = bt.copula("gaussian", {"a": pairs[:, 0], "b": pairs[:, 1]}, experts=PANEL, robustness=robustness)
    risks, fitted = [bt.sample(risk, engine="fast") for risk in RISKS], bt.fit_copula(copula, engine="fast")
    misses = []
    for seed in range(4):
        found = bt.total(risks, fitted, scenarios=10_000, seed=seed).dependence_influence.experts
        left_out = {name: each["left_out"] for name, each in found.items()}
        assert left_out["Low"]["change"] > 0 > left_out["High"]["change"]
        misses += [(each["change"] - exact[name]) / each["error"] for name, each in left_out.items()]
    assert np.abs(misses).max() < 3.5
    assert 0.3 < np.sqrt(np.mean(np.square(misses))) < 1.7
