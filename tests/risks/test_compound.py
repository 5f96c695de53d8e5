import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayes_tail.risks.extremes.annual.compound import TotalDistribution
from bayes_tail.risks.extremes.annual.counts import Counts
from bayes_tail.risks.extremes.annual.maximum import MaximumDistribution
from bayes_tail.risks.extremes.annual.splice import Body, SplicedDistribution

SMALL = np.sort(np.minimum(1 + np.random.default_rng(0).lognormal(0, 0.9, 500), 10).round(0))
POISSON, NEGATIVE_BINOMIAL = Counts((40.0,)), Counts((40.0,), dispersion=0.3)
TWO_STATES = Counts((20.0, 70.0), (0.8, 0.2))


def severity(shape, probability=0.1, scale=7.0):
    return SplicedDistribution(Body(SMALL), 10.0, probability, scale, shape)


def panjer(counts, tail, cap, step, size):
    """P(total > (k + 1/2) step), by Panjer's recursion on a severity rounded to the lattice."""
    edges = (np.arange(size) + 0.5) * step
    below = tail.probability * stats.genpareto.cdf(edges, tail.shape, 10.0, tail.scale)
    below += (1 - tail.probability) * np.mean(edges[:, None] >= SMALL, axis=1)
    sizes = np.diff(np.where(edges > cap, 1.0, below), prepend=0.0)
    total, orders = np.zeros(size), np.arange(size)
    for weight, rate in zip(counts.weights, counts.rates, strict=True):
        a, b, chances = 0.0, rate, np.zeros(size)
        chances[0] = math.exp(-rate * (1 - sizes[0]))
        if counts.dispersion:
            r, beta = 1 / counts.dispersion, rate * counts.dispersion
            a, b, chances[0] = beta / (1 + beta), (r - 1) * beta / (1 + beta), (1 + beta * (1 - sizes[0])) ** -r
        for k in range(1, size):
            chances[k] = (
                ((a + b * orders[1 : k + 1] / k) * sizes[1 : k + 1]) @ chances[k - 1 :: -1] / (1 - a * sizes[0])
            )
        total += weight * chances
    return edges, 1 - np.cumsum(total)


@pytest.mark.parametrize(
    ("counts", "shape", "probability", "cap", "step"),
    [
        (POISSON, -0.3, 0.1, math.inf, 0.1),
        (POISSON, 0.0, 0.1, math.inf, 0.1),
        (POISSON, 0.5, 0.1, math.inf, 0.25),
        (POISSON, 0.9, 0.1, math.inf, 1.0),
        (POISSON, 0.9, 0.1, 200.0, 0.25),
        (POISSON, 0.5, 0.1, 5.0, 0.1),
        (NEGATIVE_BINOMIAL, 0.3, 0.1, math.inf, 0.25),
        (Counts((40.0,), dispersion=2.0), 0.3, 0.1, math.inf, 0.5),
        (TWO_STATES, 0.3, 0.1, math.inf, 0.25),
        (Counts((0.3,)), 0.5, 1.0, math.inf, 0.1),
        (Counts((3.0,)), 0.2, 1.0, math.inf, 0.1),
    ],
)
def test_quantiles_agree_with_panjer_recursion(counts, shape, probability, cap, step):
    tail = severity(shape, probability)
    edges, survival = panjer(counts, tail, cap, step, 4000)
    for chance in (0.1, 0.02, 0.005):
        assert survival[-1] < chance
        expected = np.interp(-chance, -survival, edges)
        distribution = TotalDistribution(counts, tail, cap, 512 if counts.mean > 2 else 1024)
        assert distribution.isf(math.log(chance)) == pytest.approx(expected, rel=0.004)


@pytest.mark.parametrize("rate", [0.5, 30.0, 100_000.0])
def test_exponential_claims_match_the_gamma_series_at_any_rate(rate):
    distribution = TotalDistribution(Counts((rate,)), SplicedDistribution(Body(np.zeros(1)), 0.0, 1.0, 2.0, 0.0))
    numbers = np.arange(max(1, int(rate - 9 * rate**0.5)), int(rate + 9 * rate**0.5 + 20))
    for chance in (0.3, 0.005, 0.0005):
        total = distribution.isf(math.log(chance))
        exact = stats.poisson.pmf(numbers, rate) @ stats.gamma.sf(total, numbers, scale=2.0)
        assert exact == pytest.approx(chance, rel=0.012)


def test_years_without_a_loss_are_an_atom_at_zero():
    distribution = TotalDistribution(Counts((0.3,)), severity(0.3, 1.0))
    assert math.exp(distribution.logsf(0.0)) == pytest.approx(1 - math.exp(-0.3), rel=1e-3)
    assert distribution.quantile(0.7) == 0
    assert distribution.logsf(-1.0) == 0


def test_an_atom_at_the_cap_is_found():
    distribution = TotalDistribution(Counts((0.05,)), severity(0.8, 1.0), cap=25.0, points=2048)
    assert distribution.quantile(0.995) == pytest.approx(25.0, rel=0.01)


