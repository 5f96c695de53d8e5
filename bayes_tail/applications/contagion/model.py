"""Failures that spread through parties who hold each other's debt."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from bayes_tail.applications.contagion.result import ContagionResult, PartyOutcome
from bayes_tail.core.errors import InputError, suggestion
from bayes_tail.core.records import Json
from bayes_tail.core.schema import Keys
from bayes_tail.numerics.backend import Array

_HALVINGS = 40
_ROUNDING = 1e-12
_MOST_PARTIES = 200


class Party(Keys):
    """`assets` and `liabilities` leave out the debts between parties. A shock hits the share `exposed` of assets."""

    name: str = Field(min_length=1)
    assets: float = Field(ge=0)
    liabilities: float = Field(0.0, ge=0)
    exposed: float = Field(1.0, ge=0, le=1)


class Debt(Keys):
    debtor: str
    creditor: str
    amount: float = Field(gt=0)


class Network(Keys):
    """Parties and their debts, cleared after Eisenberg and Noe (2001), with Rogers and Veraart's (2013) costs.

    A party fails when its assets, with what its debtors can pay, fall short of all that it owes. It then realises the
    share `recovery` of them, and pays its creditors pro rata.
    """

    parties: tuple[Party, ...] = Field(min_length=2, max_length=_MOST_PARTIES)
    debts: tuple[Debt, ...] = Field(min_length=1)
    recovery: float = Field(1.0, ge=0, le=1)
    shock: float | None = Field(None, ge=0, le=1)

    @model_validator(mode="after")
    def _check_network(self) -> Self:
        names = self.names
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"two parties are named '{twice[0]}'. Give each a name of its own.")
        for debt in self.debts:
            if unknown := [name for name in (debt.debtor, debt.creditor) if name not in names]:
                raise InputError(f"debts: there is no party '{unknown[0]}'. {suggestion(unknown[0], names)}")
            if debt.debtor == debt.creditor:
                raise InputError(f"debts: '{debt.debtor}' cannot owe itself. Name another creditor.")
        if not any(party.assets * party.exposed for party in self.parties):
            raise InputError("no party has assets that a shock could hit. Give one assets, with exposed above 0.")
        return self

    @property
    def names(self) -> list[str]:
        return [party.name for party in self.parties]


class _Clearing:
    def __init__(self, network: Network) -> None:
        names = network.names
        self.recovery = network.recovery
        self.claims = np.zeros((len(names), len(names)))  # of each creditor, on each debtor
        for debt in network.debts:
            self.claims[names.index(debt.creditor), names.index(debt.debtor)] += debt.amount
        self.assets, self.exposed, outside = np.array([(p.assets, p.exposed, p.liabilities) for p in network.parties]).T
        self.owed = outside + self.claims.sum(axis=0)
        self.opening_values = self.assets + self.claims.sum(axis=1) - self.owed

    def settle(self, shock: float) -> tuple[Array, Array, Array]:
        """The round in which each party fails (0 if it does not), its value, and the share of debts it pays."""
        assets = self.assets * (1 - shock * self.exposed)
        rounds, pays = np.zeros(len(assets), dtype=int), np.ones(len(assets))
        while True:
            values = assets + self.claims @ pays - self.owed
            newly = (values < -_ROUNDING * self.owed) & (rounds == 0)
            if not newly.any():
                return rounds, values, pays
            rounds[newly] = rounds.max() + 1
            failed = rounds > 0
            system = np.diag(self.owed[failed]) - self.recovery * self.claims[np.ix_(failed, failed)]
            sure = assets[failed] + self.claims[np.ix_(failed, ~failed)].sum(axis=1)
            pays[failed] = np.clip(np.linalg.solve(system, self.recovery * sure), 0, 1)

    def direct_shocks(self) -> Array:
        """The shock at which each party would fail if all its debtors paid in full."""
        with np.errstate(divide="ignore", invalid="ignore"):
            value = self.opening_values
            return np.where(value < -_ROUNDING * self.owed, 0.0, value / (self.assets * self.exposed))


def _least_shock(rounds_at: Callable[[float], Array], party: int) -> float | None:
    """By bisection: a party that fails under one shock fails under every greater one."""
    if rounds_at(0.0)[party]:
        return 0.0
    if not rounds_at(1.0)[party]:
        return None
    low, high = 0.0, 1.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if rounds_at(middle)[party] else (middle, high)
    return high


def contagion(**keys: object) -> Json:
    """Who fails, in what order, and the least shock that starts it. The keys are those of `[contagion]` in a study.

    A shock is the fraction by which the exposed assets fall. The result has `first_failure` and `first_contagion`, the
    least shocks at which a party fails and at which one fails that would have stood alone; each party's own least
    shock; and `order`, the failures by round at `shock`, or else at the shock that starts the contagion.

    Examples
    --------
    >>> found = contagion(
    ...     parties=[{"name": "Bank", "assets": 100, "liabilities": 40},
    ...              {"name": "Insurer", "assets": 20, "liabilities": 55, "exposed": 0}],
    ...     debts=[{"debtor": "Bank", "creditor": "Insurer", "amount": 40}])
    >>> round(found["first_failure"], 6), round(found["first_contagion"], 6), found["order"]
    (0.2, 0.3, [['Bank'], ['Insurer']])
    """
    return spread(Network.parse(keys)).to_dict()


def spread(network: Network) -> ContagionResult:
    clearing = _Clearing(network)
    names = network.names
    rounds_at = functools.cache(lambda shock: clearing.settle(shock)[0])
    least = [_least_shock(rounds_at, party) for party in range(len(names))]
    alone = [float(shock) if shock < 1 else None for shock in clearing.direct_shocks()]
    first = min((shock for shock in least if shock is not None), default=None)
    # A party is brought down by others if, at its own least shock, it does not fail in the first round.
    caught = [shock for k, shock in enumerate(least) if shock is not None and rounds_at(shock)[k] > 1]
    start = min(caught, default=None)
    shown = next((shock for shock in (network.shock, start, first) if shock is not None), 1.0)
    rounds, values, pays = clearing.settle(shown)
    parties = {
        name: PartyOutcome(
            value_before=clearing.opening_values[k],
            value_after=values[k],
            pays=pays[k],
            round=int(rounds[k]) or None,
            least_shock=least[k],
            least_shock_alone=alone[k],
        )
        for k, name in enumerate(names)
    }
    order = [[names[k] for k in np.flatnonzero(rounds == number)] for number in range(1, rounds.max() + 1)]
    return ContagionResult(
        first_failure=first,
        first_contagion=start,
        shock=shown,
        shock_was_given=network.shock is not None,
        order=order,
        recovery=network.recovery,
        parties=parties,
    )
