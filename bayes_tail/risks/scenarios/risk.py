"""A risk that experts describe, with or without losses on record."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Mapping, Sized
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, ClassVar

import numpy as np
from pydantic import Field

from bayes_tail.core.errors import InputError, located, suggestion
from bayes_tail.core.formatting import figure
from bayes_tail.elicitation.pooling import Pooling
from bayes_tail.risks.base import Basis, Positive, Risk
from bayes_tail.risks.scenarios.answers import ScenarioExpert
from bayes_tail.risks.scenarios.belief import Assumptions
from bayes_tail.risks.scenarios.scenario import LossScenario, shares_of
from bayes_tail.risks.scenarios.target import ScenarioTarget

if TYPE_CHECKING:
    import pymc as pm

_MOST_SCENARIOS = 30  # each has a transform of its own, for every draw


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScenarioRisk(Risk):
    """The sum of the scenarios that its experts name. `events` holds the losses on record, by scenario."""

    experts: tuple[ScenarioExpert, ...] = ()
    pooling: Pooling | None = None
    loss_cap: Positive | None = None
    observed_years: Annotated[float, Field(gt=0, le=10_000)] | None = None
    events: Mapping[str, tuple[float, ...]] = field(default_factory=dict)

    bases: ClassVar[tuple[Basis, ...]] = ("annual-total", "observation")  # an observation is a year's total too

    if TYPE_CHECKING:

        @functools.cached_property
        def target(self) -> ScenarioTarget: ...

    def __post_init__(self) -> None:
        if isinstance(self.data, Sized) and len(self.data) == 0 and self.observed_years:
            object.__setattr__(self, "data", None)  # a record with no loss in it
        super().__post_init__()

    @property
    def label(self) -> str:
        return "scenario"

    def build_target(self) -> ScenarioTarget:
        self._refuse_unusable_keys()
        names = list(dict.fromkeys(expert.scenario for expert in self.experts))
        if "" in names and len(names) > 1:
            unnamed = next(expert.name for expert in self.experts if not expert.scenario)
            raise InputError(f"experts: '{unnamed}' names no scenario, and others do. Add the key scenario.")
        if len(names) > _MOST_SCENARIOS:
            raise InputError(f"experts: a risk can hold {_MOST_SCENARIOS} scenarios. Split it into several risks.")
        for name in self.events:
            if name not in names:
                advice = suggestion(name, names) if names[0] else "With one unnamed scenario, give the losses as data."
                raise InputError(f"events: no expert speaks of a scenario '{name}'. {advice}")
        if self.data is not None and (len(names) > 1 or self.events):
            raise InputError(
                "data does not say which scenario each loss belongs to. Give them all by scenario instead, as in "
                f'events = {{ "{names[0]}" = [1.5, 12] }}.'
            )
        scenarios = []
        for name in names:
            with located(f"scenario '{name}'") if name else contextlib.nullcontext():
                scenarios.append(self._scenario(name))
        target = ScenarioTarget(tuple(scenarios), self.loss_cap or math.inf)
        if self.loss_cap and not any(scenario.has_events for scenario in scenarios):
            raise InputError("loss_cap limits each event, and return levels have none. Use worst_possible for a year.")
        return target

    def _refuse_unusable_keys(self) -> None:
        if not self.experts:
            raise InputError("scenarios need experts. Add one who gives return_levels, or frequency and severity.")
        if self.prior or self.bounds:
            raise InputError("the experts' answers are the only priors of scenarios. Remove prior and bounds.")
        if self.values != "losses":
            raise InputError("scenarios are losses, which are never negative. Remove the key values.")
        if self.observations_per_year not in (None, 1):
            raise InputError("an outcome of scenarios is a year's. Remove observations_per_year.")
        if self.worst_possible is not None and self.worst_possible <= 0:
            raise InputError("worst_possible is the largest loss of a year, so it must be above 0.")

    def _scenario(self, name: str) -> LossScenario:
        experts = tuple(expert for expert in self.experts if expert.scenario == name)
        pooling = self.pooling or Pooling()
        losses = tuple(self.events.get(name, self.losses.tolist()))
        if experts[0].frequency is None:
            cap, years = math.inf, self._years_of_totals(losses)
        else:
            cap, years = self.loss_cap or math.inf, self._years_of_events(losses)
        if max(losses, default=0) > min(cap, self.terms.worst_loss):
            key = "loss_cap" if max(losses) > cap else "worst_possible"
            raise InputError(f"a loss on record, {figure(max(losses))}, is above {key}. Correct the loss or the limit.")
        weights = shares_of(experts, pooling, Assumptions())
        scenario = LossScenario(name, experts, weights, pooling.method, losses, years, cap)
        scenario.posterior_weights  # noqa: B018 - working them out finds a pool or a record that cannot be used
        return scenario

    def _years_of_events(self, losses: tuple[float, ...]) -> float:
        if min(losses, default=1) <= 0:
            raise InputError(
                f"an event is a loss above 0, but one on record is {figure(min(losses))}. List only the events that "
                "happened: observed_years counts the years without one."
            )
        if losses and self.observed_years is None:
            raise InputError("events say little without the time in which they happened. Add observed_years.")
        return self.observed_years or 0.0

    def _years_of_totals(self, losses: tuple[float, ...]) -> float:
        if min(losses, default=0) < 0:
            raise InputError(f"a year's loss is never negative, but one on record is {figure(min(losses))}.")
        dates = self.series.dates
        if dates is not None and len(np.unique(dates.astype("datetime64[Y]"))) < len(dates):
            raise InputError(
                "return levels are updated by each year's total, but the data have several rows in a year. Add them "
                "up by year, or ask the experts for frequency and severity."
            )
        if self.observed_years is None and self.events:
            raise InputError("events say little without the time in which they happened. Add observed_years.")
        years = self.observed_years or len(losses)
        if years < len(losses) or years != round(years):
            raise InputError(
                f"observed_years: return levels are updated by whole years, and {len(losses):,} have a loss on "
                f"record. Give a whole number of at least that, not {figure(years)}."
            )
        return years

    def largest_amount(self, scenario: LossScenario) -> float:
        """The limit on the amounts that this scenario's experts speak of."""
        return min(scenario.cap, self.terms.worst_loss)

    @functools.cached_property
    def per_year(self) -> float:
        return 1.0

    @property
    def outcomes_seen(self) -> float:
        return self.target.scenarios[0].years

    @property
    def count(self) -> int:
        """The years on record, each of which is an observation whether or not it had a loss."""
        return math.ceil(self.outcomes_seen)

    def to_pymc(self) -> pm.Model:
        from bayes_tail.risks.scenarios.variables import pymc_model

        return pymc_model(self.target)
