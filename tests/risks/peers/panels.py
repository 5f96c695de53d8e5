"""Simulated panels."""

import numpy as np
import pandas as pd
from scipy import stats


def table(values, first_year=1971):
    """From an array with a row for each series."""
    series, years = np.indices(np.shape(values))
    names = [f"s{number:03}" for number in series.ravel()]
    return pd.DataFrame({"series": names, "year": first_year + years.ravel(), "value": np.ravel(values)})


def floods(series, years, seed, shape=0.15, correlation=0.0):
    """GEVs whose loc is 3 scales, each in a unit of its own. A normal copula gives them shared years."""
    rng = np.random.default_rng(seed)
    shared, own = rng.standard_normal(years), rng.standard_normal((series, years))
    shares = stats.norm.cdf(np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own)
    return stats.genextreme.ppf(shares, -shape, 3, 1) * rng.lognormal(3, 2, (series, 1))


def ratios(series, years, seed):
    """Lognormals at much the same level, whose log_sd is about 0.2."""
    rng = np.random.default_rng(seed)
    log_sds = rng.lognormal(np.log(0.2), 0.3, (series, 1))
    return rng.lognormal(np.log(0.7), 0.1, (series, 1)) * np.exp(log_sds * rng.standard_normal((series, years)))


def claims(listings, years, in_a_year, seed, shape=0.6):
    """Pareto claims, each listing from a start of its own."""
    rng = np.random.default_rng(seed)
    sizes = rng.random((listings, years * in_a_year)) ** -shape * rng.lognormal(5, 2, (listings, 1))
    listed = table(sizes)
    return listed.assign(year=1971 + (listed["year"] - 1971) // in_a_year)
