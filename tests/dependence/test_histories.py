import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_tail as bt

YEARS = range(1990, 2020)


def growing_claims(name, seed):
    """Simulated, and independent of any other seed's."""
    rng, exposure = np.random.default_rng(seed), {year: 1.06 ** (year - 1990) for year in YEARS}
    dates = [
        f"{year}-{month:02}-15"
        for year in YEARS
        for month in np.sort(rng.integers(1, 13, rng.poisson(30 * exposure[year])))
    ]
    claims = pd.Series(rng.lognormal(0, 0.7, len(dates)), pd.to_datetime(dates))
    keys = {"threshold": 2.5, "basis": "annual-total", "observed_years": [[1990, 2019]]}
    return bt.risk("gpd", claims, name=name, past_exposure=exposure, **keys)


def test_growth_that_the_margins_allow_for_is_not_dependence():
    fitted = bt.fit_copula(bt.copula("gumbel", [growing_claims("a", 1), growing_claims("b", 2)]), engine="fast")
    assert fitted.sample.summary()["theta"]["lower"] < 1.15


def test_a_trend_in_the_margins_is_flagged():
    dates = pd.date_range("1990", periods=30, freq="YS")
    series = (pd.Series(np.arange(30) / 5 + np.random.default_rng(seed).gumbel(size=30), dates) for seed in (1, 2))
    risks = [bt.risk("gev", x, name=name, covariates={"loc": ["time"]}) for name, x in zip("ab", series, strict=True)]
    assert "trend-as-dependence" in [notice.code for notice in bt.copula("gumbel", risks).notices]


@pytest.mark.parametrize("family", ["gaussian", "gumbel", "clayton", "frank"])
def test_input_at_exactly_0_or_1_is_kept_and_stays_finite(family):
    scores = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 60)
    uniforms = stats.norm.cdf(np.vstack([scores, [9, 9], [-40, -40]]))
    assert (uniforms.min(), uniforms.max()) == (0, 1)
    fitted = bt.fit_copula(bt.copula(family, uniforms), engine="fast")
    assert fitted.copula.target.count == 62
    assert np.isfinite(fitted.mle["loglik"])


def test_annual_maxima_dated_on_their_own_days_are_paired_by_year():
    rng, starts = np.random.default_rng(1), pd.to_datetime([f"{year}-01-01" for year in YEARS])
    maxima = rng.gumbel(size=(2, len(YEARS)))
    risks = [
        bt.risk("gev", pd.Series(values, starts + pd.to_timedelta(rng.integers(365, size=len(YEARS)), "D")), name=name)
        for name, values in zip("ab", maxima, strict=True)
    ]
    pairs = bt.copula("gaussian", risks).pairs
    assert pairs.joined_on == "year"
    assert pairs.taus[0] == pytest.approx(stats.kendalltau(*maxima).statistic)
