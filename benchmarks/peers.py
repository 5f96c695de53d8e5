"""Fitting a panel, and a risk with peers. `record` scores the four real panels, and takes several minutes.

python benchmarks/peers.py [panel] [growth] [risk] [record]
"""

from __future__ import annotations

import sys

import numpy as np
import pandas as pd
from measuring import REFERENCE_DATA, medians, report, run_parts
from scipy import stats

import bayes_tail as bt
from bayes_tail.risks.peers.fitted import fitted_panel

YEARS = 50
SCORED = {
    "equity_returns": ("student-t", "returns", {"window": 20, "first_year": 1920, "refits": 25}),
    "loss_ratios": ("lognormal", "losses", {"window": 10, "first_year": 1998, "scored_up_to": 5}),
    "uk_floods": ("gev", "losses", {"window": 20, "first_year": 1990, "most": 8000, "refits": 17}),
    "large_claims": ("gpd", "losses", {"window": 40}),
}


def simulated(series: int) -> pd.DataFrame:
    """Annual maxima, each series with a shape, a spread and a unit of its own."""
    rng = np.random.default_rng(1)
    shapes, locs, units = rng.normal(0.05, 0.1, series), rng.lognormal(1.1, 0.3, series), rng.lognormal(3, 2, series)
    values = units * stats.genextreme.rvs(-shapes, locs, 1, (YEARS, series), random_state=rng)
    years, names = np.indices(values.shape)
    return pd.DataFrame({"series": names.ravel(), "year": 1971 + years.ravel(), "value": values.ravel()})


def fit_afresh(table: pd.DataFrame) -> bt.Peers:
    fitted_panel.cache_clear()
    return bt.fit_peers(table, "gev")


def panel() -> None:
    table = simulated(450)
    some = [rows.to_numpy() for _, rows in table.groupby("series")["value"]][:30]
    times = medians(3, ours=lambda: fit_afresh(table), scipy=lambda: [stats.genextreme.fit(each) for each in some])
    report("450 series of 50 years", times["ours"], "300 SciPy GEV fits", times["scipy"] * 300 / len(some), 1)


def growth() -> None:
    tables = {str(series): simulated(series) for series in (45, 450, 4500)}
    times = medians(1, **{name: lambda table=table: fit_afresh(table) for name, table in tables.items()})
    report("450 series", times["450"], "45 series", times["45"], 12)
    report("4,500 series", times["4500"], "450 series", times["450"], 12)


def risk() -> None:
    table = simulated(100)
    table = table[table["value"] > 0]
    own = table.loc[table["series"] == 0, "value"].to_numpy()[-20:]
    for model in ("gev", "student-t", "normal", "lognormal", "gpd"):
        keys = {"threshold": float(own.min())} if model == "gpd" else {}
        peers = bt.fit_peers(table, model)

        def figure(model: str = model, **more: object) -> float:
            return bt.sample(bt.risk(model, own, name="0", **more), engine="fast").quantile()

        times = medians(15, ours=lambda k=keys, p=peers: figure(peers=p, **k), alone=lambda k=keys: figure(**k))
        report(f"A {model} risk with fitted peers", times["ours"], "without", times["alone"], 2)


def record() -> None:
    if "record" not in sys.argv:
        return
    for name, (model, values, keys) in SCORED.items():
        peers = bt.fit_peers(REFERENCE_DATA / "panels" / f"{name}.csv", model, values=values)
        print(name, bt.backtest(peers, progress=False, **keys), sep="\n", flush=True)


if __name__ == "__main__":
    run_parts(panel, growth, risk, record)
