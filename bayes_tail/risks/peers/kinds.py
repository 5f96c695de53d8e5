"""Panels that mix kinds of series, as far as signs and sizes make that plain.

A series that is merely unlike the others is not refused: the fit gives it little weight.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from bayes_tail.core.errors import InputError
from bayes_tail.data.terms import Terms
from bayes_tail.distributions.family import Family
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.peers.traits import is_of_excesses

_FEWEST_TO_TELL = 10  # values
_PERCENTS_FROM = 0.5  # a median size that no returns have as fractions
_OFTEN = 0.2  # of a series' values
_FEW = 0.05  # of the series: so few odd ones are errors in the data, which are set aside or outweighed
_FAR_LARGER = 10.0
_MOST_NAMED = 5


def refuse_mixed_kinds(losses: Mapping[str, Array], family: Family, terms: Terms) -> None:
    values = {name: terms.from_loss(each) for name, each in losses.items() if len(each) >= _FEWEST_TO_TELL}
    if terms.compounding:
        _refuse_other_than_returns(values)
    elif not is_of_excesses(family):
        _refuse_returns_beside_amounts(values, family)


def _refuse_other_than_returns(values: Mapping[str, Array]) -> None:
    if odd := [name for name, each in values.items() if np.median(np.abs(each)) > _PERCENTS_FROM]:
        fault = "does not hold returns as fractions" if len(odd) == len(values) else "mixes kinds of series"
        raise InputError(
            f"the panel {fault}: most values of {named(odd)} are beyond 50%, so they look like percents, prices or "
            "amounts. Give every return as a fraction, such as 0.05 for 5%, or remove those series."
        )


def _refuse_returns_beside_amounts(values: Mapping[str, Array], family: Family) -> None:
    """Series of one kind may also differ in their signs, but then some lie between the two sorts."""
    two_sided = [name for name, each in values.items() if np.mean(each < 0) > _OFTEN]
    one_sided = [name for name, each in values.items() if each.min() > 0]
    if min(len(two_sided), len(one_sided)) <= _FEW * len(values):
        return
    sizes = {name: np.median(np.abs(each)) for name, each in values.items()}
    differ_in_size = min(sizes[name] for name in one_sided) > _FAR_LARGER * max(sizes[name] for name in two_sided)
    levels = np.array([each.mean() / each.std() for each in values.values() if each.std() > 0])
    differ_in_level = np.mean((levels > 1) & (levels < 2)) < _OFTEN / 2
    if family.anchor == "origin" or differ_in_size or differ_in_level:
        raise InputError(
            f"the panel mixes kinds of series: the values of {named(two_sided)} are often below 0, as returns are, "
            f"and those of {named(one_sided)} never are, like amounts. Keep the series of one kind."
        )


def named(names: Sequence[str]) -> str:
    return first_few([f"'{name}'" for name in names])


def first_few(items: Sequence[str]) -> str:
    rest = f" and {len(items) - _MOST_NAMED:,} more" if len(items) > _MOST_NAMED else ""
    return ", ".join(items[:_MOST_NAMED]) + rest
