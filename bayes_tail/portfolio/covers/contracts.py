"""A class for each kind of cover. Its fields are the terms that it takes, and it needs those with no default."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayes_tail.core.errors import InputError
from bayes_tail.core.formatting import figure, one_in, percent
from bayes_tail.dependence.families.elliptical import Gaussian
from bayes_tail.numerics.backend import Array
from bayes_tail.portfolio.periods import ONE_EVENT, period_of
from bayes_tail.risks.base import Risk
from bayes_tail.risks.extremes.gpd import GpdRisk
from bayes_tail.risks.scenarios.risk import ScenarioRisk


@dataclass(frozen=True, eq=False)
class Subject:
    """What a contract applies to, in each scenario of a piece."""

    gross: Array  # the loss of its first risk
    retained: Array  # (risks, scenarios): what the earlier covers would leave if they all paid
    exposure: float
    rng: np.random.Generator  # the same stream for every cover on the risk


class Contract(ABC):
    kind: ClassVar[str]
    on_several_risks: ClassVar[bool] = False

    @property
    @abstractmethod
    def description(self) -> str: ...

    @property
    @abstractmethod
    def is_bounded(self) -> bool:
        """Without a limit, the true mean recovery may be infinite whatever a simulation prints."""

    @abstractmethod
    def due(self, subject: Subject) -> Array:
        """What it owes in each scenario. Below 0, the firm owes the counterparty."""

    def split(self, due: Array, retained: Array) -> Array:
        """Each risk's part of what is `due`."""
        return by_losses(due, retained)

    @property
    def basis_risk(self) -> float | None:
        return None

    def check(self, risk: Risk, earlier: Mapping[str, Contract]) -> None:  # noqa: B027 - most kinds suit any risk
        """Refuse a risk, or earlier covers on that risk, that it cannot go with."""


@dataclass(frozen=True)
class QuotaShare(Contract):
    """min(share * sum of the losses, limit). A gain is a negative loss, and is ceded like any other."""

    share: float
    limit: float | None = None

    kind = "quota-share"
    on_several_risks = True

    @property
    def description(self) -> str:
        ceded = f"{percent(self.share)} of the loss or gain"
        return ceded if self.limit is None else f"{ceded}, recovering up to {figure(self.limit)}"

    @property
    def is_bounded(self) -> bool:
        return self.limit is not None

    def due(self, subject: Subject) -> Array:
        return np.minimum(self.share * subject.retained.sum(axis=0), self.limit or math.inf)

    def split(self, due: Array, retained: Array) -> Array:
        """Each risk cedes its own share. What exceeds the limit falls back on those with a loss."""
        ceded = self.share * retained
        return ceded if self.limit is None else ceded - by_losses(ceded.sum(axis=0) - due, retained)


@dataclass(frozen=True)
class _Layer(Contract):
    retention: float
    limit: float | None = None
    share: float = 1.0

    def in_layer(self, loss: Array) -> Array:
        """min((loss - retention)+, limit), before the share."""
        return np.clip(loss - self.retention, 0, self.limit or math.inf)

    @property
    def _terms(self) -> str:
        limit = "everything" if self.limit is None else figure(self.limit)
        return f"{_part(self.share)}{limit} in excess of {figure(self.retention)}"


@dataclass(frozen=True)
class AggregateExcessOfLoss(_Layer):
    """A layer on the period's sum over its risks."""

    kind = "aggregate-excess-of-loss"
    on_several_risks = True

    @property
    def description(self) -> str:
        return f"{self._terms} in aggregate"

    @property
    def is_bounded(self) -> bool:
        return self.limit is not None

    def due(self, subject: Subject) -> Array:
        return self.share * self.in_layer(subject.retained.sum(axis=0))


