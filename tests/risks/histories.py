"""Simulated loss histories."""

import numpy as np
import pandas as pd
from scipy import stats


def claims(counts, seed=0, first_year=2000, shape=0.3):
    """`counts` claims in successive years: 1 plus a GPD with a scale of 2, so the tail above any point is a GPD."""
    rng = np.random.default_rng(seed)
    days = [np.datetime64(f"{first_year + i}-01-01") + np.sort(rng.integers(365, size=n)) for i, n in enumerate(counts)]
    losses = stats.genpareto.rvs(shape, 1, 2, size=sum(counts), random_state=rng)
    return pd.Series(losses, pd.DatetimeIndex(np.concatenate(days)), name="claim")


def warning(risk, code):
    return next((notice.message for notice in risk.notices(0.995) if notice.code == code), None)
