"""Finding a risk's own series in a panel by its values, so that it is not counted twice.

The two copies need not be the same: the user often has a newer year than the panel, or has restated one.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from bayes_tail.numerics.backend import Array, quietly
from bayes_tail.risks.peers.panel import FEWEST_VALUES

_LEAST_SHARE = 0.75  # of the values compared; unrelated series agree far less, even if they are coarsely rounded
_LARGEST_CLAIMS = 20  # only these are compared, since small rounded claims are found in every listing


def own_series_among(series: Sequence[Array], losses: Array, *, are_claims: bool) -> int | None:
    """The number of the series that is a copy of `losses`; of several, the one that agrees the most."""
    agreement = _claims_in_common if are_claims else _years_in_common
    with quietly():  # single precision hides the rounding of a change of unit, as from percents
        ours = losses.astype(np.float32)
        counts = [agreement(ours, theirs.astype(np.float32)) for theirs in series]
    return int(np.argmax(counts)) if any(counts) else None


def _years_in_common(ours: Array, theirs: Array) -> int:
    """With one series slid along the other to where they agree best."""
    our_places, their_places = np.nonzero(ours[:, None] == theirs)
    if len(our_places) < FEWEST_VALUES:
        return 0
    shifts = their_places - our_places
    ((shift, _),) = Counter(shifts.tolist()).most_common(1)
    overlap = min(len(ours), len(theirs) - shift) - max(0, -shift)
    return _count_if_enough(ours[our_places[shifts == shift]].tolist(), overlap)


def _claims_in_common(ours: Array, theirs: Array) -> int:
    """In any order."""
    first, second = (Counter(np.sort(each)[-_LARGEST_CLAIMS:].tolist()) for each in (ours, theirs))
    return _count_if_enough(list((first & second).elements()), min(first.total(), second.total()))


def _count_if_enough(common: Sequence[float], compared: int) -> int:
    is_enough = len(set(common)) >= FEWEST_VALUES and len(common) >= _LEAST_SHARE * compared
    return len(common) if is_enough else 0
