"""What a user can ask of the statements of a risk."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

from pydantic import Field

from bayes_tail.capital.codes import CODES, INTERVAL_CODES, RED_CODES
from bayes_tail.capital.robustness.members import Member
from bayes_tail.capital.robustness.sets import Robustness, members_of
from bayes_tail.core.errors import InputError, located, suggestion
from bayes_tail.core.schema import Keys
from bayes_tail.risks.base import Risk, likelihood_of
from bayes_tail.risks.loss_target import LossTarget

Estimator = Literal["maximum-likelihood", "moments", "l-moments"]
DEFAULT_SIMULATIONS = 1000
_SHORT_FOR_PRIORS = ("mean", "df", "pooling")  # keys that would clash with a parameter that is fixed outright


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
    known: LossTarget | None  # the model with every parameter fixed
    robustness: Robustness | None
    members: list[Member]
    simulations: int

    @classmethod
    def of(cls, risk: Risk, given: object) -> StatementOptions:
        keys = StatementKeys.parse(given)
        robustness = None if keys.robustness is None else Robustness.of(keys.robustness)
        members = members_of(risk, robustness) if robustness else []
        known = _known(risk, keys.known)
        headline = keys.statement or ("R10" if members else "A10")
        if headline not in CODES or headline in INTERVAL_CODES:
            single = [code for code in CODES if code not in INTERVAL_CODES]
            raise InputError(f"statement: '{headline}' is no statement with a single figure. {suggestion('', single)}")
        if (headline == "G" and known is None) or (headline in RED_CODES and not members):
            key = "known" if headline == "G" else "robustness"
            raise InputError(f"statement: {headline} needs the key {key}. Add it, or choose another statement.")
        if keys.estimator != "maximum-likelihood":
            with located("estimator"):
                likelihood_of(risk, f"an estimate by {keys.estimator}")
        return cls(headline, keys.estimator, known, robustness, members, keys.simulations)


def _known(risk: Risk, parameters: dict[str, float] | None) -> LossTarget | None:
    if parameters is None:
        return risk.target if isinstance(risk.target, LossTarget) and not risk.target.coordinates else None
    with located("known"):
        prior = {**likelihood_of(risk, "statement G").fixed, **parameters}
        cleared = dict.fromkeys(set(risk.keys()).intersection(_SHORT_FOR_PRIORS))
        known = likelihood_of(risk.with_keys(prior=prior, bounds={}, experts=(), **cleared), "statement G")
        if known.coordinates:
            raise InputError(f"statement G needs every parameter. Add {', '.join(known.coordinates)}.")
    return known
