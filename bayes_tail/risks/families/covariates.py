"""Trends and covariates in the location and the log scale.

Covariates are measured from the values to predict for. So `loc` and `scale` are those of the outcome that is
predicted, and its distribution, the priors on them and the experts' answers all keep their meaning.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from bayes_tail.core.errors import InputError, Notice, suggestion
from bayes_tail.core.formatting import figure
from bayes_tail.core.schema import Keys
from bayes_tail.data.observations import Observations
from bayes_tail.data.years import dates_for, in_years, year_of
from bayes_tail.distributions.family import Family, shapes_in
from bayes_tail.distributions.priors import Prior
from bayes_tail.numerics.backend import Array, Namespace, Parameters
from bayes_tail.numerics.libraries import variable_name
from bayes_tail.risks.families.observations.observed import ObservationModel
from bayes_tail.risks.families.observations.recording import Rows
from bayes_tail.risks.families.resolution import Defaults
from bayes_tail.risks.pace import dated_rate

TIME = "time"
_LOC_PRIOR_WIDTH = 2.5  # spreads of the losses, for each standard deviation of the covariate
_FAR_OUTSIDE = 0.25  # of the covariate's range


class Covariates(Keys):
    """The columns on which loc and the log of scale depend linearly, and the values to predict `at`.

    The name "time" stands for the dates, in years. It defaults to the year after the data.
    """

    loc: tuple[str, ...] = ()
    scale: tuple[str, ...] = ()
    at: dict[str, float] = Field(default_factory=dict)

    @field_validator("loc", "scale", mode="before")
    @classmethod
    def _one_name_is_a_list(cls, given: object) -> object:
        return [given] if isinstance(given, str) else given

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for names in (self.loc, self.scale):
            if len(set(names)) < len(names):
                raise InputError("a covariate is listed twice. Keep one.")
        if absent := [name for name in self.names if name != TIME and name not in self.at]:
            raise InputError(f"there is no value of '{absent[0]}' to predict for. Add at.{absent[0]}.")
        return self

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.loc, *self.scale)))


@dataclass(frozen=True, eq=False)
class Design:
    """The covariates of each observation, less the values to predict for."""

    loc: tuple[str, ...] = ()
    scale: tuple[str, ...] = ()
    at: Mapping[str, float] = field(default_factory=dict)
    offsets: Mapping[str, Array] = field(default_factory=dict)
    units: Mapping[str, float] = field(default_factory=dict)  # for each slope, a size that the data would notice

    @classmethod
    def of(cls, keys: Covariates, series: Observations, spread: float, first_month: int) -> Self:
        if unused := sorted(set(keys.at) - {*keys.names, TIME}):
            name = unused[0]
            raise InputError(f"covariates.at: '{name}' is in neither loc nor scale. {suggestion(name, keys.names)}")
        values, at = {}, {}
        for name in keys.names:
            if name == TIME:
                dates = dates_for(series, "a trend in time")
                values[name] = in_years(dates)
                at[name] = keys.at.get(name, _next_year(dates, first_month))
            else:
                values[name] = companion(series, name, "covariates")
                at[name] = keys.at[name]
        _refuse_redundant(keys, values)
        units = {f"loc_{name}": spread / values[name].std() for name in keys.loc}
        units |= {f"log_scale_{name}": 1 / values[name].std() for name in keys.scale}
        return cls(keys.loc, keys.scale, at, {name: values[name] - at[name] for name in at}, units)

    def take(self, which: Rows) -> Self:
        if not self.at:
            return self
        return replace(self, offsets={name: values[which] for name, values in self.offsets.items()})

    def followed_by(self, other: Design) -> Self:
        return replace(self, offsets={name: np.append(own, other.offsets[name]) for name, own in self.offsets.items()})

    def along(self, name: str, offsets: Array) -> Self:
        """Points at which one covariate varies and the rest stand at the values to predict for."""
        return replace(self, offsets={each: offsets * (each == name) for each in self.offsets})

    @property
    def defaults(self) -> Defaults:
        """Proper and wide, so that a model with a covariate can be weighed against one without."""
        widths = {
            name: unit * (_LOC_PRIOR_WIDTH if name.startswith("loc_") else 1) for name, unit in self.units.items()
        }
        return {name: (Prior("normal", mean=0, sd=sd), (-math.inf, math.inf)) for name, sd in widths.items()}

    def refuse_namesakes_in_pymc(self) -> None:
        for first, second in itertools.combinations(self.units, 2):
            if variable_name(first) == variable_name(second):
                raise InputError(
                    f"covariates: PyMC would call both {first} and {second} {variable_name(first)}. Rename one of the "
                    'columns, or use engine = "fast".'
                )

    def shift(self, xp: Namespace, parameters: Parameters) -> Array:
        """How far each observation's loc lies above the predicted one."""
        return self._linear(xp, parameters, "loc", self.loc)

    def log_stretch(self, xp: Namespace, parameters: Parameters) -> Array:
        """The log of each observation's scale over the predicted one."""
        return self._linear(xp, parameters, "log_scale", self.scale)

    def _linear(self, xp: Namespace, parameters: Parameters, prefix: str, names: tuple[str, ...]) -> Array:
        terms = [xp.across(parameters[f"{prefix}_{name}"]) * self.offsets[name] for name in names]
        return sum(terms[1:], terms[0]) if terms else np.zeros(())

    def levelled(self, xp: Namespace, distances: Array, parameters: Parameters) -> Array:
        """Each observation's distance above loc, as it would have been at the values to predict for."""
        if self.loc:
            distances = distances - self.shift(xp, parameters)
        return distances * xp.exp(-self.log_stretch(xp, parameters)) if self.scale else distances

    def model(self, xp: Namespace, family: Family, parameters: Parameters) -> ObservationModel:
        """The family at each observation's covariates. Here loc is on the loss scale."""
        loc, scale = xp.across(parameters["loc"]), xp.across(parameters["scale"])
        log_scale = xp.log(scale)
        if self.loc:
            loc = loc + self.shift(xp, parameters)
        if self.scale:
            log_scale = log_scale + self.log_stretch(xp, parameters)
            scale = xp.exp(log_scale)
        shapes = [xp.across(shape) for shape in shapes_in(family, parameters)]
        return ObservationModel(xp, family, loc, scale, log_scale, shapes)

    @property
    def notices(self) -> list[Notice]:
        if not self.at:
            return []
        stated = " and ".join(f"{name} = {value:g}" for name, value in self.at.items())
        found = [Notice("covariates", f"The figures, and the parameters loc and scale, are for {stated}.")]
        for name, offsets in self.offsets.items():
            if max(offsets.min(), -offsets.max()) > _FAR_OUTSIDE * np.ptp(offsets):
                low, high = (f"{self.at[name] + end:.6g}" for end in (offsets.min(), offsets.max()))
                message = (
                    f"{name} = {self.at[name]:g} lies far outside the data, which run from {low} to {high}. The "
                    "figures assume that the straight line carries on."
                )
                found.append(Notice("covariate-extrapolation", message))
        return found


