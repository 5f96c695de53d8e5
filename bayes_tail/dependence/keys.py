"""What a user says about a copula."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from bayes_tail.core.errors import InputError, located
from bayes_tail.core.schema import Keys, refuse_unknown_keys
from bayes_tail.dependence.families.correlation import Correlations, refuse_unknown_risks
from bayes_tail.dependence.families.elliptical import DF_LIMITS
from bayes_tail.dependence.families.registry import FAMILIES, INDEPENDENCE, copula_name
from bayes_tail.dependence.results import Joins
from bayes_tail.elicitation.dependence import DependenceExpert
from bayes_tail.numerics.backend import Array


class DependenceKeys(Keys):
    """The `[dependence]` table of a study."""

    copula: str
    rotation: Literal[0, 90, 180, 270] = 0
    risks: tuple[str, ...] | None = None
    robustness: tuple[str, ...] = ()
    weights: dict[str, Annotated[float, Field(ge=0)]] = Field(default_factory=dict)
    theta: float | None = None
    correlation: Correlations | None = None
    correlation_is: Literal["rho", "kendall", "spearman"] = "rho"
    repair: bool = False
    df: float | None = Field(None, ge=DF_LIMITS[0], le=DF_LIMITS[1])
    exchangeable: bool | None = None
    prior: dict[str, Any] = Field(default_factory=dict)
    experts: tuple[DependenceExpert, ...] = ()
    fit: bool | None = None
    lag: dict[str, int] = Field(default_factory=dict)
    joins: Joins = "predictive"

    @property
    def name(self) -> str:
        with located("copula"):
            return copula_name(self.copula, self.rotation)

    @property
    def members(self) -> list[str]:
        """The copula itself, then the rest of its robustness set."""
        with located("robustness"):
            others = [copula_name(name) for name in self.robustness]
        return list(dict.fromkeys([self.name, *others]))

    @property
    def prior_weights(self) -> Array:
        """Of the members, adding up to 1. A member that `weights` leaves out has 1 before scaling."""
        with located("weights"):
            given = {copula_name(name): weight for name, weight in self.weights.items()}
            refuse_unknown_keys(given, self.members)
        weights = np.array([given.get(name, 1.0) for name in self.members])
        if not weights.any():
            raise InputError("weights: every copula has a weight of 0. Give at least one of them some weight.")
        return weights / weights.sum()

    @property
    def is_independence(self) -> bool:
        return self.members == [INDEPENDENCE]

    @property
    def is_fixed(self) -> bool:
        return self.theta is not None or self.correlation is not None

    @property
    def use_of_data(self) -> Literal["needed", "if paired", "none"]:
        if self.fit is not None or self.lag:
            return "none" if self.fit is False else "needed"
        if self.is_fixed or self.is_independence:
            return "none"
        return "if paired" if self.experts or set(self.prior) - {"df"} else "needed"

    def check(self, risks: Sequence[str]) -> None:
        """Refuse keys that contradict each other, or that would have no effect."""
        families = [FAMILIES[name] for name in self.members if name != INDEPENDENCE]
        known = {family.parameter for family in families} | {"df" for family in families if family.has_df}
        with located("prior"):
            refuse_unknown_keys(self.prior, sorted(known))
        ways = {
            "theta": self.theta is not None,
            "correlation": self.correlation is not None,
            "experts": bool(self.experts),
            "prior": bool(set(self.prior) - {"df"}),
        }
        given = [key for key, is_given in ways.items() if is_given]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each set the strength of the dependence. Keep one of them.")
        if given and not families:
            raise InputError(f"independence has no parameter, so it takes no {given[0]}. Remove it, or name a copula.")
        if self.theta is not None and FAMILIES[self.name].parameter != "theta":
            raise InputError(f"the {self.name} copula has no theta. Give correlation instead.")
        if self.df is not None and ("df" not in known or "df" in self.prior):
            raise InputError("df fixes the degrees of freedom of a student-t copula with no prior on them. Remove it.")
        if self.lag and self.fit is False:
            raise InputError("lag shifts the paired observations, which fit = false leaves out. Remove one of them.")
        if self.exchangeable is not None and self.is_fixed:
            raise InputError("exchangeable is for correlations that are fitted or judged, not fixed. Remove it.")
        for expert in self.experts:
            with located(f"expert '{expert.name}'"):
                refuse_unknown_risks(expert.between or (), risks)
