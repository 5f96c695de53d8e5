"""What was released must keep working: names, arguments, defaults, study keys, flags, routes and the keys of results.

The record may grow, but nothing in it may go. To record additions: python tests/surface.py
"""

from pathlib import Path

import pytest

import bayes_tail as bt
from bayes_tail import balance_sheet
from bayes_tail.jobs.reading import parse_study
from tests.surface import promises, recorded, surface

REFERENCE = Path(__file__).parents[1] / "docs" / "reference" / "commands-and-python.md"


def test_the_public_surface_is_the_recorded_one(tmp_path):
    promised, found = promises(recorded()), promises(surface(tmp_path))
    assert sorted(promised - found) == [], "these were released, and must keep working"
    assert sorted(found - promised) == [], "these are new: record them if they are meant to be public"


@pytest.mark.parametrize(
    ("table", "key"),
    [
        ("total", "export"),
        ("total", "export_scenarios"),
        ("contagion", "risk"),
        ("stress", "scenarios"),
        ("stress", "balance_sheet"),
        ("stress", "cash_flow_table"),
    ],
)
def test_keys_that_belong_to_no_table_are_still_read(table, key):
    risks = {"only": {"model": "normal", "data": [1.0, 2.0, 4.0, 3.0, 7.0], "observations_per_year": 1}}
    others = {"scenarios": {"crisis": {}}} if table == "stress" else {}
    with pytest.raises(bt.InputError, match=rf"^{table}\.{key}: expected"):
        parse_study({"risks": risks, table: others | {key: 0.5}}, Path())


def test_every_public_name_is_in_the_reference():
    reference = REFERENCE.read_text(encoding="utf-8")
    assert [name for name in (*bt.models(), *bt.templates()) if f"`{name}`" not in reference] == []
    for package in (bt, balance_sheet):
        names = set(package.__all__) - {"__version__"}
        assert [name for name in names if not getattr(package, name).__doc__ or f"`{name}`" not in reference] == []