@dataclass(frozen=True)
class ExcessOfLoss(_Layer):
    """A layer on each gross claim, up to `annual_limit` in all."""

    annual_limit: float | None = None

    kind = "excess-of-loss"

    @property
    def description(self) -> str:
        words = f"{self._terms} on each claim"
        if self.annual_limit is None:
            return words
        words += f", at most {figure(self.annual_limit)} a year"
        return words if self.share == 1 else f"{words} before the share"

    @property
    def is_bounded(self) -> bool:
        return self.limit is not None or self.annual_limit is not None

    def due(self, subject: Subject) -> Array:
        """Where each outcome is one claim. A year of claims is settled by `ClaimLayers`."""
        return self.ceded(self.in_layer(subject.gross))

    def ceded(self, in_layer: Array) -> Array:
        return self.share * np.minimum(in_layer, self.annual_limit or math.inf)

    def check(self, risk: Risk, earlier: Mapping[str, Contract]) -> None:
        if not has_claims(risk) and period_of(risk) != ONE_EVENT:
            raise InputError(
                f"a cover on each claim needs the claims, but an outcome of {risk.name} is {period_of(risk)} with none "
                'listed. Model it by gpd on the basis "annual-total", or by scenarios that all have a frequency; or '
                "use the kind aggregate-excess-of-loss."
            )
        layers = {name: other for name, other in earlier.items() if isinstance(other, ExcessOfLoss)}
        if others := [name for name in earlier if name not in layers]:
            raise InputError(f"a cover on each claim applies to gross claims. Put it before '{others[0]}'.")
        for start in (layer.retention for layer in [*layers.values(), self]):
            spanning = [name for name, layer in layers.items() if layer._spans(start)]
            if self._spans(start) and self.share + sum(layers[name].share for name in spanning) > 1 + 1e-9:
                names = " and ".join(f"'{name}'" for name in spanning)
                raise InputError(f"it overlaps {names}, so a claim would be recovered twice. Move it, or share it.")

    def _spans(self, loss: float) -> bool:
        return self.retention <= loss < self.retention + (self.limit or math.inf)


@dataclass(frozen=True)
class Put(Contract):
    """share * exposure * (strike - growth factor)+."""

    strike: float
    share: float = 1.0

    kind = "put"

    @property
    def description(self) -> str:
        return f"a put on {_part(self.share)}the exposure, struck at {percent(self.strike)}"

    @property
    def is_bounded(self) -> bool:
        return True

    def due(self, subject: Subject) -> Array:
        return self.share * np.maximum(subject.gross - (1 - self.strike) * subject.exposure, 0)

    def check(self, risk: Risk, earlier: Mapping[str, Contract]) -> None:
        if not risk.terms.compounding:
            raise InputError(f"a put needs returns or prices, but {risk.name} holds {risk.values}. Use another kind.")


@dataclass(frozen=True)
class IndexCover(Contract):
    """It pays on an index, whose normal score has `index_correlation` with that of the firm's own loss.

    Between attachment and exhaustion, the payment rises in a straight line with the log of the index's return period.
    """

    limit: float
    attachment_period: float
    index_correlation: float
    exhaustion_period: float | None = None

    kind = "index"

    def __post_init__(self) -> None:
        if self.exhaustion_period is not None and self.exhaustion_period <= self.attachment_period:
            raise InputError("exhaustion_period must be longer than attachment_period. Remove it for all or nothing.")

    @property
    def description(self) -> str:
        limit, start = figure(self.limit), one_in(1 / self.attachment_period)
        if self.exhaustion_period is None:
            return f"{limit} if an index exceeds its {start}"
        return f"up to {limit} as an index rises from its {start} to its {one_in(1 / self.exhaustion_period)}"

    @property
    def is_bounded(self) -> bool:
        return True

    @property
    def basis_risk(self) -> float:
        """The chance that it pays nothing although the firm's own loss exceeds the same return period."""
        return float(1 - Gaussian().joint_tail(1 / self.attachment_period, self.index_correlation))

    def due(self, subject: Subject) -> Array:
        count, correlation = len(subject.gross), self.index_correlation
        own = np.empty(count)  # from ranks, so that years with equal losses, or none, are spread over their share
        own[rising_order(subject.gross, subject.rng.random(count))] = special.ndtri((np.arange(count) + 0.5) / count)
        index = correlation * own + math.sqrt(1 - correlation**2) * subject.rng.standard_normal(count)
        beyond = -special.log_ndtr(-index) - math.log(self.attachment_period)
        if self.exhaustion_period is None:
            return np.where(beyond > 0, self.limit, 0.0)
        return self.limit * np.clip(beyond / math.log(self.exhaustion_period / self.attachment_period), 0, 1)


def by_losses(amounts: Array, retained: Array) -> Array:
    """`amounts` shared among the risks in proportion to their losses; equally, where none has a loss."""
    losing = np.maximum(retained, 0) + 1e-300
    return losing / losing.sum(axis=0) * amounts


def has_claims(risk: Risk) -> bool:
    """Whether a year of this risk can be simulated claim by claim."""
    if isinstance(risk, ScenarioRisk):
        return risk.target.has_only_events
    return isinstance(risk, GpdRisk) and risk.basis == "annual-total"


def rising_order(values: Array, *tie_breakers: Array) -> Array:
    """A stable sort is five times slower, so it is used only where there are ties."""
    order = np.argsort(values)
    return order if np.diff(values[order]).all() else np.lexsort((*tie_breakers, values))


def _part(share: float) -> str:
    return "" if share == 1 else f"{percent(share)} of "
