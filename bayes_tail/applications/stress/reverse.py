"""Reverse stress: how much of a scenario the company can bear, and how likely that much is."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from bayes_tail.applications.inputs import finite_vector
from bayes_tail.applications.stress.company import Company
from bayes_tail.applications.stress.ledger import Ledger
from bayes_tail.applications.stress.projection import rounding_of
from bayes_tail.applications.stress.result import GREATEST_MULTIPLE, DriverShock, ReverseStress
from bayes_tail.applications.stress.scenario import Scenario, StressDriver
from bayes_tail.core.errors import InputError
from bayes_tail.numerics.backend import Array

# The chance that the driver is at or above a value (when the flag is set), or at or below it.
TailChance = Callable[[float, bool], float]


def reverse_stress(company: Company, scenario: Scenario, driver: ArrayLike | TailChance | None = None) -> ReverseStress:
    """The least multiple of a scenario that takes equity below zero in some month.

    Triggers can rescue a company from a larger shock and not from a smaller one, so the multiples are scanned from
    zero, in steps of 0.001 up to 2 and of 0.2% from there, before the first failure is refined.

    Parameters
    ----------
    driver
        Predictive draws of the scenario's driver, in its `measure`; or a function of a value and of whether the upper
        tail is meant, which gives the chance.

    Examples
    --------
    >>> company = Company(assets={"cash": 10, "shares": 100}, liabilities={"reserves": 80}, equity=30, months=1)
    >>> fall = Scenario(shocks=[{"on": "shares", "change": -0.2}], driver={"item": "shares"})
    >>> found = reverse_stress(company, fall, driver=[-0.4, -0.25, 0.0, 0.1])
    >>> round(found.multiple, 6), round(found.breaking_shock.size, 6), found.breaking_shock.probability
    (1.5, -0.3, 0.25)
    """
    scenario.check_against(company)
    if driver is not None and scenario.driver is None:
        raise InputError('the scenario has no driver for these draws. Add one, such as driver = { item = "shares" }.')
    multiple, month = _least_multiple(company, scenario)
    if scenario.driver is None:
        return ReverseStress(multiple=multiple, month=month, scenario_shock=None, breaking_shock=None)
    multiples = np.array([1.0] if multiple is None else [1.0, multiple])
    sizes = _driver_sizes(company, scenario, scenario.driver, multiples).tolist()
    if sizes[0] == 0:
        raise InputError(
            f"driver: the scenario gives '{scenario.driver.item}' no {scenario.driver.measure}. Name an item that it "
            "shocks, or another measure."
        )
    chance = driver if driver is None or callable(driver) else _chance_from_draws(finite_vector(driver, "driver"))
    planned = scenario.driver.planned_loss(company)
    shocks = [
        DriverShock(size=size, probability=None if chance is None else float(chance(planned + size, sizes[0] > 0)))
        for size in sizes
    ]
    breaking = None if multiple is None else shocks[1]
    return ReverseStress(multiple=multiple, month=month, scenario_shock=shocks[0], breaking_shock=breaking)


def _least_multiple(company: Company, scenario: Scenario) -> tuple[float | None, int | None]:
    multiples = np.concatenate([np.linspace(0, 2, 2000, endpoint=False), np.geomspace(2, GREATEST_MULTIPLE, 2000)])
    found: tuple[float | None, int | None] = None, None
    for _ in range(5):
        ledger = Ledger(company, scenario, multiples)
        with np.errstate(over="ignore", invalid="ignore"):  # a hundredfold rise, compounded for years
            failed = np.array([ledger.equity < -rounding_of(company) for _ in ledger.months()])
        if not failed.any():
            break
        first = int(failed.any(axis=0).argmax())
        found = float(multiples[first]), int(failed[:, first].argmax())
        if first == 0:
            break
        multiples = np.linspace(multiples[first - 1], multiples[first], 101)
    return found


def _driver_sizes(company: Company, scenario: Scenario, driver: StressDriver, multiples: Array) -> Array:
    if driver.item not in company.items:
        return -multiples * np.sum(scenario.departure_from_plan(company).get(driver.item, 0.0))
    column = list(company.items).index(driver.item)
    if driver.measure == "return":
        return np.prod(np.maximum(1 + np.outer(multiples, scenario.moves(company)[:, column]), 0), axis=1) - 1
    if driver.measure == "yield-change":
        on_item = [shock for shock in scenario.shocks if driver.item in shock.on]
        return multiples * sum(shock.yield_change * shock.weights(company.months).sum() for shock in on_item)
    ledger = Ledger(company, scenario, multiples)
    for _ in ledger.months():
        pass
    return -ledger.revaluation[:, column]


def _chance_from_draws(draws: Array) -> TailChance:
    return lambda size, upper: float(np.mean(draws >= size if upper else draws <= size))