def _next_year(dates: Array, first_month: int) -> float:
    """One year after the last of yearly data; otherwise the middle of the year after the last date."""
    last = float(in_years(dates).max())
    months = dates.astype("datetime64[M]").astype(int) % 12
    if np.all(months == first_month - 1) or (np.all(months == months[0]) and dated_rate(dates) == 1):
        return last + 1
    return float(year_of(dates, first_month).max()) + (first_month - 1) / 12 + 1.5


def _refuse_redundant(keys: Covariates, values: Mapping[str, Array]) -> None:
    for name, column in values.items():
        if np.ptp(column) == 0:
            raise InputError(f"covariates: '{name}' is always {figure(column[0])}, so it explains nothing. Remove it.")
    for names in (keys.loc, keys.scale):
        if len(names) > 1 and np.linalg.eigvalsh(np.corrcoef([values[name] for name in names]))[0] < 1e-6:
            raise InputError(f"covariates: one of {', '.join(names)} follows from the others. Remove it.")


def companion(series: Observations, column: str, key: str, blank: float | None = None) -> Array:
    """A column beside the losses. `blank` is what a blank cell stands for, if one is allowed."""
    if column not in series.companions:
        raise InputError(
            f"{key}: the data carry no column '{column}'. Give a file or a DataFrame that has it beside the losses."
        )
    values = series.companions[column]
    is_blank = np.isnan(values)
    if blank is None and is_blank.any():
        raise InputError(f"{key}: {series.place_of(int(is_blank.argmax()))} has a blank '{column}'. Fill it in.")
    return values if blank is None else np.where(is_blank, blank, values)
