"""The part of a history that a model is fitted to."""

from __future__ import annotations

import dataclasses

import numpy as np
from pydantic import Field

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.schema import Keys
from bayes_tail.data.observations import Observations
from bayes_tail.data.years import year_of


class Window(Keys):
    """Calendar years from `first_year` to `last_year`, and of those the `last` so many observations."""

    first_year: int | None = None
    last_year: int | None = None
    last: int | None = Field(None, ge=1)

    def __str__(self) -> str:
        parts = {"from": self.first_year, "to": self.last_year, "last": self.last}
        return " ".join(f"{word} {number}" for word, number in parts.items() if number is not None) or "all data"

    def cut(self, series: Observations) -> Observations:
        inside = np.ones(len(series), dtype=bool)
        if self.first_year is not None or self.last_year is not None:
            if series.dates is None:
                raise InputError("window: years need dated data. Name the column of dates in data.date, or use last.")
            years = year_of(series.dates)
            inside = (years >= (self.first_year or -np.inf)) & (years <= (self.last_year or np.inf))
        kept = np.flatnonzero(inside)[-(self.last or len(series)) :]
        if len(kept) == 0:
            raise InputError(f"window: no observation lies in the window ({self}). Widen it.")
        if len(kept) == len(series):
            return series
        notice = Notice("window", f"The window ({self}) keeps {len(kept):,} of the {len(series):,} observations.")
        return dataclasses.replace(series.take(kept), notices=(*series.notices, notice))
