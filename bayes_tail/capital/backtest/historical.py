"""Historical simulation: the next loss is one of the past ones, picked with stated weights.

Age weights are those of Boudoukh, Richardson and Whitelaw (1998), The best of both worlds: decay^(age - 1).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayes_tail.numerics.backend import Array

METHODS = {
    "replay": "Historical replay",
    "plain": "Plain historical simulation",
    "age-weighted": "Age-weighted historical simulation",
    "state-dependent": "State-dependent historical simulation",
}
_ELEMENTS_AT_ONCE = 1_000_000  # in a table of weights, to bound the memory
_ORIGINS_AT_ONCE = 128  # more would share a sort, but each would search a longer stretch
_LONGEST_MEMORY = 30  # steps, for the recent swings: about a month of daily data
_TIE = 1e-10  # a sum of weights this close to the tail's share has only reached it


def default_decay(window: int) -> float:
    """The oldest loss of the window keeps under 1% of the weight of the newest: 0.98 for 250, 0.995 for 1,000."""
    return max(1 - 5 / window, 0.5)


def turbulence(losses: Array, window: int) -> Array:
    """For each loss and for the next one, whether the losses before it had been swinging more than was then usual.

    A swing is the distance from the median of the last `window` losses. Recent swings are averaged with exponential
    weights, and that average is compared with its own median over the last `window` steps.
    """
    import pandas as pd

    series = pd.Series(losses)
    swings = (series - series.rolling(window, min_periods=1).median()).abs()
    recent = swings.ewm(span=min(max(window // 10, 2), _LONGEST_MEMORY)).mean()
    return np.append(False, recent > recent.rolling(window, min_periods=1).median())


@dataclass(frozen=True, eq=False)
class HistoricalSimulation:
    """The forecast at origin t is for losses[t], and sees only the `window` losses before it."""

    losses: Array
    window: int
    decay: float
    states: Array  # one more than the losses: the state that was known before each

    def weights(self, method: str, origins: Array, places: Array) -> Array:
        """For each origin, the weight of the loss at each place; not normalised."""
        ages = origins[:, None] - places
        seen = (ages >= 1) & (ages <= self.window)
        if method == "age-weighted":
            return seen * (self.decay ** np.arange(ages.max()))[np.maximum(ages - 1, 0)]
        if method == "state-dependent":
            alike = seen & (self.states[places] == self.states[origins][:, None])
            return np.where(alike.any(axis=1, keepdims=True), alike, seen)
        return seen

    def quantiles(self, method: str, origins: Array, level: float) -> Array:
        """At each of the rising `origins`, the least loss beyond which lies at most 1 - level of the weight.

        Replay gives the worst loss, whatever the level.

        Examples
        --------
        >>> past = HistoricalSimulation(np.array([4.0, 1, 3, 2]), window=4, decay=0.5, states=np.zeros(5))
        >>> past.quantiles("plain", np.array([3, 4]), 0.5).tolist()
        [3.0, 2.0]
        """
        size = int(np.clip(_ELEMENTS_AT_ONCE // min(self.window, len(self.losses)), 1, _ORIGINS_AT_ONCE))
        pieces = (origins[first : first + size] for first in range(0, len(origins), size))
        return np.concatenate([self._piece(method, piece, level) for piece in pieces])

    def _piece(self, method: str, origins: Array, level: float) -> Array:
        # Neighbouring windows hold nearly the same losses, so they share one sort.
        first = max(origins[0] - self.window, 0)
        places = first + np.argsort(-self.losses[first : origins[-1]])
        reached = np.cumsum(self.weights(method, origins, places), axis=1)
        tail = reached[:, -1:] * (0.0 if method == "replay" else 1 - level)
        return self.losses[places[np.argmax(reached > tail * (1 + _TIE), axis=1)]]
