"""The terms under which claims were recorded: policy limits and reporting thresholds."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.data.observations import Observations, listed
from bayes_tail.data.rounding import snapped
from bayes_tail.data.terms import Terms
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.extremes.record import Record
from bayes_tail.risks.extremes.revaluation import Revaluation
from bayes_tail.risks.families.covariates import companion

_MOST_ROWS_LISTED = 1000


@dataclass(frozen=True, eq=False)
class ClaimTerms:
    """Each is an amount or the name of a column, in the money of the claim's own date."""

    policy_limit: float | str | None
    reporting_threshold: float | str | None
    revaluation: Revaluation | None
    terms: Terms

    def _amounts(self, key: str, given: float | str, series: Observations) -> Array:
        """The key's amount for each claim, revalued as the claim is."""
        if self.terms.values != "losses":
            raise InputError(f'{key} applies to claims, with values = "losses". Remove it.')
        amounts = companion(series, given, key) if isinstance(given, str) else np.full(len(series), given)
        return amounts * self.revaluation.factors(series) if self.revaluation else amounts

    def limits(self, series: Observations) -> Array:
        """Infinite for a claim that has none."""
        if self.policy_limit is None:
            return np.broadcast_to(math.inf, len(series))
        claims = series.values
        limits = snapped(self._amounts("policy_limit", self.policy_limit, series), claims)
        if np.any(beyond := claims > limits):
            first = int(beyond.argmax())
            raise InputError(
                f"policy_limit: {series.place_of(first)} is {self.terms.show(claims[first])}, above its "
                f"limit of {self.terms.show(limits[first])}. Correct the claim or the limit."
            )
        return limits

    def entries(self, series: Observations) -> Array:
        """The reporting threshold of each claim; minus infinity if it has none."""
        if self.reporting_threshold is None:
            return np.broadcast_to(-math.inf, len(series))
        return self._amounts("reporting_threshold", self.reporting_threshold, series)

    def reported_throughout(self, series: Observations, threshold: float) -> Observations:
        """Without the small claims that only some periods would have reported. The tail starts at `threshold`."""
        entries, show = self.entries(series), self.terms.show
        if entries.min() > threshold:
            raise InputError(
                f"the threshold of {show(threshold)} is below the reporting threshold of {show(entries.min())}, so "
                "the claims between them are unknown. Raise the threshold."
            )
        common = entries[entries <= threshold].max()
        dropped = series.values < snapped(np.maximum(entries, common), series.values)
        if dropped.all():
            raise InputError("reporting_threshold: every claim is below it. Check its unit.")
        message = f"The figures are for claims of {show(common)} or more, the least that was reported throughout."
        if dropped.any():
            message += f" {dropped.sum():,} claims below that, or below their own reporting threshold, were set aside."
        rows = np.arange(1, len(series) + 1) if series.rows is None else series.rows
        reasons = [(row, "below the reporting threshold") for row in rows[dropped][:_MOST_ROWS_LISTED].tolist()]
        notices = (*series.notices, Notice("truncated", message))
        return replace(series.take(~dropped), set_aside=(*series.set_aside, *reasons), notices=notices)

    @property
    def yearly_revaluation(self) -> Revaluation | None:
        """The revaluation, if it has one factor for each year."""
        return self.revaluation if self.revaluation and self.revaluation.keys.column is None else None

    def complete_years(self, record: Record, floor: float) -> Record:
        """The years in which every claim above `floor` would have been reported."""
        revaluation = self.yearly_revaluation
        if not isinstance(self.reporting_threshold, float) or record.years is None or revaluation is None:
            return record
        complete = self.reporting_threshold * revaluation.by_year(record.years) <= floor
        if complete.all():
            return record
        message = (
            f"In the {listed('year', record.years[~complete].tolist())}, the revalued reporting threshold is above the "
            "threshold. Those claims inform the sizes of losses, but not their number."
        )
        return replace(record.only(complete), notices=(*record.notices, Notice("incomplete-years", message)))

    def notices(self, series: Observations) -> list[Notice]:
        if self.policy_limit is None:
            return []
        message = (
            f"{np.sum(series.values >= self.limits(series)):,} claims stand at their policy limit, and count as at "
            "least that large. The figures are for losses before any limit, unless loss_cap sets one for the total."
        )
        return [Notice("censored", message)]
