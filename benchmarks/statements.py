"""The calibration study of docs/validation.md, printed as Markdown tables, and what the statements cost.

python benchmarks/statements.py [speed] [normal] [pivots] [extremes] [small] [robust] [every]
"""

from __future__ import annotations

import importlib
import itertools
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from measuring import medians, report, run_parts, sea_levels
from scipy import stats

import bayes_tail as bt

UNSEEN_SEED = 2  # the matching prior and the ends of A5 were chosen on histories from seed 1
PEER_REPLICATIONS = 500  # fitdistcp is slow
LENGTHS = (10, 15, 30, 100)
LEVELS = (0.99, 0.995, 0.999)
MEDIANS = ("median_capital", "median_capital_lower", "median_capital_upper")


def rate(measures: Mapping[str, Any]) -> str:
    places = 3 if "exceedance" in measures else 1
    return (
        f"{100 * measures.get('exceedance', measures.get('coverage')):.{places}f} ± {100 * measures['se']:.{places}f}"
    )


def table(columns: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    columns = list(columns)
    print("\n| " + " | ".join(columns) + " |\n|" + "---|" * len(columns))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def speed() -> None:
    levels = sea_levels()

    def ours() -> Mapping[str, Any]:
        keys = {"robustness": "maxima", "simulations": 1000, "sensitivity": False, "progress": False}
        return bt.fit(bt.risk("gev", levels, name="sea"), engine="fast", **keys)["risks"]["sea"]["statements"]

    checks = [statement["check"] for statement in ours().values()]
    histories = sum(under["histories"] for check in checks for under in check.get("by_truth", [check]))
    seconds = medians(11, ours=ours, scipy=lambda: [stats.genextreme.fit(levels) for _ in range(20)])
    note = f"{len(checks)} statements checked, on {histories:,} figures."
    report("A GEV with the set maxima", seconds["ours"], "one SciPy fit", seconds["scipy"] / 20, 40, note)


def normal() -> None:
    lengths = (10, 30, 109)
    right = bt.calibrate("normal", lengths, statements=["A1", "A8"], replications=200_000)["cells"]
    wrong = bt.calibrate("normal", lengths, truth="student-t", statements=["A8"], replications=200_000)["cells"]
    exact = (100 * stats.t.sf(stats.norm.ppf(0.995) * np.sqrt((n - 1) / (n + 1)), n - 1) for n in lengths)
    rows = (
        (n, rate(x["statements"]["A1"]), f"{wanted:.3f}", rate(x["statements"]["A8"]), rate(y["statements"]["A8"]))
        for n, x, y, wanted in zip(lengths, right, wrong, exact, strict=True)
    )
    table(["n", "A1", "A1, exact", "A8", "A8 if the truth is Student-t with 4 df"], rows)


def pivots() -> None:
    def row(model: str, **keys: Any) -> list[str]:
        cells = bt.calibrate(model, (10, 30), statements=["A5", "A8"], replications=20_000, **keys)["cells"]
        return [model + ", 4 df" * bool(keys), *(rate(x["statements"][code]) for code in ("A8", "A5") for x in cells)]

    rows = [*map(row, ("logistic", "laplace", "gumbel", "exponential")), row("student-t", df=4)]
    table(["model", "A8, n = 10", "A8, n = 30", "A5 covers, n = 10", "A5 covers, n = 30"], rows)


class Fitdistcp:
    def __init__(self, module: str) -> None:
        self.module = module

    def __call__(self, history: np.ndarray, level: float) -> float:
        with warnings.catch_warnings(action="ignore"):
            answer = importlib.import_module(f"fitdistcp.{self.module}").ppf(history, p=np.array([level]))
        return float(answer["cp_quantiles"][0])


def extremes() -> None:
    def row(model: str, module: str, shape: float) -> list[Any]:
        design = {"parameters": {"shape": shape}, "statements": ["A1", "A8", "A10"], "seed": UNSEEN_SEED}
        ours = bt.calibrate(model, 30, replications=12_000, **design)["statements"]
        # The same histories as the first of ours, so that the average capitals can be compared.
        both = bt.calibrate(model, 30, replications=PEER_REPLICATIONS, estimators={"peer": Fitdistcp(module)}, **design)
        capitals = (
            f"{both['statements'][code]['capital'] / ours['A8']['true_capital']:.2f}" for code in ("A8", "peer")
        )
        rates = (*(rate(ours[code]) for code in ("A1", "A10", "A8")), rate(both["statements"]["peer"]))
        return [
            model.upper(),
            shape,
            *rates,
            *capitals,
            f"{ours['A8']['failed']} / {both['statements']['peer']['failed']}",
        ]

    pairs = (("gev", "genextreme"), ("gpd", "genpareto"))
    rows = (row(*pair, shape) for pair in pairs for shape in (-0.3, -0.2, 0.0, 0.2, 0.4, 0.6))
    table(["model", "shape", "A1", "A10", "A8", "fitdistcp", "A8 capital", "fitdistcp capital", "failed"], rows)


def small() -> None:
    """A5 and A8 for families with a shape."""

    def row(model: str, name: str, value: float, replications: int) -> list[str]:
        design = {"parameters": {name: value}, "statements": ["A5", "A8"], "seed": UNSEEN_SEED}
        cells = bt.calibrate(model, LENGTHS, replications=replications, **design)["cells"]
        return [f"{model}, {name} {value}", *(rate(x["statements"][code]) for code in ("A5", "A8") for x in cells)]

    truths = [(model, "shape", shape, 6000) for model in ("gev", "gpd") for shape in (-0.3, 0.0, 0.3, 0.6)]
    truths += [("lognormal", "log_sd", 1, 2000), ("gamma", "alpha", 3, 2000)]
    truths += [("student-t", "df", 4, 1000), ("pareto", "shape", 0.3, 1000)]
    columns = [f"{code}, n = {n}" for code in ("A5", "A8") for n in LENGTHS]
    table(["truth", *columns], itertools.starmap(row, truths))


def every() -> None:
    """Each statement's rate and its median capital, for every length and level."""
    amber, red = ([f"{colour}{number}" for number in range(1, 11)] for colour in "AR")
    maxima = {"model": "gev", "robustness": "maxima", "replications": 2000}
    symmetric = {"model": "normal", "robustness": "symmetric", "replications": 600}
    study("A GEV with `maxima`, on Gumbel data", [amber, red], parameters={"shape": 0.0}, **maxima)
    study("The same, on GEV data with shape 0.3", [amber, red], parameters={"shape": 0.3}, **maxima)
    study("A normal with `symmetric`, on normal data", [amber, red], **symmetric)


def study(title: str, tables: Iterable[list[str]], **design: Any) -> None:
    cells = {
        (level, cell["n"]): cell["statements"]
        for level in LEVELS
        for cell in bt.calibrate(n=LENGTHS, level=level, seed=UNSEEN_SEED, **design)["cells"]
    }
    print(f"\n#### {title}")
    for codes in tables:
        rows = (
            [level, n, *(rate_and_median(found[code], found["A1"]["true_capital"]) for code in codes)]
            for (level, n), found in cells.items()
        )
        table(["level", "n", *codes], rows)
    measured = [measures for found in cells.values() for measures in found.values()]
    errors = {
        "a rate": [x["se"] / x["exceedance"] for x in measured if "exceedance" in x],
        "a median": [x[f"{key}_se"] / x[key] for x in measured for key in MEDIANS if x.get(key)],
    }
    sizes = (
        f"{what}, typically {np.median(each):.1%} of it and at most {max(each):.0%}" for what, each in errors.items()
    )
    print(f"\nStandard errors: of {'; of '.join(sizes)}.")


def rate_and_median(measures: Mapping[str, Any], true_capital: float) -> str:
    def multiple(capital: float | None) -> str:
        return "∞" if capital is None else f"{float(f'{capital / true_capital:.3g}'):g}"

    if instead := measures.get("median_unbiased"):
        return f"*{instead['too_mild']:.0%} ({multiple(instead['median_capital'])})*"
    if "coverage" in measures:
        ends = (multiple(measures[key]) for key in MEDIANS[1:])
        return f"{100 * measures['coverage']:.1f} ({' to '.join(ends)})"
    return f"{100 * measures['exceedance']:#.2g} ({multiple(measures['median_capital'])})"


def robust() -> None:
    codes = ["A8", "R10", "R8", "R9", "R5"]
    cells = bt.calibrate("normal", 30, truth="members", robustness="symmetric", statements=codes, replications=2000)[
        "cells"
    ]

    def row(truth: str, found: Mapping[str, Any]) -> list[str]:
        capitals = (f"{found[code]['capital'] / found[code]['true_capital']:.2f}" for code in ("R8", "R9"))
        return [truth, *(rate(found[code]) for code in codes), *capitals]

    table(
        ["truth", *codes[:4], "R5 covers", "R8 capital", "R9 capital"],
        (row(x["truth"], x["statements"]) for x in cells),
    )


if __name__ == "__main__":
    run_parts(speed, normal, pivots, extremes, small, robust, every)
