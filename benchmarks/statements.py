"""The calibration study of docs/validation.md, printed as Markdown tables.

python benchmarks/statements.py [normal] [pivots] [extremes] [robust]
"""

from __future__ import annotations

import importlib
import sys
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import stats

import bayes_tail as bt

UNSEEN_SEED = 2  # the matching prior was chosen on histories from seed 1
PEER_REPLICATIONS = 500  # fitdistcp is slow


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


def robust() -> None:
    codes = ["A8", "R10", "R8", "R9", "R5"]
    cells = bt.calibrate("normal", 30, truth="members", robustness="symmetric", statements=codes, replications=4000)[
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
    for part in (normal, pivots, extremes, robust):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
