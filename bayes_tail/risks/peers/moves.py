"""Change over time: next year's distribution is the history's, with its level and its spread moved.

    level_move     in scales; or, for positive losses, in standard deviations of their logarithm
    spread_move    the log of the factor on the scale; or, for positive losses, on the spread of their logarithm

Excesses start at their threshold, so only their scale moves.
"""

from __future__ import annotations

import numpy as np
from pydantic import Field

from bayes_tail.core.errors import InputError
from bayes_tail.core.schema import Keys
from bayes_tail.distributions import positive
from bayes_tail.distributions.family import Family, Shape, shapes_in
from bayes_tail.distributions.priors import Prior
from bayes_tail.numerics.backend import Array, Parameters, quietly
from bayes_tail.risks.peers.traits import Traits, is_of_excesses

LEVEL_MOVE, SPREAD_MOVE = "level_move", "spread_move"
MOVES = (LEVEL_MOVE, SPREAD_MOVE)
FARTHEST_MOVE = 3.0  # in standard deviations. A lognormal whose log_sd could grow without end would have no mean.
_QUARTILES_APART = 1.349  # in the standard deviations of a normal

# The power of the spread of the logarithm to which a shape is in proportion. For the gamma that is so as alpha grows.
_SPREAD_POWERS: dict[Shape, float] = {positive.LOG_SD: 1.0, positive.POWER: -1.0, positive.Gamma.shapes[0]: -2.0}


class Drift(Keys):
    """How far next year may lie from the history: the mean and standard deviation of two normal moves.

    Parameters
    ----------
    level, level_sd
        The move of the whole distribution towards worse outcomes, in scales (standard deviations, for a normal). For
        positive losses, such as a lognormal's, it is in standard deviations of their logarithm.
    spread, spread_sd
        The logarithm of the factor on the spread, so 0.2 is about 20% wider.

    Examples
    --------
    >>> Drift(level_sd=0.5, spread_sd=0.2).spread
    0.0
    """

    level: float = Field(default=0.0, ge=-5, le=5)
    level_sd: float = Field(default=0.0, ge=0, le=5)
    spread: float = Field(default=0.0, ge=-1.5, le=1.5)
    spread_sd: float = Field(default=0.0, ge=0, le=1)


def moves_of(family: Family) -> tuple[str, ...]:
    """The moves that the family can make and still be itself."""
    if is_of_excesses(family):
        return (SPREAD_MOVE,)
    can_spread = family.anchor != "origin" or any(shape in _SPREAD_POWERS for shape in family.shapes)
    return MOVES if can_spread else (LEVEL_MOVE,)


def refuse_impossible_moves(drift: Drift, family: Family) -> None:
    stated = {LEVEL_MOVE: drift.level or drift.level_sd, SPREAD_MOVE: drift.spread or drift.spread_sd}
    possible = moves_of(family)
    if impossible := [name.removesuffix("_move") for name in MOVES if stated[name] and name not in possible]:
        other = possible[0].removesuffix("_move")
        raise InputError(
            f"drift: the {family.label} model has no {impossible[0]} of its own to move. Give only {other} and "
            f"{other}_sd, which move its scale."
        )


def log_width(traits: Traits, losses: Array, shares: Array) -> Array | None:
    """The log of a history's standard deviation, made free of its unit. `shares` weigh the last axis, and add up to 1.

    Excesses have none, since theirs would depend on where each threshold happened to be put.
    """
    family = traits.family
    if is_of_excesses(family) or SPREAD_MOVE not in moves_of(family):
        return None
    values = np.log(losses) if family.anchor == "origin" else losses
    mean = (shares * values).sum(axis=-1)
    variance = (shares * (values - mean[..., None]) ** 2).sum(axis=-1)
    has_unit = family.anchor != "origin" and not traits.same_unit
    return np.log(variance / (variance + mean**2) if has_unit else variance) / 2


def move_priors(drift: Drift, family: Family) -> dict[str, Prior]:
    """For the moves that the family can make, and that are not 0 for certain."""
    stated = {LEVEL_MOVE: (drift.level, drift.level_sd), SPREAD_MOVE: (drift.spread, drift.spread_sd)}
    priors = {}
    for name in moves_of(family):
        mean, sd = stated[name]
        if sd:
            priors[name] = Prior("normal", mean=mean, sd=sd).within(
                mean - FARTHEST_MOVE * sd, mean + FARTHEST_MOVE * sd
            )
        elif mean:
            priors[name] = Prior("fixed", value=mean)
    return priors


def without_moves(parameters: Parameters) -> Parameters:
    """As they would be if next year were like the history."""
    return {name: values for name, values in parameters.items() if name not in MOVES}


def moved(family: Family, parameters: Parameters) -> Parameters:
    """Next year's parameters, from the history's and any moves among them. loc is on the loss scale."""
    if not any(name in parameters for name in MOVES):
        return parameters
    level, spread = (parameters.get(name, np.zeros(())) for name in MOVES)
    scale = parameters["scale"]
    with quietly():
        if is_of_excesses(family):
            return parameters | {"scale": scale * np.exp(spread)}
        if family.anchor != "origin":
            return parameters | {"loc": parameters["loc"] + scale * level, "scale": scale * np.exp(spread)}
        low, high = (family.isf(np.log(survival), *shapes_in(family, parameters)) for survival in (0.75, 0.25))
        changed = {"scale": scale * (high / low) ** (level / _QUARTILES_APART)}
        for shape in family.shapes:
            if shape in _SPREAD_POWERS:
                widened = parameters[shape.name] * np.exp(_SPREAD_POWERS[shape] * spread)
                changed[shape.name] = np.clip(widened, shape.lower, shape.upper)
    return parameters | changed
