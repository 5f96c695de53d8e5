"""What a proxy is fitted to: anything with a value that depends on named drivers."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from bayes_tail.core.errors import InputError
from bayes_tail.numerics.backend import Array

Scenarios = Mapping[str, ArrayLike]  # a number, or an array of them, for each driver


class Item(Protocol):
    @property
    def drivers(self) -> tuple[str, ...]: ...

    @property
    def is_liability(self) -> bool: ...

    def value(self, scenarios: Scenarios) -> Array: ...


class Valuation:
    """Your own valuation function, as an item of the balance sheet.

    Parameters
    ----------
    function
        Takes each of its drivers as a keyword argument, and returns the value.
    liability
        True if a higher value is a loss.
    drivers
        The names of its drivers; by default, those of its parameters that have no default.
    vectorised
        False if it takes one scenario at a time and not arrays.

    Examples
    --------
    >>> Valuation(lambda rate: 100 / (1 + rate) ** 10, liability=True).drivers
    ('rate',)
    """

    def __init__(
        self,
        function: Callable[..., ArrayLike],
        *,
        liability: bool,
        drivers: Sequence[str] | None = None,
        vectorised: bool = True,
    ) -> None:
        if drivers is None:
            parameters = inspect.signature(function).parameters.values()
            drivers = [p.name for p in parameters if p.default is p.empty and p.kind is not p.VAR_KEYWORD]
        self.drivers, self.is_liability = tuple(drivers), liability
        self._function = function if vectorised else np.vectorize(function, otypes=[float])

    def value(self, scenarios: Scenarios) -> Array:
        # Copies, so that a function that works in place cannot change the scenarios of the other items.
        return np.asarray(self._function(**{name: np.array(scenarios[name]) for name in self.drivers}), dtype=float)


def values_of(item: Item, scenarios: Mapping[str, Array]) -> Array:
    """One finite value for each scenario, or an error that shows the scenario at fault."""
    count = len(next(iter(scenarios.values())))
    with np.errstate(all="ignore"):
        values = item.value(scenarios)
    if not item.drivers and np.size(values) == 1:
        values = np.full(count, np.ravel(values)[0])
    if np.shape(values) != (count,):
        raise InputError(
            f"{count:,} scenarios gave values of the shape {np.shape(values)}. Return one value for each, or set "
            "vectorised=False."
        )
    if not np.isfinite(values).all():
        row = int(np.argmin(np.isfinite(values)))
        where = ", ".join(f"{name} = {scenarios[name][row]:.4g}" for name in item.drivers)
        raise InputError(f"there is no finite value at {where}. Narrow the drivers, or extend the valuation.")
    return values
