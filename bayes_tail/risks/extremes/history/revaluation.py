"""Old losses in the money of one year."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.formatting import figure, percent
from bayes_tail.core.schema import Keys
from bayes_tail.data.observations import Observations, listed
from bayes_tail.data.source import DataSource, read_observations
from bayes_tail.data.years import dates_for, year_of
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.base import Positive
from bayes_tail.risks.families.covariates import companion


class Revalue(Keys):
    """Each loss is multiplied by the index in `to_year` (or by `to_level`) over the index at its own date.

    The index grows at a yearly `rate`, is a table `index` of years and levels, or is a `column` of the data.
    """

    rate: float | None = Field(None, gt=-1)
    index: dict[int, Positive] | None = Field(None, min_length=1)
    column: str | None = None
    to_year: int | None = Field(None, ge=1000, le=3000)
    to_level: Positive | None = None

    @model_validator(mode="after")
    def _one_index(self) -> Self:
        if sum(given is not None for given in (self.rate, self.index, self.column)) != 1:
            raise InputError("give exactly one of rate, index and column.")
        if self.rate is not None and self.rate >= 1:
            raise InputError(f"a rate of {self.rate:g} is {self.rate:.0%} a year. Give a fraction: 0.03 for 3%.")
        if self.to_year is not None and self.to_level is not None:
            raise InputError("give to_year or to_level, not both.")
        if self.rate is not None and self.to_level is not None:
            raise InputError("a rate has no level. Give to_year in place of to_level.")
        if self.column is not None and self.to_year is not None:
            raise InputError("with a column, give the level of the index to revalue to, as to_level.")
        return self


@dataclass(frozen=True, eq=False)
class Revaluation:
    """The keys, with their defaults settled by the whole of the data."""

    keys: Revalue
    data: Observations
    first_month: int

    def _years(self, series: Observations) -> Array:
        return year_of(dates_for(series, "revalue", self.first_month), self.first_month)

    @property
    def _to_year(self) -> int:
        keys = self.keys
        return keys.to_year or (max(keys.index) if keys.index else int(self._years(self.data).max()) + 1)

    def by_year(self, years: Array) -> Array:
        """The factor for each year, where the index is a rate or a table."""
        index = self.keys.index
        if index is None:
            return (1 + (self.keys.rate or 0.0)) ** (self._to_year - years)
        distinct, positions = np.unique(years, return_inverse=True)
        if absent := sorted({*distinct.tolist(), self._to_year} - set(index)):
            raise InputError(f"revalue.index: there is no level for the {listed('year', absent)}. Add it.")
        levels = np.array([index[year] for year in distinct.tolist()])
        return (self.keys.to_level or index[self._to_year]) / levels[positions]

    def factors(self, series: Observations) -> Array:
        if self.keys.column is None:
            return self.by_year(self._years(series))
        levels = companion(series, self.keys.column, "revalue.column")
        if np.any(levels <= 0):
            first = int(np.argmax(levels <= 0))
            raise InputError(f"{series.place_of(first)}: its index is {levels[first]:g}. An index must be above 0.")
        return self._to_level / levels

    @property
    def _to_level(self) -> float:
        return self.keys.to_level or float(companion(self.data, str(self.keys.column), "revalue.column")[-1])

    def applied_to(self, series: Observations) -> Observations:
        keys, factors = self.keys, self.factors(series)
        target = f"the index level {figure(self._to_level)}" if keys.column or keys.to_level else str(self._to_year)
        pace = "" if keys.rate is None else f" at {percent(keys.rate)} a year"
        message = (
            f"The losses were revalued to {target}{pace}, by factors from {figure(factors.min(), 3)} to "
            f"{figure(factors.max(), 3)}. The figures, the threshold and any cap are in that money."
        )
        return replace(series, values=series.values * factors, notices=(*series.notices, Notice("revalued", message)))


def with_index_read(revalue: Any, folder: Path) -> Any:
    """The keys of `revalue`, with an index that is given as a file replaced by its mean level in each year."""
    index = revalue.get("index") if isinstance(revalue, Mapping) else None
    if not isinstance(index, Mapping) or "file" not in index:
        return revalue
    levels = read_observations(DataSource.parse(index, "revalue.index"), folder)
    if levels.dates is None:
        raise InputError(f"revalue.index: {levels.source} has no dates. Name its column of years or dates as date.")
    years, positions = np.unique(year_of(levels.dates), return_inverse=True)
    means = np.bincount(positions, levels.values) / np.bincount(positions)
    return {**revalue, "index": dict(zip(years.tolist(), means.tolist(), strict=True))}
