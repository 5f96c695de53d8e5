"""What the balance-sheet sections take from fitted risks and from tables."""

from __future__ import annotations

import numpy as np

from bayes_tail.core.errors import InputError, suggestion
from bayes_tail.core.seeds import child_seed, generator
from bayes_tail.data.readers.table import DataTable
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.base import Risk
from bayes_tail.study.fitted import FittedRisk
from bayes_tail.study.plan import Study


def named_risk(study: Study, name: str) -> Risk:
    if name not in study.risks:
        advice = suggestion(name, study.risks) if study.risks else f"Add a table [risks.{name}]."
        raise InputError(f"the study has no risk '{name}'. {advice}")
    return study.risks[name].risk


def covers_months(risk: Risk, months: int) -> bool:
    """Whether one outcome of the risk is known to be the whole loss of that many months."""
    rate = risk.outcomes_per_year
    return risk.basis != "annual-maximum" and rate is not None and bool(np.isclose(12 / rate, months))


def chance_of_losing(fitted: FittedRisk, loss: float) -> float:
    """The predictive chance of this much or more, on the loss scale."""
    predictive = fitted.assessment.average.predictive
    at_least = np.ceil(round(loss, 6)) - 0.5 if predictive.discrete else loss
    return 0.0 if loss == np.inf or loss > fitted.risk.terms.worst_loss else float(predictive.survival(at_least))


def predictive_losses(fitted: FittedRisk, count: int, seed: int) -> Array:
    """Draws on the loss scale from the predictive distribution, averaged over any robustness set."""
    average = fitted.assessment.average
    weights = np.array(average.weights)
    counts = generator(seed, "members").multinomial(count, weights / weights.sum())
    members = enumerate(zip(average.posteriors, counts, strict=True))
    values = [posterior.simulate(int(size), child_seed(seed, index)) for index, (posterior, size) in members if size]
    return fitted.risk.terms.to_loss(np.concatenate(values))


def full_column(table: DataTable, column: str, *, percent_applies: bool = True) -> Array:
    numbers = table.numbers(column, percent_applies=percent_applies)
    if np.isnan(numbers).any():
        raise InputError(
            f"{table.place_of(int(np.isnan(numbers).argmax()), column)}: the cell is blank. Give a number."
        )
    return numbers
