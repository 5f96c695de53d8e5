"""Figures that are valid but say little."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_tail as bt
from bayes_tail.capital.usefulness import Yardstick
from bayes_tail.report.sections.board import board_section
from bayes_tail.report.sections.risk import statements
from bayes_tail.study.results.study import StudyResults
from tests.outside import outside_file

SHORT = np.array([2.1, 2.2, 2.4, 2.9, 3.8, 5.5, 9.0, 21.0])  # invented, with a very heavy look


def fitted(losses, **keys):
    results = bt.fit(bt.risk("gev", losses), engine="fast", draws=2000, **{"simulations": 0, **keys})
    return StudyResults.from_dict(dict(results))


def page_one(results):
    return str(board_section(results).blocks)


@pytest.fixture(scope="module")
def short():
    return fitted(SHORT, sensitivity=True)


@pytest.mark.parametrize("name", ["floods_10", "heat_10"])
def test_an_absurd_bound_on_ten_real_maxima_is_marked_and_the_headline_is_not(name):
    risk = fitted(pd.read_csv(outside_file(f"../cases/statements/{name}.csv"))["value"].to_numpy()).risks["risk"]
    assert risk.is_marked("A8")
    assert not risk.is_marked("A10")
    assert "would narrow it" in risk.statements["A8"].text


def test_the_mark_is_free_of_unit_and_origin(short):
    plain, moved = short.risks["risk"].usefulness, fitted(1000 + SHORT / 50).risks["risk"].usefulness
    assert plain.value == pytest.approx(np.median(SHORT) + 5 * 200 / 8 * (21 - np.median(SHORT)))
    assert moved.value == pytest.approx(1000 + plain.value / 50)
    assert moved.says_little == plain.says_little


@pytest.mark.parametrize("shape", [0.3, 0.6, 0.9])
def test_ordinary_heavy_tailed_claims_are_not_marked(shape):
    for seed in range(8):
        claims = stats.genpareto.rvs(shape, size=30, random_state=seed)
        posterior = bt.sample(bt.risk("gpd", claims, threshold=0), engine="fast", draws=400)
        assert posterior.quantile() < Yardstick.of(posterior, 0.995).farthest


def test_a_marked_figure_stays_off_page_one_and_off_the_axis(short):
    risk = short.risks["risk"]
    assert risk.is_marked("A8")
    assert any(risk.says_little(each.capital) for each in risk.sensitivity.changes)
    assert short.movers
    assert max(mover.capital for mover in short.movers) < risk.usefulness.capital
    chart = statements.risk_blocks(risk, short)[2].svg
    ticks = [label for label in re.findall(r">([^<>]+)</text>", chart) if re.fullmatch(r"[\d,.]+(k|m|bn)?", label)]
    assert ticks
    assert max(float(tick.replace(",", "")) for tick in ticks) < risk.usefulness.capital
    assert "Do not use" not in page_one(short)


def test_page_one_says_so_if_the_headline_says_little():
    page = page_one(fitted(SHORT, statement="A8"))
    assert "Do not use this figure as it stands" in page
    assert "that it says little" in page
