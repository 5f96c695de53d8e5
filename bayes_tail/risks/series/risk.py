"""Risks whose observations follow one another in time, so that the order of the data matters."""

from __future__ import annotations

import functools
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.data.years import describe_gaps, gaps
from bayes_tail.elicitation.belief import Belief
from bayes_tail.elicitation.expert import pooled_belief
from bayes_tail.elicitation.pooling import Pooling
from bayes_tail.elicitation.quantiles import prior_from
from bayes_tail.elicitation.setting import Setting
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.base import Basis, Risk
from bayes_tail.risks.cautions import order_notices
from bayes_tail.risks.families.risk import fixing
from bayes_tail.risks.series.target import HorizonOutcome, SeriesTarget, Start, Summary

_SUMMARIES: dict[str, Summary] = {"annual-total": "total", "annual-maximum": "maximum"}
LONGEST_HORIZON = 10_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SeriesRisk(Risk):
    """`mean` fixes the long-run mean and `df` the degrees of freedom. `start` is where forecasts start from."""

    start: str | float = "today"
    mean: float | None = None
    df: float | None = None
    pooling: Pooling | None = None

    bases: ClassVar[tuple[Basis, ...]] = ("observation", "annual-total", "annual-maximum")
    gaps_are_unobserved = True
    _centre_name: ClassVar[str] = "loc"  # the parameter that `mean` fixes

    @functools.cached_property
    def target(self) -> SeriesTarget:
        return self.build_target()

    @abstractmethod
    def build_target(self) -> SeriesTarget: ...

    @abstractmethod
    def checked_start(self, start: str | float) -> Start:
        """`start`, or an error that lists the starts of this model."""

    @abstractmethod
    def start_in_words(self, start: Start) -> str: ...

    @property
    def stated_priors(self) -> dict[str, Any]:
        return fixing(self.prior, **{self._centre_name: ("mean", self.mean), "df": ("df", self.df)})

    @property
    def year(self) -> int | None:
        """The steps in a year, if that is known and is at least one."""
        return None if self.per_year is None or self.per_year < 0.99 else round(self.per_year)

    @functools.cached_property
    def predicted(self) -> HorizonOutcome:
        start = self.checked_start(self.start)
        if self.basis == "observation":
            return HorizonOutcome(start=start)
        if self.year is None or self.year > LONGEST_HORIZON:
            raise InputError(
                f"basis '{self.basis}' needs the number of observations in a year, from 1 to {LONGEST_HORIZON:,}. Name "
                "the column of dates in data.date, or set observations_per_year: 12 for months, 252 for trading days."
            )
        return HorizonOutcome(self.year, _SUMMARIES[str(self.basis)], start)

    @property
    def outcome(self) -> str:
        return f"{super().outcome} ({self.start_in_words(self.predicted.start)})"

    @property
    def outcomes_seen(self) -> float:
        return self.count / self.predicted.steps

    @functools.cached_property
    def timeline(self) -> tuple[Array, Array | None]:
        """The losses with NaN for each missing one, and the date of each step where there are dates."""
        return self.losses, self.series.dates

    def refuse_thin_data(self, fewest: int) -> None:
        if self.count < fewest:
            raise InputError(
                f"too few observations: {self.count}, where the {self.model} model needs at least {fewest}. "
                "Add data, or use a simpler model."
            )

    @property
    def setting(self) -> Setting | None:
        """Answers are about the long run, because a prior may not depend on where the data end."""
        terms = self.predicted.terms
        stated = self.stated_priors.get("loc")
        if stated is not None and (prior := prior_from(stated)).is_proper:
            return Setting(self.terms, terms * self.terms.sign * float(prior.ppf(0.5)), "the mean")
        return Setting(self.terms, terms * float(self.losses.mean()), "the mean of the data")

    def belief(self, stretched: list[str]) -> Belief | None:
        """The experts' pooled prior, which takes the place of the priors of the parameters that it stretches."""
        if not self.experts or self.setting is None:
            return None
        belief = pooled_belief(self.experts, self.setting, self.pooling)
        if belief is not None and belief.replaces != ("scale",):
            raise InputError(
                f"the {self.model} model takes one best estimate and one bound from each expert. Give those."
            )
        stated = [name for name in stretched if name in self.stated_priors or name in self.bounds]
        if belief is not None and stated:
            raise InputError(
                f"the experts' answers set the prior of {stated[0]}. Remove its own prior or bounds, or them."
            )
        return belief

    def notices(self, level: float) -> list[Notice]:
        found = super().notices(level) + order_notices(self.series)
        dates = self.timeline[1]
        if dates is not None and (holes := gaps(dates[~np.isnat(dates)])):
            message = (
                f"There are no data {describe_gaps(holes)}. That time is taken as not observed, and the rows on each "
                "side of it count as neighbours."
            )
            found.append(Notice("gap-closed", message))
        if self.basis == "observation" and self.per_year is None:
            message = "The figures are for one observation. For a year, set observations_per_year and an annual basis."
            found.append(Notice("not-annual", message))
        if self.experts and self.predicted.start != "long-run":
            message = (
                "The experts' answers are read as being about the long run, averaged over calm and troubled times. "
                f"The figures are {self.start_in_words(self.predicted.start)}, so the two can differ."
            )
            found.append(Notice("expert-long-run", message))
        return found
