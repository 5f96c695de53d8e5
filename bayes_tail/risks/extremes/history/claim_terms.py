"""Which claims, and which years, a threshold model can count when small claims went unreported."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.data.observations import Observations, listed
from bayes_tail.risks.extremes.history.record import ObservedTime
from bayes_tail.risks.extremes.history.revaluation import Revaluation
from bayes_tail.risks.families.knowledge import Knowledge


@dataclass(frozen=True, eq=False)
class ClaimTerms:
    knowledge: Knowledge
    revaluation: Revaluation | None

    def reported_throughout(self, series: Observations, threshold: float) -> Observations:
        """Without the small claims that only some periods would have reported. The tail starts at `threshold`."""
        entries, show = self.knowledge.entries(series), self.knowledge.terms.show
        if entries.min() > threshold:
            raise InputError(
                f"the threshold of {show(threshold)} is below the reporting threshold of {show(entries.min())}, so "
                "the claims between them are unknown. Raise the threshold."
            )
        common = entries[entries <= threshold].max()
        dropped = self.knowledge.unreported(series, np.maximum(entries, common))
        least = show(max(common, 0))
        message = f"The figures are for claims of {least} or more, the least that was reported throughout."
        if dropped.any():
            message += f" {dropped.sum():,} claims below that, or below their own reporting threshold, were set aside."
        return self.knowledge.without(series, dropped, message)

    @property
    def yearly_revaluation(self) -> Revaluation | None:
        """The revaluation, if it has one factor for each year."""
        return self.revaluation if self.revaluation and self.revaluation.keys.column is None else None

    def complete_years(self, record: ObservedTime, floor: float) -> ObservedTime:
        """The years in which every claim above `floor` would have been reported."""
        revaluation = self.yearly_revaluation
        reporting_threshold = self.knowledge.reporting_threshold
        if not isinstance(reporting_threshold, float) or record.years is None or revaluation is None:
            return record
        complete = reporting_threshold * revaluation.by_year(record.years) <= floor
        if complete.all():
            return record
        message = (
            f"In the {listed('year', record.years[~complete].tolist())}, the revalued reporting threshold is above the "
            "threshold. Those claims inform the sizes of losses, but not their number."
        )
        return replace(record.only(complete), notices=(*record.notices, Notice("incomplete-years", message)))
