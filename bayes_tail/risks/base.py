"""A risk: a frozen description of data, model and priors. Making one samples nothing."""

from __future__ import annotations

import dataclasses
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self, get_type_hints

import numpy as np
from pydantic import Field

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.formatting import digits_to_resolve, figure
from bayes_tail.core.schema import checked, refuse_unknown_keys
from bayes_tail.data.given import as_observations
from bayes_tail.data.observations import Observations
from bayes_tail.data.stale import without_closed_days
from bayes_tail.data.terms import Terms
from bayes_tail.data.values import Values, modelled_series
from bayes_tail.data.years import unobserved_years
from bayes_tail.distributions.family import Family
from bayes_tail.elicitation.expert import Expert
from bayes_tail.elicitation.pooling import with_files_read
from bayes_tail.elicitation.setting import Setting
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.cautions import pace_notices, side_notices
from bayes_tail.risks.loss_target import LossTarget
from bayes_tail.risks.pace import dated_rate
from bayes_tail.risks.protocols import LossModel
from bayes_tail.risks.window import Window

Basis = Literal["observation", "annual-maximum", "annual-total"]
Positive = Annotated[float, Field(gt=0)]

_OUTCOMES = {
    "observation": "the next observation",
    "annual-maximum": "the worst outcome of the next year",
    "annual-total": "the total of the next year",
}


@dataclass(frozen=True)
class FileKey:
    """A key of a risk that, in a study file, can name a file."""

    read: Callable[[Any, Path], object]  # from what the study says, and its folder, to what the risk is given
    inner: str | None = None  # the key inside this key's table whose text names the file
    is_code: bool = False  # the text is "FILE:FUNCTION", and `read` runs the file


@dataclass(frozen=True)
class ModelEntry:
    """What the name of a model stands for."""

    name: str
    kind: type[Risk]
    family: Family | None = None
    rival: str | None = None  # the model that the sensitivity analysis tries in its place
    code_digest: str | None = ""  # of code from outside the package; None if a change to it cannot be seen

    def describe(self, data: Any = None, **keys: Any) -> Risk:
        return self.kind(self.name, data, _entry=self, **self.kind._as_fields(keys))


def _unregistered() -> ModelEntry:
    """For a risk that was made from its class, and has no name in the registry."""
    return ModelEntry("", Risk, code_digest=None)  # type: ignore[type-abstract]


