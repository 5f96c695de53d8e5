"""What a user can ask of the statements of a risk."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

from pydantic import Field

from bayes_tail.capital.robustness.sets import Member, Robustness, members_of
from bayes_tail.capital.statements.statement import CODES, INTERVAL_CODES
from bayes_tail.core.errors import InputError, located, suggestion
from bayes_tail.core.schema import Keys
from bayes_tail.risks.base import Risk

Estimator = Literal["maximum-likelihood", "moments", "l-moments"]
DEFAULT_SIMULATIONS = 1000


class StatementKeys(Keys):
    statement: str | None = None
    estimator: Estimator = "maximum-likelihood"
    known: dict[str, float] | None = None
    robustness: Any = None
    simulations: int = Field(DEFAULT_SIMULATIONS, ge=0, le=100_000)


@dataclass(frozen=True, eq=False)
class StatementOptions:
    headline: str
    estimator: Estimator
    known: Risk | None  # the risk with every parameter fixed
    robustness: Robustness | None
    members: list[Member]
    simulations: int

    @classmethod
    def of(cls, risk: Risk, given: Any) -> StatementOptions:
        keys = StatementKeys.parse(given)
        robustness = None if keys.robustness is None else Robustness.of(keys.robustness)
        members = members_of(risk, robustness) if robustness else []
        known = _known(risk, keys.known)
        headline = keys.statement or ("R10" if members else "A10")
        needs = {"G": (known, "known"), "R": (members, "robustness")}.get(headline[:1], (True, ""))
        if headline not in CODES or headline in INTERVAL_CODES:
            single = [code for code in CODES if code not in INTERVAL_CODES]
            raise InputError(f"statement: '{headline}' is no statement with a single figure. {suggestion('', single)}")
        if not needs[0]:
            raise InputError(f"statement: {headline} needs the key {needs[1]}. Add it, or choose another statement.")
        return cls(headline, keys.estimator, known, robustness, members, keys.simulations)


def _known(risk: Risk, parameters: dict[str, float] | None) -> Risk | None:
    if parameters is None:
        return None if risk.target.coordinates else risk
    with located("known"):
        cleared = {key: None for key in ("mean", "df", "pooling") if key in risk.keys()}  # noqa: SIM118
        known = risk.with_keys(prior={**risk.target.fixed, **parameters}, bounds={}, experts=(), **cleared)
        if known.target.coordinates:
            raise InputError(f"statement G needs every parameter. Add {', '.join(known.target.coordinates)}.")
    return known
