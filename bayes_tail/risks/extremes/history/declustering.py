"""Clusters of exceedances, of which only the peaks are fitted."""

from __future__ import annotations

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.schema import Keys
from bayes_tail.data.clusters import cluster_peaks
from bayes_tail.data.observations import Observations
from bayes_tail.data.years import dates_for
from bayes_tail.numerics.backend import Array

_ASSUMED_RUN = 3


class Decluster(Keys):
    """A cluster ends after `run` observations in a row at or below the threshold, or more than `days` without one."""

    run: int | None = Field(None, ge=1)
    days: float | None = Field(None, ge=0)

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        if (self.run is None) == (self.days is None):
            raise InputError("give exactly one of run and days, as in decluster = { run = 3 }.")
        return self


def shortest_cycle(rule: Decluster | None) -> int:
    """The fewest observations from one peak to the next."""
    return 1 if rule is None else 1 + (rule.run or _ASSUMED_RUN)


def declustered(rule: Decluster, series: Observations, losses: Array, floor: float) -> Array:
    """The losses, with each one above `floor` that is not the peak of its cluster brought down to it."""
    times = None
    if rule.days is not None:
        dates = dates_for(series, "decluster.days")
        times = (dates - dates[0]) / np.timedelta64(1, "D")
    elif series.blanks:
        times = np.flatnonzero(~np.isnan(series.with_blanks())).astype(float)
    kept = cluster_peaks(losses, floor, rule.run or rule.days or 0, times)
    peaks = np.minimum(losses, floor)
    peaks[kept] = losses[kept]
    return peaks


def cluster_notice(above: int, clusters: int, floor_shown: str, *, per_observation: bool) -> Notice:
    message = (
        f"The {above:,} observations beyond {floor_shown} form {clusters:,} clusters (an extremal index of "
        f"{clusters / above:.2f}), and the tail is fitted to their peaks."
    )
    if per_observation:
        message += " The figures count clusters, so single observations exceed them more often than stated."
    return Notice("declustered", message)
