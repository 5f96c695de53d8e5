"""Real data and the answers of trusted software, kept outside the project. Tests that need them skip without them."""

import functools
import json
import os
from pathlib import Path

import pytest

FOLDER = Path(os.environ.get("BAYES_TAIL_REFERENCE_DATA", Path(__file__).parents[2] / "shared" / "data"))


def outside_file(name):
    if not (FOLDER / name).exists():
        pytest.skip(f"the reference data set {name} is absent")
    return FOLDER / name


@functools.cache
def reference(dataset):
    return json.loads(outside_file("reference.json").read_text())["datasets"][dataset]


def outside_table(dataset):
    import pandas as pd

    return pd.read_csv(outside_file(f"{dataset}.csv"))
