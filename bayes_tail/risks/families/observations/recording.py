"""The rule by which a true loss becomes what is written down. It lets simulated histories be recorded alike."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayes_tail.numerics.backend import Array, quietly

Rows = Array | slice
Ends = tuple[Array, Array]

ON_THE_GRID = 1e-6  # of a step: a decimal such as 0.3 is no exact multiple of 0.1


@dataclass(frozen=True, eq=False)
class Recording:
    """Each of the first four has a value for each observation, on the loss scale.

    Attributes
    ----------
    entries
        A loss is seen only if it exceeds this; minus infinity if every loss is.
    limits
        A loss at or above this is written as the limit.
    floors
        Of a loss below this, nothing else is known.
    steps
        A loss is rounded to the nearest multiple of this; 0 if it is not rounded.
    edges
        If given, only the band between two of these is known. They run from minus to plus infinity.
    origin
        The loss that is called 0 here: a threshold, if the observations are excesses.
    skips_zeros
        A value of exactly 0 is no observation of the family: a year with no loss, or the padding of a short history.
    """

    entries: Array
    limits: Array
    floors: Array
    steps: Array
    edges: Array | None = None
    origin: float = 0.0
    skips_zeros: bool = False

    def take(self, rows: Rows) -> Self:
        return replace(
            self, entries=self.entries[rows], limits=self.limits[rows], floors=self.floors[rows], steps=self.steps[rows]
        )

    def of_length(self, count: int) -> Self:
        """A longer history meets the same terms again."""
        return self if count == len(self.steps) else self.take(np.arange(count) % len(self.steps))

    def over(self, threshold: float) -> Self:
        """For the excesses over a threshold that lies inside no rounding interval or band."""
        entries = np.where(self.entries > threshold, self.entries - threshold, -np.inf)
        edges = None if self.edges is None else self.edges - threshold
        floors = np.full(len(entries), -np.inf)
        return type(self)(entries, self.limits - threshold, floors, self.steps, edges, threshold, skips_zeros=True)

    @property
    def digest(self) -> str:
        """A short name, which is the same for rules that are the same."""
        parts = [self.entries, self.limits, self.floors, self.steps, np.empty(0) if self.edges is None else self.edges]
        return f"rule {zlib.crc32(np.concatenate([*parts, [self.skips_zeros]]).tobytes()):08x}"

    @property
    def is_uniform(self) -> bool:
        """Whether every observation has the same terms."""
        return all(np.all(each == each[0]) for each in (self.entries, self.limits, self.floors, self.steps))

    @property
    def gauged(self) -> Array:
        """The observations that are recorded most fully, which those of a historic period are not."""
        return self.floors == self.floors.min()

    def written(self, losses: Array) -> Array:
        """True losses as they would be recorded. A band, or all that lies below a floor, has one value for it."""
        values = losses
        if self.edges is not None:
            values = stand_ins(self.edges[:-1], self.edges[1:])[np.searchsorted(self.edges[1:-1], losses)]
        if self.steps.any():
            with quietly():
                rounded = np.round((losses + self.origin) / self.steps) * self.steps - self.origin
            values = np.where(self.steps > 0, rounded, losses)
        values = np.where(losses >= self._least_written_as(self.limits), self.limits, values)
        return self.hiding_low_values(values)

    def hiding_low_values(self, values: Array) -> Array:
        floors = self._least_written_as(self.floors)
        return np.where(values < floors, np.nextafter(floors, -np.inf), values)

    def ends_of(self, values: Array, stated: Ends | None = None) -> Ends:
        """Between what the true loss behind each recorded value lies. `stated` replaces the rounding and the bands."""
        if stated is not None:
            lower, upper = stated
        elif self.edges is not None:
            band = np.searchsorted(self.edges[1:-1], values)
            lower, upper = self.edges[band], self.edges[band + 1]
        else:
            lower, upper = values - self.steps / 2, values + self.steps / 2
        limits, floors = self._least_written_as(self.limits), self._least_written_as(self.floors)
        is_capped, is_low = values >= self.limits, values < floors
        lower = np.where(is_capped, limits, np.where(is_low, -np.inf, lower))
        upper = np.where(is_capped, np.inf, np.where(is_low, floors, upper))
        return np.minimum(np.maximum(lower, self.entries), upper), upper

    def _least_written_as(self, amounts: Array) -> Array:
        """The least true loss whose rounded value reaches each amount."""
        if not self.steps.any():
            return amounts
        with quietly():
            multiples = np.ceil((amounts + self.origin) / self.steps - ON_THE_GRID)
            return np.where(self.steps > 0, (multiples - 0.5) * self.steps - self.origin, amounts)


def stand_ins(lower: Array, upper: Array) -> Array:
    """A value in each band (lower, upper]: its middle, or the nearest to the one end that it has."""
    with quietly():
        middles = (lower + upper) / 2
    return np.where(np.isinf(lower), upper, np.where(np.isinf(upper), np.nextafter(lower, np.inf), middles))
