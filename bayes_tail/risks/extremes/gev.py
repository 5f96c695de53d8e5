"""Block maxima, or block minima as maxima of the negated series."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Literal

from bayes_tail.core.errors import InputError, located
from bayes_tail.core.formatting import figure
from bayes_tail.data.observations import Observations
from bayes_tail.data.years import PartYears, block_maxima
from bayes_tail.risks.extremes.coordinates import GevCoordinates
from bayes_tail.risks.extremes.history.risk import HistoryRisk


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GevRisk(HistoryRisk):
    """Each observation is the worst of a year; with the basis "observation", of a block of any length.

    With `blocks = "year"`, the data are a dated history, of which the worst value of each year is taken.
    """

    blocks: Literal["year"] | None = None
    part_years: PartYears = "keep"

    bases = ("annual-maximum", "observation")
    moves_on = GevCoordinates

    @functools.cached_property
    def _before_the_window(self) -> Observations:
        if self.blocks:
            with located("blocks"):
                return block_maxima(self.whole_series, self.terms.sign, self.first_month, self.part_years)
        if self.part_years != "keep":
            raise InputError('part_years applies to blocks. Add blocks = "year", or remove it.')
        return self.whole_series

    @functools.cached_property
    def per_year(self) -> float | None:
        return 1.0 if self.blocks else super().per_year

    def refuse_unfit_data(self) -> None:
        super().refuse_unfit_data()
        if self.blocks and self.basis != "annual-maximum":
            raise InputError('the worst of each year has the basis "annual-maximum". Remove basis, or blocks.')
        if self.basis == "annual-maximum" and (self.per_year or 1) > 1.5:
            raise InputError(
                f"there are about {figure(self.per_year, 3)} observations a year, so they are not annual maxima. "
                'Set blocks = "year" to take the worst of each year, or basis = "observation" for a figure per block.'
            )
