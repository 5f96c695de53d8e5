"""Each answer, beside what the model says to the same question."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from bayes_tail.core.formatting import figure, percent
from bayes_tail.core.seeds import DEFAULT_SEED, generator
from bayes_tail.elicitation.results import AnswerRow
from bayes_tail.risks.scenarios.answers import FREQUENCY, ScenarioExpert
from bayes_tail.risks.scenarios.scenario import LossScenario

TOLERANCE = 0.05
_DRAWS = 16_384  # evenly spread, which puts a 95% point within about 0.2%


def answers_given_back(expert: ScenarioExpert, largest: float, draws: int = _DRAWS) -> list[AnswerRow]:
    """Read from draws of the expert's prior, as the fit makes them. No amount can exceed `largest`."""
    scenario = LossScenario("", (expert,), (1.0,))
    drawn = scenario.draw(generator(DEFAULT_SEED, "round trip"), draws)
    rows = []
    for answer in expert.answers:
        values = np.minimum(drawn[answer.parameter], math.inf if answer.parameter == FREQUENCY else largest)
        questions = f"Best estimate of {answer.about}", f"{percent(expert.confidence)} bound on {answer.about}"
        points = np.quantile(values, [0.5, expert.confidence])
        for question, asked, achieved in zip(questions, (answer.best, answer.bound), points, strict=True):
            met = asked is None or bool(abs(achieved / asked - 1) <= TOLERANCE)
            rows.append(AnswerRow(question=question, asked=asked, achieved=achieved, met=met))
    return rows


def miss_in_words(rows: Sequence[AnswerRow], largest: float) -> str:
    """Which answers do not come back, and why; empty if all do."""
    missed = [row for row in rows if not row.met]
    if not missed:
        return ""
    listed = "; ".join(
        f"the {row.question[0].lower()}{row.question[1:]} is {figure(row.achieved, 3)}, not {figure(row.asked)}"
        for row in missed
    )
    reasons = []
    if any(row.achieved == largest for row in missed):
        reasons.append(f"The study allows no such loss above {figure(largest)}.")
    if any(row.achieved != largest for row in missed):
        reasons.append("A rarer loss cannot be smaller than a commoner one, and the ranges overlap too far for that.")
    return f"in the model, {listed}. {' '.join(reasons)}"
