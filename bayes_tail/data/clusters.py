"""Run declustering: exceedances that follow each other closely are one event."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray


def cluster_peaks(
    losses: NDArray[np.float64], threshold: float, run: float, times: NDArray[np.floating] | None = None
) -> NDArray[np.intp]:
    """The position of the greatest loss in each cluster of losses strictly above `threshold`.

    A cluster ends once `run` observations in a row fail to exceed. With `times`, it ends when the next exceedance is
    more than `run` later. Clusters over exceedances is the runs estimate of the extremal index.

    Examples
    --------
    >>> cluster_peaks(np.array([5, 7, 0, 6, 0, 0, 9.0]), threshold=4, run=2).tolist()
    [1, 6]
    """
    above = np.flatnonzero(losses > threshold)
    starts_anew = np.diff(above if times is None else times[above], prepend=-np.inf) > run
    return above[np.lexsort((-losses[above], np.cumsum(starts_anew)))[starts_anew]]
