"""Every result shows itself at a prompt and in a notebook, and a user's text stays text."""

import html
import re
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_tail as bt
from bayes_tail import balance_sheet as sheet
from bayes_tail.core.display import Shown
from bayes_tail.core.errors import Notice
from bayes_tail.core.progress import progress_bars, task
from bayes_tail.elicitation.panel import CalibrationQuestion, Panel
from bayes_tail.study.audit.reproduction import Difference
from tests.samples import CAPITAL_TEAM, TORNADO, simulated_returns

NAME = "<script>$1 & $2</script>"
STORED = Path(__file__).with_name("stored")


def equity(**keys):
    return bt.risk("normal", simulated_returns(), values="returns", name=NAME, **keys)


def known():
    fixed = {"loc": 0.0, "scale": 10.0}
    return [bt.sample(bt.risk("normal", name=name, prior=fixed), engine="fast", draws=40) for name in (NAME, "b")]


def scores():
    answers = {NAME: (0, 5, 10), "Narrow": (1, 2, 3)}
    questions = [CalibrationQuestion(question=f"Q{x}", realisation=x, answers=answers) for x in (2, 4, 6, 8)]
    return bt.score_experts(Panel.of(questions, list(answers)))


def projection():
    company = sheet.Company(assets={"cash": 10, NAME: 90}, liabilities={"reserves": 70}, equity=30, months=2)
    return sheet.project(company, sheet.Scenario(shocks=[{"on": NAME, "change": -0.25, "months": [1, 2]}]))


def two_risks():
    risk = {"model": "normal", "data": simulated_returns(), "simulations": 0}
    return bt.run({"risks": {NAME: risk, "b": risk}}, engine="fast", workers=1)


def judged_copula():
    expert = {"name": "Risk team", "measure": "kendall", "best": 0.5, "lower": 0.3, "upper": 0.65}
    return bt.fit_copula(bt.copula("gumbel", [NAME, "credit"], experts=[expert]), engine="fast")


NAMED = {
    "posterior": lambda: bt.sample(equity(), engine="fast"),
    "estimate": lambda: bt.maximum_likelihood(equity()),
    "influence": lambda: bt.expert_influence(equity(mean=0.05, experts=[CAPITAL_TEAM | {"name": NAME}])),
    "one risk": lambda: bt.fit(equity(), engine="fast", simulations=0, robustness=[{"name": NAME}, "laplace"]),
    "two risks": two_risks,
    "calibration": lambda: bt.calibrate(
        "normal", [10, 20], statements="A5", estimators={NAME: lambda x, level: x.max()}, replications=20, workers=1
    ),
    "scores": scores,
    "copula": judged_copula,
    "total": lambda: bt.total(known(), bt.copula("gaussian", known(), correlation=0.1), scenarios=20_000),
    "movement": lambda: bt.Movement(
        {"risks": {NAME: {"old": 1.0, "steps": {"data": 2.0}, "new": 3.0}}, "total": None, "converged": True}
    ),
    "reproduction": lambda: bt.Reproduction(True, 5, (Difference(NAME, 1.0, 2.0),), {}),
    "projection": projection,
}
UNNAMED = {
    "check": (lambda: bt.posterior_check(bt.sample(equity(), engine="fast")), "Worst observation"),
    "backtest": (lambda: bt.backtest(equity(), 0.9, window=20), "10 forecasts"),
    "no estimate": (lambda: bt.maximum_likelihood(bt.risk("gpd", [1, 2, 3, 4, 5], threshold=0)), "Warning"),
    "stored": (lambda: bt.load(STORED / "format-1"), "overridden by judgement"),
    "reproduced": (lambda: bt.Reproduction(True, 5, (), {}), "all 5 figures"),
    "discount": (lambda: sheet.discount([1, 100], [0, 1000], [0.01, 0.03], time_preference=0, elasticity=1), "2.00%"),
    "proxy": (
        lambda: sheet.spanning_error(
            {"claim": sheet.Valuation(lambda size: size**2, liability=True)},
            {"size": sheet.ShiftedLognormal(low=7, median=10, high=13)},
        ),
        "exact capital",
    ),
    "unconverged": (lambda: bt.sample(bt.risk("gev", TORNADO), engine="fast", draws=40), "NOT CONVERGED"),
}


@pytest.mark.parametrize("kind", NAMED)
def test_a_name_is_shown_as_text_beside_a_table(kind):
    result = NAMED[kind]()
    page = result._repr_html_()
    assert NAME in repr(result)
    assert html.escape(NAME) in page
    assert "<script" not in page
    assert "<table" in page
    assert "mathjax_ignore" in page
    assert not re.search(r"\b(nan|NaN|None)\b", repr(result))


@pytest.mark.parametrize("kind", UNNAMED)
def test_text_and_html_say_the_same(kind):
    make, wanted = UNNAMED[kind]
    result = make()
    assert wanted in repr(result)
    assert wanted in result._repr_html_()


def test_figures_keep_four_digits_and_gaps_are_blank():
    class Figures(Shown):
        def _shown(self):
            figures = [0.46, 34972.4, 999.97, 3.0, -np.inf, np.nan, 2.5e-7]
            return ["", pd.DataFrame(), pd.DataFrame({"x": figures, "unused": None}), Notice("code", "<b>")]

    *rows, warning = repr(Figures()).splitlines()
    assert [row[1:].strip() for row in rows] == ["x", "0.4600", "34,972", "1,000", "3", "-inf", "", "2.500e-07"]
    assert warning == "Warning: <b>"
    assert "<b>" not in Figures()._repr_html_()


@pytest.mark.parametrize(("model", "sign", "is_said"), [("normal", 1, False), ("gumbel", -1, True)])
def test_a_posterior_says_when_its_loc_is_that_of_the_negated_series(model, sign, is_said):
    posterior = bt.sample(bt.risk(model, 100 + simulated_returns(), values="gains"), engine="fast")
    assert posterior.summary().loc["loc", "median"] == pytest.approx(100 * sign, abs=1)
    assert ("minus the values" in repr(posterior)) == is_said


def test_a_notebook_without_widgets_gets_no_complaint_in_place_of_a_progress_bar(monkeypatch):
    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with warnings.catch_warnings(action="error"), progress_bars(), task("Work", 2) as advance:
        assert advance(1) is None


def test_a_check_that_is_given_a_risk_asks_for_its_posterior():
    with pytest.raises(bt.InputError, match="takes a posterior"):
        bt.prior_check(equity())
