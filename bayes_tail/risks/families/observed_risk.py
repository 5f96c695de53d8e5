"""The keys of a risk that say what is known about each observation."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bayes_tail.core.errors import InputError
from bayes_tail.core.schema import checked
from bayes_tail.data.observations import Observations
from bayes_tail.data.values import modelled_series
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.base import Positive, Risk
from bayes_tail.risks.families import signs
from bayes_tail.risks.families.knowledge import OBSERVATION_KEYS, Intervals, Knowledge, refuse_clashes
from bayes_tail.risks.families.observations.banded import (
    Bands,
    labels_for,
    observations_with_bands,
    one_row_for_each_loss,
)
from bayes_tail.risks.families.observations.historic import Historic, HistoricPeriod
from bayes_tail.risks.families.observations.observed import ObservedLosses


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ObservedRisk(Risk):
    """Turns the data into `observations`, through `Knowledge`. docs/reference/observations.md explains each key."""

    policy_limit: Positive | str | None = None
    reporting_threshold: Positive | str | None = None
    rounded_to: Positive | str | None = None
    bands: Bands | None = None
    intervals: Intervals | None = None
    historic: Historic | None = None
    low_outlier_threshold: float | None = None
    zero_mass: bool = False

    unsuited_keys: ClassVar[tuple[str, ...]] = ()  # those above that the model does not take

    @classmethod
    def keys(cls) -> list[str]:
        return [key for key in super().keys() if key not in cls.unsuited_keys]  # noqa: SIM118

    @classmethod
    def companion_columns(cls, keys: Mapping[str, Any]) -> tuple[str, ...]:
        named = [keys.get(key) for key in ("policy_limit", "reporting_threshold", "rounded_to")]
        if keys.get("intervals") is not None:
            intervals = checked(Intervals, keys["intervals"], "intervals")
            named += [intervals.lower, intervals.upper]
        return tuple(dict.fromkeys(name for name in named if isinstance(name, str)))

    def __post_init__(self) -> None:
        if self.data is not None:
            data = observations_with_bands(self.data, self.companion_columns(vars(self)))
            if bands := checked(Bands | None, _listed(self.bands), "bands"):
                # Kept in the key, so that a stored copy of the counts alone can be read again.
                object.__setattr__(self, "bands", labels_for(bands, data))
                data = replace(data, bands=np.array(self.bands))
            object.__setattr__(self, "data", data)
        super().__post_init__()

    @functools.cached_property
    def knowledge(self) -> Knowledge:
        self.refuse_unsuited_keys()
        return Knowledge(
            policy_limit=self.policy_limit,
            reporting_threshold=self.reporting_threshold,
            rounded_to=self.rounded_to,
            every_band=self.data.bands if self.bands else None,
            intervals=self.intervals,
            low_outlier_threshold=self.low_outlier_threshold,
            zero_mass=self.zero_mass,
            terms=self.terms,
            revaluing=self._revaluing,
        )

    @property
    def _revaluing(self) -> Callable[[Observations], Array] | None:
        return None

    @functools.cached_property
    def _observation_keys(self) -> list[str]:
        """Those that are set."""
        return [key for key in OBSERVATION_KEYS if vars(self)[key] is not None and vars(self)[key] is not False]

    def refuse_unsuited_keys(self) -> None:
        if self._observation_keys and self.data is None:
            raise InputError(f"{self._observation_keys[0]} describes the data, and there are none. Remove it.")
        others = [key for key in ("revalue", "covariates", "blocks", "decluster") if vars(self).get(key) is not None]
        refuse_clashes([*self._observation_keys, *others], self.values)
        is_table_of_bands = self.data is not None and self.bands is None and signs.is_table_of_bands(self.data)
        if is_table_of_bands and (sign := signs.band_sign(self.data)):
            raise InputError(f"{sign.message} If they are single losses, set bands = false.")

    @functools.cached_property
    def whole_series(self) -> Observations:
        """The modelled series, with every row."""
        return modelled_series(self.data, self.values)

    def prepared(self, series: Observations) -> Observations:
        every_band = self.knowledge.every_band
        if self.window:
            series = self.window.cut(series)
        if every_band is not None:
            series = one_row_for_each_loss(series, every_band)
        return series if self.reporting_threshold is None else self._reported(series)

    def _reported(self, series: Observations) -> Observations:
        return self.knowledge.reported(series)

    @functools.cached_property
    def series(self) -> Observations:
        return super().series if self.data is None or len(self.data) == 0 else self.prepared(self._before_the_window)

    @functools.cached_property
    def _before_the_window(self) -> Observations:
        return self.whole_series

    @functools.cached_property
    def historic_period(self) -> HistoricPeriod | None:
        if self.historic is None:
            return None
        return HistoricPeriod.of(self.historic, self.series, self._before_the_window, self.terms, self.window)

    @functools.cached_property
    def observations(self) -> ObservedLosses:
        if not self._observation_keys:
            return ObservedLosses(self.losses)
        return self.knowledge.observed(self.series, self.historic_period)

    @functools.cached_property
    def per_year(self) -> float | None:
        is_yearly = self.historic is not None and self.observations_per_year is None
        return 1.0 if is_yearly else super().per_year

    @property
    def outcomes_seen(self) -> float:
        return self.count + (self.historic_period.absent if self.historic_period else 0)

    def _refuse_uninformative(self) -> None:
        lower, upper = self.observations.end("lower"), self.observations.end("upper")
        if self.count > 1 and lower.max() <= upper.min() and lower.min() < upper.max():
            raise InputError(
                f"with {' and '.join(self._observation_keys)}, every observation could be "
                f"{self.terms.show_loss(min(upper.min(), self.losses.max()))}, so they show no spread. Give finer data."
            )


def _listed(bands: object) -> object:
    return bands.tolist() if isinstance(bands, np.ndarray) else bands
