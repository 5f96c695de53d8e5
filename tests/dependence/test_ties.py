import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayes_tail.dependence.candidates import canonical_fit
from bayes_tail.dependence.describing import copula
from bayes_tail.dependence.families.registry import FAMILIES
from bayes_tail.dependence.joint_tails import joint_tail_frequency
from bayes_tail.dependence.posterior import fit_copula
from bayes_tail.numerics.backend import NUMPY


def mostly_zero(name, size, dimension=2, zeros=0.8, **parameters):
    """Simulated yearly losses, of which a share are exactly 0."""
    sampler = FAMILIES[name].sampler({key: np.array([x]) for key, x in parameters.items()}, dimension)
    scores = sampler.scores(np.random.default_rng(3), np.array([0]), size)[:, 0].T
    return np.maximum(scores - stats.norm.ppf(zeros), 0)


@pytest.mark.parametrize(
    ("name", "dimension", "truth"),
    [
        ("gaussian", 2, {"rho": 0.5}),
        ("gumbel", 2, {"theta": 1.5}),
        ("clayton", 2, {"theta": 1.0}),
        ("frank", 2, {"theta": -3.0}),
        ("gumbel", 3, {"theta": 2.0}),
    ],
)
def test_years_without_a_loss_do_not_pass_for_dependence(name, dimension, truth):
    fit = canonical_fit(copula(name, mostly_zero(name, 1500, dimension, **truth)).target)
    for parameter, value in truth.items():
        assert fit.parameters[parameter] == pytest.approx(value, abs=3.5 * fit.se[parameter])


def test_the_cluster_of_zeros_does_not_choose_the_copula():
    losses = mostly_zero("gumbel", 300, zeros=0.7, theta=1.6)
    assert fit_copula(copula("gumbel", losses, robustness=["clayton"]), engine="fast", draws=500).weights[0] > 0.99


@pytest.mark.parametrize(("rho", "df"), [(0.0, None), (0.63, None), (-0.3, 3.0), (0.8, 11.0)])
def test_the_likelihood_of_counts_is_that_of_their_table(rho, df):
    counts = np.array([[30, 9, 2], [8, 12, 5], [1, 4, 9]])
    losses = np.repeat(np.argwhere(counts), counts.ravel(), axis=0)
    shares = [counts.sum(axis=axis) / counts.sum() for axis in (1, 0)]
    y = stats.t.ppf(np.append(0, np.cumsum(shares[1])).clip(1e-9, 1 - 1e-9), df or np.inf)

    def mass(i, j):
        def given(chance):  # of the second score's range, given the first score
            first = stats.t.ppf(chance, df or np.inf)
            scale = np.sqrt((1 - rho**2) * ((df + first**2) / (df + 1) if df else 1))
            return np.diff(stats.t.cdf(y[j : j + 2, None], df + 1 if df else np.inf, rho * first, scale), axis=0)

        return shares[0][i] * given(shares[0][:i].sum() + shares[0][i] * (np.arange(2000) + 0.5) / 2000).mean()

    expected = sum(n * np.log(mass(i, j) / shares[0][i] / shares[1][j]) for (i, j), n in np.ndenumerate(counts))
    target = copula("student-t" if df else "gaussian", losses).target
    assert target.log_likelihood(NUMPY, {"rho": rho, "df": df}) == pytest.approx(expected, abs=0.01)


def test_no_joint_tail_is_observed_inside_a_tie():
    pairs = copula("gaussian", mostly_zero("gaussian", 200, rho=0.5)).pairs
    observed = joint_tail_frequency(pairs, (0, 1), np.array([0.5, 0.3, 0.1])).observed
    assert [each is None for each in observed] == [True, True, False]


@pytest.mark.parametrize(("month", "codes"), [(12, []), (4, ["unlike-years"])])
def test_years_that_start_in_different_months_are_flagged(month, codes):
    table = {
        name: pd.Series(column, pd.to_datetime([f"{year}-{first}-01" for year in range(1900, 2020)]))
        for name, first, column in zip("ab", (1, month), np.random.default_rng(0).random((2, 120)), strict=True)
    }
    assert [notice.code for notice in copula("frank", table).notices] == codes
