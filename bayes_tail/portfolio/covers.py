"""Reinsurance and hedges, as users describe them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from bayes_tail.core.errors import InputError, located, suggestion
from bayes_tail.core.formatting import figure, one_in, percent
from bayes_tail.core.schema import Keys
from bayes_tail.portfolio.periods import period_of
from bayes_tail.risks.base import Risk

Kind = Literal["quota-share", "excess-of-loss", "aggregate-excess-of-loss", "put", "index"]

# For each kind, the keys that it needs and those that it may have.
_KEYS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "quota-share": (("share",), ("limit",)),
    "excess-of-loss": (("retention",), ("limit", "annual_limit", "share")),
    "aggregate-excess-of-loss": (("retention",), ("limit", "share")),
    "put": (("strike",), ("share",)),
    "index": (("limit", "attachment_period", "index_correlation"), ("exhaustion_period",)),
}
_ON_SEVERAL_RISKS = ("quota-share", "aggregate-excess-of-loss")


class Failure(Keys):
    """The counterparty fails with `probability` when the gross total is beyond its `beyond` quantile, and with the
    probability `otherwise` when it is not. It then pays the share `recovered` of what it owes."""

    probability: float = Field(ge=0, le=1)
    beyond: float = Field(0.99, ge=0, le=0.999)
    otherwise: float = Field(0.0, ge=0, le=1)
    recovered: float = Field(0.0, ge=0, le=1)


class Cover(Keys):
    """One contract. Amounts are money, in the unit of the capital: after each risk's exposure.

    Parameters
    ----------
    kind
        ``quota-share`` pays `share` of a loss. ``excess-of-loss`` pays min((claim - retention)+, limit) on each claim,
        up to `annual_limit` in all. ``aggregate-excess-of-loss`` does that for the period's sum over its risks.
        ``put`` pays (strike - growth factor)+ on `share` of the exposure. ``index`` pays `limit` once an index passes
        its 1-in-`attachment_period`, or a rising part of it up to its 1-in-`exhaustion_period`.
    index_correlation
        Between the normal scores of the index and of the firm's own loss. Below 1 there is basis risk.
    cost
        The premium, which is paid in every scenario.
    counterparty
        Covers that name the same one fail together. One with no `failure` takes that of the first that has one.

    Examples
    --------
    >>> Cover(name="Fire layer", kind="excess-of-loss", risk="fire", retention=20, limit=80, cost=25).description
    '80 in excess of 20 on each claim'
    """

    name: str = Field(min_length=1)
    kind: Kind
    risk: tuple[str, ...] = Field(min_length=1)
    cost: float = Field(ge=0)
    share: float = Field(1.0, gt=0, le=1)
    retention: float = Field(0.0, ge=0)
    limit: float | None = Field(None, gt=0)
    annual_limit: float | None = Field(None, gt=0)
    strike: float = Field(1.0, gt=0, le=2)
    attachment_period: float = Field(100.0, gt=1, le=1e6)
    exhaustion_period: float | None = Field(None, le=1e6)
    index_correlation: float = Field(1.0, ge=0, le=1)
    counterparty: str | None = None
    failure: Failure | None = None

    @field_validator("risk", mode="before")
    @classmethod
    def _one_or_several(cls, given: Any) -> Any:
        return (given,) if isinstance(given, str) else given

    @model_validator(mode="after")
    def _check_terms(self) -> Self:
        needed, optional = _KEYS[self.kind]
        for key in (key for key in needed if key not in self.model_fields_set or getattr(self, key) is None):
            raise InputError(f"a cover of kind {self.kind} needs {key}. Add it.")
        every_term = {key for lists in _KEYS.values() for keys in lists for key in keys}
        for key in sorted(every_term & self.model_fields_set - {*needed, *optional}):
            raise InputError(
                f"a cover of kind {self.kind} takes no {key}. Its terms are {', '.join(needed + optional)}."
            )
        if len(set(self.risk)) < len(self.risk) or (len(self.risk) > 1 and self.kind not in _ON_SEVERAL_RISKS):
            raise InputError(f"name each risk once, and only one unless the kind is {' or '.join(_ON_SEVERAL_RISKS)}.")
        if self.exhaustion_period is not None and self.exhaustion_period <= self.attachment_period:
            raise InputError("exhaustion_period must be longer than attachment_period. Remove it for all or nothing.")
        return self

    @property
    def width(self) -> float:
        return math.inf if self.limit is None else self.limit

    @property
    def description(self) -> str:
        part = "" if self.share == 1 else f"{percent(self.share)} of "
        limit = "everything" if self.limit is None else figure(self.limit)
        if self.kind == "quota-share":
            return f"{percent(self.share)} of the loss" + f", up to {limit}" * (self.limit is not None)
        if self.kind == "put":
            return f"a put on {part}the exposure, struck at {percent(self.strike)}"
        if self.kind == "index":
            start = one_in(1 / self.attachment_period)
            if self.exhaustion_period is None:
                return f"{limit} if an index passes its {start}"
            return f"up to {limit} as an index rises from its {start} to its {one_in(1 / self.exhaustion_period)}"
        layer = f"{part}{limit} in excess of {figure(self.retention)}"
        if self.kind == "aggregate-excess-of-loss":
            return f"{layer} in aggregate"
        if self.annual_limit is None:
            return f"{layer} on each claim"
        return f"{layer} on each claim, at most {figure(self.annual_limit)} a year" + " before the share" * bool(part)


def with_shared_failures(covers: Sequence[Cover]) -> list[Cover]:
    """A cover that does not say how its counterparty fails takes that from the first cover that does."""
    stated = {cover.counterparty: cover.failure for cover in reversed(covers) if cover.counterparty and cover.failure}
    return [
        cover.model_copy(update={"failure": cover.failure or stated.get(cover.counterparty or "")}) for cover in covers
    ]


def has_claims(risk: Risk) -> bool:
    """Whether a year of this risk can be simulated claim by claim."""
    return risk.basis == "annual-total" and hasattr(risk, "severity")


def check_covers(covers: Sequence[Cover], risks: Mapping[str, Risk]) -> None:
    for number, cover in enumerate(covers):
        with located(f"cover '{cover.name}'"):
            if any(earlier.name == cover.name for earlier in covers[:number]):
                raise InputError("two covers have this name. Give each a name of its own.")
            for name in set(cover.risk).difference(risks):
                raise InputError(f"there is no risk '{name}' in the total. {suggestion(name, risks)}")
            risk = risks[cover.risk[0]]
            if cover.kind == "put" and not risk.terms.compounding:
                raise InputError(
                    f"a put needs returns or prices, but {risk.name} holds {risk.values}. Use another kind."
                )
            if cover.kind == "excess-of-loss":
                _check_layer(cover, risk, [other for other in covers[:number] if cover.risk[0] in other.risk])


def _check_layer(cover: Cover, risk: Risk, earlier: Sequence[Cover]) -> None:
    is_one_claim = risk.basis == "observation" and period_of(risk) == "one claim or event"
    if not has_claims(risk) and not is_one_claim:
        raise InputError(
            f"a cover on each claim needs the claims, but an outcome of {risk.name} is {period_of(risk)} with none "
            'listed. Model it by gpd on the basis "annual-total", or use the kind aggregate-excess-of-loss.'
        )
    for other in earlier:
        if other.kind != "excess-of-loss":
            raise InputError(f"a cover on each claim applies to gross claims. Put it before '{other.name}'.")
    layers = [*earlier, cover]
    for start in (layer.retention for layer in layers):
        spanning = [layer for layer in layers if layer.retention <= start < layer.retention + layer.width]
        if sum(layer.share for layer in spanning) > 1 + 1e-9:
            others = " and ".join(f"'{layer.name}'" for layer in spanning[:-1])
            raise InputError(f"it overlaps {others}, so a claim would be recovered twice. Move it, or share it.")
