"""Counts of losses by band, as one observation for each loss."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bayes_tail.core.errors import InputError
from bayes_tail.data.given import as_observations
from bayes_tail.data.observations import Observations
from bayes_tail.data.parsing.bands import MOST_BANDS, band_ends, band_label, bands_among
from bayes_tail.data.readers.frames import as_pandas, is_frame, is_series
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.families.observations.recording import Ends, stand_ins

if TYPE_CHECKING:
    import pandas as pd

Bands = bool | tuple[float, ...] | tuple[str, ...]  # whether the data's own are meant; or edges; or labels

_MOST_LOSSES = 5_000_000
_NARROW_GAP = 0.2  # of a band's width


def observations_with_bands(data: object, companions: Sequence[str]) -> Observations:
    """As `as_observations`, with any bands in a table's index or columns taken as the labels of its rows."""
    data = as_pandas(data)
    if (is_series(data) or is_frame(data)) and 1 < len(data) <= MOST_BANDS:
        frame = data.to_frame(data.name or "") if is_series(data) else data
        if found := _without_bands(frame, companions):
            rest, labels = found
            read = as_observations(rest, companions=companions)
            return replace(read, bands=labels if read.rows is None else labels[read.rows - 1])
    return as_observations(data, companions=companions)


def _without_bands(frame: pd.DataFrame, companions: Sequence[str]) -> tuple[pd.DataFrame, Array] | None:
    def texts(cells: pd.Index | pd.Series) -> list[str]:
        return ["" if is_blank else str(cell) for cell, is_blank in zip(cells, cells.isna(), strict=True)]

    if band_ends(str(frame.index[0])) and (labels := bands_among({"index": texts(frame.index)})) is not None:
        return frame.reset_index(drop=True), labels
    names = [name for name in frame.columns if name not in companions] if frame.columns.is_unique else []
    for group in (*itertools.combinations(names, 1), *itertools.pairwise(names)):
        if len(group) < len(names) and (labels := bands_among({n: texts(frame[n]) for n in group})) is not None:
            return frame.drop(columns=list(group)), labels
    return None


def labels_for(bands: Bands, data: Observations) -> tuple[str, ...]:
    """The band of each row, as the key states it."""
    if not isinstance(bands, tuple):
        if data.bands is None:
            raise InputError(
                'bands: the data have no column of bands such as "50-100" or "over 5000". List the edges instead, as '
                "in bands = [0, 50, 100, 250]."
            )
        return tuple(data.bands.tolist())
    labels = [each for each in bands if isinstance(each, str)]
    if not labels:
        edges = [float(each) for each in bands]
        if np.any(np.diff(edges) <= 0):
            raise InputError("bands: each edge must be above the one before. Put them in rising order.")
        if len(edges) == len(data):
            edges.append(np.inf)
        labels = list(itertools.starmap(band_label, itertools.pairwise(edges)))
    is_own = data.bands is not None and labels == data.bands.tolist()
    was_moved = data.rows is not None and np.any(np.diff(data.rows) < 0)
    if not is_own and (len(labels) != len(data) or data.blanks or was_moved):
        raise InputError(
            f"bands: {len(bands)} entries do not match {len(data)} counts, row for row. Give a label for each count, "
            "or one more edge than counts (as many, if the last band is open). Write an empty band as 0."
        )
    if unread := [label for label in labels if band_ends(label) is None]:
        raise InputError(f'bands: {unread[0]!r} is not a band. Write it like "50-100", "under 50" or "over 5000".')
    return tuple(labels)


def ends_of_bands(labels: Array, every: Array) -> Ends:
    """Of each label, among `every` band of the table. Bands such as 1-50 and 51-100 are made to meet halfway."""
    distinct = np.unique(every)
    lower, upper = np.array([band_ends(label) for label in distinct.tolist()]).T
    gaps = lower[None, :] - upper[:, None]  # from the end of one band to the start of another
    widths = upper - lower
    is_narrow = (gaps > 0) & (gaps <= 1) & (gaps <= _NARROW_GAP * np.minimum.outer(widths, widths))
    is_narrow &= ~np.any(gaps == 0, axis=1, keepdims=True)
    halves = np.where(is_narrow, gaps / 2, 0.0)
    lower, upper = (np.round(ends, 12) for ends in (lower - halves.max(axis=0), upper + halves.max(axis=1)))
    positions = np.searchsorted(distinct, labels)
    return lower[positions], upper[positions]


def shared_edges(every: Array) -> Array | None:
    """The edges of the bands, from minus to plus infinity; None if some bands overlap."""
    lower, upper = ends_of_bands(every, every)
    edges = np.unique([-np.inf, *lower, *upper, np.inf])
    return edges if np.all(np.searchsorted(edges, upper) - np.searchsorted(edges, lower) == 1) else None


def one_row_for_each_loss(table: Observations, every: Array) -> Observations:
    counts = table.values
    if np.any(is_odd := (counts < 0) | (counts % 1 != 0)):
        first = int(is_odd.argmax())
        raise InputError(
            f"bands: {table.place_of(first)} is {counts[first]:g}, which is not a count. Give the number of losses in "
            "each band, not their share or their amount."
        )
    if not 0 < counts.sum() <= _MOST_LOSSES:
        raise InputError(
            f"bands: the counts add up to {counts.sum():,.0f}, and must be from 1 to {_MOST_LOSSES:,}. Check that the "
            "column holds numbers of losses, not their amounts."
        )
    values = stand_ins(*ends_of_bands(np.asarray(table.bands), every))
    return replace(table, values=values, blanks=()).take(np.repeat(np.arange(len(table)), counts.astype(int)))
