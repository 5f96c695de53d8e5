"""Fit the reference classes that ship in bayes_tail/risks/peers/reference.

    python scripts/derive_reference_classes.py FOLDER [CLASS ...]

FOLDER holds the four panels, each a CSV file with the columns series, year and value. Their licences differ from the
project's, so they are not part of it; each credit below says where its panel comes from. Only fitted figures are kept.
"""

from __future__ import annotations

import json
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import bayes_tail as bt
from bayes_tail.data.values import Values
from bayes_tail.risks.peers.results import ReferenceClass

DESTINATION = Path(bt.__file__).parent / "risks" / "peers" / "reference"
DIGITS = 6


@dataclass(frozen=True)
class Recipe:
    file: str
    values: Values
    description: str
    credit: str
    tested: tuple[str, ...]  # the models that get a track record
    others: tuple[str, ...]  # so that the members of a robustness set have peers too
    backtest: Mapping[str, object]


RECIPES = {
    "equity-returns": Recipe(
        "equity_returns.csv",
        "returns",
        "annual nominal total returns on the equity markets of 16 countries, 1870 to 2020",
        "Estimated from the Jordà-Schularick-Taylor Macrohistory Database, release 6 (CC BY-NC-SA 4.0): Jordà, Knoll, "
        "Kuvshinov, Schularick and Taylor (2019), The Rate of Return on Everything.",
        ("student-t", "normal"),
        ("logistic", "laplace", "skew-t", "pearson-iv", "normal-gpd"),
        {"window": 20, "first_year": 1920, "refits": 25},
    ),
    "loss-ratios": Recipe(
        "loss_ratios.csv",
        "losses",
        "net loss ratios, as known ten years on, of lines of business of US insurers, accident years 1988 to 2007",
        "Estimated from the Casualty Actuarial Society's loss reserve database (NAIC Schedule P), as distributed in "
        "the packages raw 0.1.8 and chainladder 0.10.1 (MPL-2.0).",
        ("lognormal", "normal"),
        ("gamma", "weibull", "burr", "lognormal-gpd", "student-t", "logistic", "laplace", "skew-t", "normal-gpd"),
        {"window": 10, "first_year": 1998, "scored_up_to": 5, "pinball": "money"},
    ),
    "large-claims": Recipe(
        "large_claims.csv",
        "losses",
        "seven listings of large fire and motor claims and of natural catastrophes",
        "Estimated from data sets in the packages ReIns 1.0.16 (Beirlant and others) and CASdatasets 1.2-1 (Dutang and "
        "Charpentier), both GPL (>= 2).",
        ("gpd",),
        ("exponential",),
        {"window": 40},
    ),
    "river-floods": Recipe(
        "uk_floods.csv",
        "losses",
        "annual maximum flows at 451 river gauges in the United Kingdom, to 2024",
        "Estimated from the UK National River Flow Archive's Peak Flow Dataset, version 14, as distributed in the "
        "package UKFE 2.0.0 (A. Hammond, GPL-3).",
        ("gev",),
        ("gumbel", "lognormal", "gamma"),
        {"window": 20, "first_year": 1990, "most": 8000, "refits": 17},
    ),
}


def derive(name: str, recipe: Recipe, folder: Path) -> ReferenceClass:
    fits, records = {}, {}
    same_unit = False if name == "loss-ratios" else None  # so that it serves percents and fractions alike
    for model in (*recipe.tested, *recipe.others):
        peers = bt.fit_peers(folder / recipe.file, model, values=recipe.values, same_unit=same_unit)
        fits[model] = peers.fit
        if model in recipe.tested:
            tested = bt.backtest(peers, progress=False, workers=1, **recipe.backtest)
            records[model] = tested.record
            print(name, model, peers, tested, sep="\n", flush=True)
    return ReferenceClass(
        format=1, name=name, description=recipe.description, credit=recipe.credit, fits=fits, track_records=records
    )


def main(folder: str, *names: str) -> None:
    for name in names or RECIPES:
        stored = json.dumps(derive(name, RECIPES[name], Path(folder)).to_dict())
        rounded = json.loads(stored, parse_float=lambda text: float(f"{float(text):.{DIGITS}g}"))
        (DESTINATION / f"{name}.json").write_text(json.dumps(rounded, ensure_ascii=False) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
