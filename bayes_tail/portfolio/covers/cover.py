"""Reinsurance and hedges, as users describe them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from bayes_tail.core.errors import InputError, located, suggestion
from bayes_tail.core.schema import Keys
from bayes_tail.portfolio.covers.contracts import (
    AggregateExcessOfLoss,
    Contract,
    ExcessOfLoss,
    IndexCover,
    Put,
    QuotaShare,
)
from bayes_tail.risks.base import Risk

Kind = Literal["quota-share", "excess-of-loss", "aggregate-excess-of-loss", "put", "index"]

_CONTRACTS = {each.kind: each for each in (QuotaShare, ExcessOfLoss, AggregateExcessOfLoss, Put, IndexCover)}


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
        ``quota-share`` cedes `share` of a loss or a gain.
        ``excess-of-loss`` pays min((claim - retention)+, limit) on each claim, up to `annual_limit` in all.
        ``aggregate-excess-of-loss`` does that for the period's sum over its risks.
        ``put`` pays (strike - growth factor)+ on `share` of the exposure. ``index`` pays `limit` once an index exceeds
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
    def _one_or_several(cls, given: object) -> object:
        return (given,) if isinstance(given, str) else given

    @model_validator(mode="after")
    def _check_terms(self) -> Self:
        contract = _CONTRACTS[self.kind]
        terms = dataclasses.fields(contract)
        names = [term.name for term in terms]
        stated = {key for key, value in self if key in self.model_fields_set and value is not None}
        if missing := [term.name for term in terms if term.default is dataclasses.MISSING and term.name not in stated]:
            raise InputError(f"a cover of kind {self.kind} needs {missing[0]}. Add it.")
        every_term = {term.name for each in _CONTRACTS.values() for term in dataclasses.fields(each)}
        if idle := sorted((every_term & self.model_fields_set).difference(names)):
            raise InputError(f"a cover of kind {self.kind} takes no {idle[0]}. Its terms are {', '.join(names)}.")
        if len(set(self.risk)) < len(self.risk) or (len(self.risk) > 1 and not contract.on_several_risks):
            kinds = " or ".join(kind for kind, each in _CONTRACTS.items() if each.on_several_risks)
            raise InputError(f"name each risk once, and only one unless the kind is {kinds}.")
        contract_of(self)  # which checks its own terms
        return self

    @property
    def width(self) -> float:
        return math.inf if self.limit is None else self.limit

    @property
    def description(self) -> str:
        return contract_of(self).description


def contract_of(cover: Cover) -> Contract:
    contract, keys = _CONTRACTS[cover.kind], dict(cover)
    return contract(**{term.name: keys[term.name] for term in dataclasses.fields(contract)})


def with_shared_failures(covers: Sequence[Cover]) -> list[Cover]:
    """A cover that does not say how its counterparty fails takes that from the first cover that does."""
    stated = {cover.counterparty: cover.failure for cover in reversed(covers) if cover.counterparty and cover.failure}
    return [
        cover.model_copy(update={"failure": cover.failure or stated.get(cover.counterparty or "")}) for cover in covers
    ]


def check_covers(covers: Sequence[Cover], risks: Mapping[str, Risk]) -> None:
    for number, cover in enumerate(covers):
        with located(f"cover '{cover.name}'"):
            if any(other.name == cover.name for other in covers[:number]):
                raise InputError("two covers have this name. Give each a name of its own.")
            if unknown := [name for name in cover.risk if name not in risks]:
                raise InputError(f"there is no risk '{unknown[0]}' in the total. {suggestion(unknown[0], risks)}")
            earlier = {other.name: contract_of(other) for other in covers[:number] if cover.risk[0] in other.risk}
            contract_of(cover).check(risks[cover.risk[0]], earlier)
