"""Which thresholds are fitted: the one that is stated, or candidates to average over."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bayes_tail.core.errors import InputError
from bayes_tail.data.terms import Terms
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.families.observations.recording import ON_THE_GRID

_FEWEST_ABOVE = 10
_MOST_ABOVE = 10_000
_CANDIDATES = 7


@dataclass(frozen=True, eq=False)
class ThresholdChoice:
    """The keys are in the user's own terms. Everything that is worked out from them is on the loss scale."""

    threshold: float | Literal["auto"]
    thresholds: tuple[float, ...] | None
    terms: Terms
    step: float = 0.0  # to which every loss is rounded

    def _at_an_edge(self, thresholds: Array) -> Array:
        """A loss that is rounded to the threshold may or may not exceed it. So the threshold moves to the end of a
        rounding interval, with the same recorded losses above it."""
        if not self.step:
            return thresholds
        return np.unique((np.floor(thresholds / self.step + ON_THE_GRID) + 0.5) * self.step)

    @functools.cached_property
    def stated(self) -> Array:
        """In rising order; empty if the data are to suggest them."""
        if self.thresholds is not None and (self.threshold != "auto" or len(set(self.thresholds)) < 2):
            raise InputError('thresholds lists two or more candidates for threshold = "auto". Set both, or remove it.')
        stated = np.array((self.thresholds or ()) if self.threshold == "auto" else [self.threshold], dtype=float)
        losses = self.terms.to_loss(-np.abs(stated) if self.terms.compounding else stated)
        if np.isinf(losses).any():
            raise InputError("threshold: no return is below -100%. Give it as a fraction: -0.025 for a fall of 2.5%.")
        return self._at_an_edge(np.unique(losses))

    def floor(self, losses: Array, sparing: int) -> float:
        """The lowest threshold. `sparing` divides the number that may lie above one that the data suggest."""
        if len(self.stated):
            return float(self.stated[0])
        return float(self._at_an_edge(np.array([lowest_threshold(losses, sparing)]))[0])

    def candidates(self, losses: Array, limits: Array, floor: float) -> Array:
        """Every threshold that is fitted."""
        if self.threshold != "auto":
            return self.stated
        found = self.stated if self.thresholds else self._at_an_edge(candidate_thresholds(losses, floor))
        exact = losses[losses < limits]
        # A claim at its limit must lie above every candidate, or it is not known whether it exceeds.
        lowest_limit = losses[losses >= limits].min(initial=math.inf)
        usable = np.array([np.sum(exact > each) >= _FEWEST_ABOVE and each < lowest_limit for each in found])
        if self.thresholds and not usable.all():
            raise InputError(
                f"thresholds: {self.terms.show_loss(found[~usable][0])} has fewer than {_FEWEST_ABOVE} exact losses "
                "above it, or is not below every claim at its policy limit. Remove it."
            )
        if usable.sum() < 2:
            raise InputError('threshold = "auto" finds too few distinct large losses to compare. State a threshold.')
        return found[usable]


def lowest_threshold(losses: Array, sparing: int = 1) -> float:
    """The median of a short history, and a higher point of a long one. `sparing` divides the number above it."""
    count = len(losses)
    most = min(count // 2 // sparing, int(25 * math.sqrt(count)), _MOST_ABOVE)
    if most < 2 * _FEWEST_ABOVE:
        raise InputError(
            f'threshold = "auto" needs at least {4 * _FEWEST_ABOVE * sparing} observations to compare thresholds, but '
            f"there are {count}. State a threshold."
        )
    return float(np.partition(losses, -1 - most)[-1 - most])


def candidate_thresholds(losses: Array, lowest: float) -> Array:
    """Observed losses from `lowest` up, with numbers of exceedances in geometric progression."""
    above = np.insert(np.sort(losses[losses > lowest]), 0, lowest)
    most = len(above) - 1
    fewest = max(most // 25, min(50, most // 3), _FEWEST_ABOVE)
    if most <= fewest:
        return above[:1]
    return np.unique(above[-1 - np.geomspace(fewest, most, _CANDIDATES).round().astype(int)])