@dataclass(frozen=True, eq=False, repr=False)
class Risk(ABC):
    """Data, a model and its priors. Make one with `bayes_tail.risk`; its fields are the keys of the study file."""

    model: str
    data: Any = None
    _: KW_ONLY
    name: str = ""
    values: Values = "losses"
    basis: Basis | None = None
    exposure: Positive = 1.0
    unit: str = ""
    observations_per_year: Positive | None = None
    window: Window | None = None
    experts: tuple[Expert, ...] = ()
    prior: Mapping[str, Any] = field(default_factory=dict)
    bounds: Mapping[str, Mapping[Literal["lower", "upper"], float]] = field(default_factory=dict)
    cte_cap: float | None = None
    worst_possible: Annotated[float, Field(allow_inf_nan=False)] | None = None
    # Carried along, so that a family registered in this process reaches the workers.
    _entry: ModelEntry = field(default_factory=_unregistered)

    bases: ClassVar[tuple[Basis, ...]] = ("observation",)  # the first is the default
    gaps_are_unobserved: ClassVar[bool] = False  # a long stretch with no rows is missing, not free of losses
    file_keys: ClassVar[Mapping[str, FileKey]] = {"pooling": FileKey(with_files_read, inner="calibration")}
    _aliases: ClassVar[Mapping[str, str]] = {}  # the field behind a key whose name an attribute has taken

    def __post_init__(self) -> None:
        for key in dataclasses.fields(self):
            given = getattr(self, key.name)
            if given is not key.default and key.name not in ("data", "_entry"):
                object.__setattr__(self, key.name, checked(_hints(type(self))[key.name], given, key.name))
        if self.data is not None:
            data = without_closed_days(as_observations(self.data), self.values, self.observations_per_year)
            object.__setattr__(self, "data", data)
            object.__setattr__(self, "name", self.name or self.data.name)
        object.__setattr__(self, "name", self.name or "risk")
        object.__setattr__(self, "basis", self.basis or self.bases[0])
        if self.basis not in self.bases:
            raise InputError(f"the {self.model} model has no basis '{self.basis}'. Use {' or '.join(self.bases)}.")
        self.target  # noqa: B018 - building it is what finds bad input
        self._refuse_data_beyond_limit()

    def _refuse_data_beyond_limit(self) -> None:
        if self.worst_possible is None:
            return
        terms = self.terms.unlimited
        limit = terms.show(self.worst_possible)
        if terms.compounding and self.worst_possible >= 0:
            raise InputError(f"worst_possible: {limit} is no fall. Give it as a return, such as -0.6 for 60%.")
        if np.any(beyond := self.losses > self.terms.worst_loss):
            first = int(beyond.argmax())
            raise InputError(
                f"worst_possible: {self.series.place_of(first)} is {terms.show_loss(self.losses[first])}, which is "
                f"worse than the limit of {limit}. Correct the data or the limit."
            )
        years = self.target.empirical_tail()
        if years is not None and np.any(years[0] > self.terms.worst_loss):
            raise InputError(
                f"worst_possible: a past year came to {terms.show_loss(years[0].max())}, which is worse than the "
                f"limit of {limit}. Correct the data or the limit."
            )

    @abstractmethod
    def build_target(self) -> LossModel:
        """Check the input, and give the model of the next loss."""

    @property
    @abstractmethod
    def label(self) -> str:
        """The model's name in a sentence."""

    @functools.cached_property
    def target(self) -> LossModel:
        return self.build_target()

    def to_pymc(self) -> Any:
        """An ordinary `pm.Model` of this risk, to inspect, extend or sample. See also `Posterior.from_trace`."""
        return likelihood_of(self, "a PyMC model").to_pymc()

    def with_keys(self, **changes: Any) -> Self:
        """A copy with some keys changed."""
        if "model" in changes:
            raise InputError("a copy cannot change the model. Describe another risk with bayes_tail.risk.")
        return dataclasses.replace(self, **self._as_fields(changes))

    @classmethod
    def _as_fields(cls, keys: Mapping[str, Any]) -> dict[str, Any]:
        refuse_unknown_keys(keys, [key for key in (*cls.keys(), *cls._aliases) if key != "model"])
        plain = {key: value for key, value in keys.items() if key not in cls._aliases}
        return plain | {name: keys[key] for key, name in cls._aliases.items() if key in keys}

    @classmethod
    def keys(cls) -> list[str]:
        return [key.name for key in dataclasses.fields(cls) if not key.name.startswith("_")]

    @classmethod
    def companion_columns(cls, keys: Mapping[str, Any]) -> tuple[str, ...]:
        """The further columns of the data file that these keys call for."""
        return ()

    @functools.cached_property
    def terms(self) -> Terms:
        seen = self.data.values if self.data is not None and len(self.data) else np.zeros(1)
        digits = digits_to_resolve(np.abs(seen).max(), np.ptp(seen)) if self.values in ("losses", "gains") else 4
        terms = Terms(self.values, self.exposure, self.unit, digits)
        if self.worst_possible is None:
            return terms
        return dataclasses.replace(terms, worst_loss=float(terms.to_loss(self.worst_possible)))

    @functools.cached_property
    def series(self) -> Observations:
        """The series that is modelled, inside the window, before any change of sign."""
        return self._given

    @functools.cached_property
    def _given(self) -> Observations:
        if self.data is None:
            return Observations(np.empty(0))
        series = modelled_series(self.data, self.values)
        return self.window.cut(series) if self.window else series

    @functools.cached_property
    def losses(self) -> Array:
        losses = self.terms.sign * self.series.values
        losses.flags.writeable = False
        return losses

    @property
    def count(self) -> int:
        """The number of observations."""
        return len(self.series)

    @property
    def setting(self) -> Setting | None:
        """What the experts' answers are measured from; None if the model takes no such answers."""
        return None

    @functools.cached_property
    def per_year(self) -> float | None:
        """The observations in a year, as stated or as the dates show."""
        dates = self.series.dates
        if self.observations_per_year is not None or dates is None:
            return self.observations_per_year
        return dated_rate(dates, without_gaps=self.gaps_are_unobserved, outages=unobserved_years(self.series))

    @property
    def outcomes_per_year(self) -> float | None:
        """How many outcomes on the risk's basis make a year, if that is known."""
        return self.per_year if self.basis == "observation" else 1.0

    @property
    def outcome(self) -> str:
        """What a figure is a bound on, in a sentence."""
        yearly = self.basis == "observation" and self.per_year == 1
        return "next year's outcome" if yearly else _OUTCOMES[str(self.basis)]

    @property
    def outcomes_seen(self) -> float:
        """The length of the history, counted in outcomes on the risk's basis."""
        return self.count

    def notices(self, level: float) -> list[Notice]:
        """What a reader of a figure at this level should know about the data and the description."""
        found = list(self.series.notices)
        if self.values == "losses" and self.data is not None:
            found += side_notices(self.data)
        if self.observations_per_year is not None and self.per_year == self.observations_per_year:
            found += pace_notices(self.series, self.observations_per_year)
        if self.terms.is_limited and (reached := np.sum(self.losses == self.terms.worst_loss)):
            message = (
                f"Observations at worst_possible ({reached:,} of them) are fitted as exact values. If the limit cut "
                "them off, the tail below it is understated: the gpd model with policy_limit allows for that."
            )
            found.append(Notice("data-at-limit", message))
        if self.basis == "observation" and self.per_year not in (None, 1):
            message = (
                f"The figures are for one observation, of which there are about {figure(self.per_year, 3)} a year. "
                f"They are not the loss that is exceeded once in {figure(1 / (1 - level), 3)} years."
            )
            found.append(Notice("not-annual", message))
        return found

    def __repr__(self) -> str:
        data = f"{self.count} observations"
        if self.values != "losses":
            data += f" of {self.values}"
        if self.exposure != 1:
            data += f", exposure {self.exposure:,.10g}"
        lines = [f"Risk '{self.name}': {self.label}, {data}, basis {self.basis}"]
        lines += [f"{name}: {prior}" for name, prior in self.target.describe_priors().items()]
        if self.experts:
            lines.append(f"experts: {', '.join(expert.name for expert in self.experts)}")
        return "\n  ".join(lines)


def a_risk(given: object) -> Risk:
    if not isinstance(given, Risk):
        raise InputError('this takes a risk. Describe one first, as in bayes_tail.risk("gev", data).')
    return given


def likelihood_of(risk: Risk, purpose: str) -> LossTarget:
    """The risk's target, for work that needs a likelihood. `purpose` names that work, such as "a backtest"."""
    if not isinstance(risk.target, LossTarget):
        raise InputError(
            f"{purpose} needs a likelihood that bayes-tail can refit, and the {risk.label} model of '{risk.name}' "
            "gives only its predictions. Leave that out, or use a built-in or registered family."
        )
    return risk.target


@functools.cache
def _hints(kind: type) -> dict[str, Any]:
    return get_type_hints(kind, include_extras=True)