@pytest.mark.parametrize(
    ("counts", "shape", "cap"),
    [(POISSON, 1.4, math.inf), (NEGATIVE_BINOMIAL, 0.4, 60.0), (TWO_STATES, 0.1, math.inf), (POISSON, 1.4, 50_000.0)],
)
def test_simulated_years_follow_the_table_and_the_formula_beyond_it(counts, shape, cap):
    distribution, size = TotalDistribution(counts, severity(shape), cap, 512 if shape < 1 else 2048), 100_000
    totals = distribution.draw(np.random.default_rng(1), (size,))
    for chance in (0.5, 0.1, 0.02, 0.001):
        error = math.sqrt(chance * (1 - chance) / size)
        assert np.mean(totals > distribution.isf(math.log(chance))) == pytest.approx(chance, abs=4 * error)


@pytest.mark.parametrize("above", [0.0, 5.0, 25.0])
def test_listed_claims_belong_to_their_years(above):
    rates = np.repeat([5.0, 80.0], 2000)
    years = TotalDistribution(Counts((rates,)), severity(0.3), cap=100.0).years(
        np.random.default_rng(2), (4000,), above
    )
    listed = np.bincount(years.year, years.claims, 4000)
    assert above < years.claims.min() <= years.claims.max() == 100.0
    assert np.all(listed <= years.totals + 1e-9)
    assert np.allclose(listed, years.totals) == (above == 0)
    expected = 2000 * 80 * math.exp(severity(0.3).logsf(above))
    assert np.sum(years.year >= 2000) == pytest.approx(expected, abs=4 * math.sqrt(expected))


@pytest.mark.parametrize(("shape", "cap"), [(0.2, math.inf), (0.8, math.inf), (1.2, 300.0)])
def test_stop_loss_from_zero_is_the_mean(shape, cap):
    excess = stats.genpareto(shape, 10.0, 7.0)
    tail_mean = excess.mean() if math.isinf(cap) else excess.expect(ub=cap) + cap * excess.sf(cap)
    expected = 40 * (0.9 * SMALL.mean() + 0.1 * tail_mean)
    assert TotalDistribution(POISSON, severity(shape), cap).stop_loss(0.0) == pytest.approx(expected, rel=0.003)


def test_the_mean_is_infinite_from_a_shape_of_one():
    assert TotalDistribution(POISSON, severity(1.0)).stop_loss(500.0) == math.inf


@given(st.floats(-0.9, 1.9), st.floats(-3, 11), st.floats(0.01, 1), st.sampled_from([math.inf, 40.0, 1e4]))
def test_survival_falls_and_inverts(shape, log_rate, probability, cap):
    distribution = TotalDistribution(Counts((math.exp(log_rate),)), severity(shape, probability), cap)
    totals = distribution.isf(np.log([0.03, 0.005, 0.001]))
    assert np.all(np.diff(totals) >= -1e-12 * totals[-1])  # at an atom, equal but for rounding
    assert np.all(np.exp(distribution.logsf(totals * (1 + 1e-9))) <= np.array([0.03, 0.005, 0.001]) * (1 + 1e-6))
    assert np.all(np.diff(np.exp(distribution.logsf(np.linspace(0, 3 * totals[-1], 200)))) <= 1e-9)


def test_a_set_of_parameters_has_the_same_answer_alone_and_among_others():
    shapes = np.array([[0.1, 0.5], [0.9, -0.2]])
    together = TotalDistribution(POISSON, severity(shapes)).quantile(0.995)
    assert together[1, 0] == pytest.approx(TotalDistribution(POISSON, severity(0.9)).quantile(0.995), rel=1e-9)


@pytest.mark.parametrize("counts", [POISSON, NEGATIVE_BINOMIAL, TWO_STATES])
def test_the_annual_maximum_matches_simulated_claims(counts):
    tail, size = severity(0.3, 1.0), 20_000
    years = TotalDistribution(counts, tail).years(np.random.default_rng(3), (size,), above=30.0)
    greatest = np.zeros(size)
    np.maximum.at(greatest, years.year, years.claims)
    distribution = MaximumDistribution(counts, tail, np.empty(0), 1, 0.0)
    for chance in (0.5, 0.01):
        level = distribution.isf(math.log(chance))
        assert math.exp(distribution.logsf(level)) == pytest.approx(chance)
        assert np.mean(greatest > level) == pytest.approx(chance, abs=4 * math.sqrt(chance / size))


def test_the_largest_of_100_exponential_claims():
    distribution = MaximumDistribution(
        Counts((100.0,)), SplicedDistribution(Body(np.zeros(1)), 0.0, 1.0, 1250.0, 0.0), np.empty(0), 1, 0.0
    )
    assert math.exp(distribution.logsf(5000.0)) == pytest.approx(0.840, abs=5e-4)
