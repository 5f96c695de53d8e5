"""What a risk tells the elicitation about itself."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from bayes_tail.data.terms import Terms
from bayes_tail.distributions.family import Family, standard
from bayes_tail.distributions.priors import Prior, RootPrior
from bayes_tail.numerics.backend import NUMPY, Array, Numeric, quietly


@dataclass(frozen=True)
class Setting:
    """The first four fields serve a best estimate and a bound; the other kinds of answer need the rest."""

    terms: Terms
    centre: float  # the loss from which answers are measured; NaN if nothing settles it
    centre_is: str  # what that is, for a message: "the mean", "the threshold"
    moves: Literal["loc", "scale"] = "scale"  # the parameter whose prior an answer replaces
    family: Family | None = None
    priors: Mapping[str, Prior | RootPrior] = field(default_factory=dict)  # those that hold without the experts
    loc_sign: int = 1  # the loss scale's loc is this times the loc that users quote
    exceedance: float | None = None  # the observed share above the threshold, in a model of excesses
    per_period: float = 1.0  # observations in the unit that a return period counts
    blind: bool = False  # messages must give away nothing of the data

    def survival(self, period: float) -> float:
        """The chance that one observation exceeds the 1-in-`period` outcome."""
        return 1 / period if self.per_period == 1 else -math.log1p(-1 / period) / self.per_period

    def chance(self, survival: float) -> float:
        """The inverse of `survival`, as one over the return period."""
        return survival if self.per_period == 1 else -math.expm1(-survival * self.per_period)

    def reach(self, survival: Numeric, *shapes: Array) -> Array:
        """The distance of a quantile from loc, or from the threshold, in scales."""
        assert self.family is not None
        with quietly():
            return standard(self.family, *shapes).isf(NUMPY.log(survival / (self.exceedance or 1.0)))

    @property
    def centre_in_words(self) -> str:
        if self.blind and "data" in self.centre_is:
            return "an ordinary outcome"
        return f"{self.centre_is}, {self.terms.show_loss(self.centre)}"
