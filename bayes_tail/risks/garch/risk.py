"""GARCH(1,1): a series whose variance rises after a large move and then dies away."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.formatting import figure, percent
from bayes_tail.distributions.priors import FLAT, LOG_FLAT, Prior
from bayes_tail.distributions.shocks import Shocks
from bayes_tail.risks.families.resolution import Defaults, resolve
from bayes_tail.risks.garch.target import GarchTarget
from bayes_tail.risks.series.priors import LEAST_PRIOR_CHANCE
from bayes_tail.risks.series.risk import SeriesRisk
from bayes_tail.risks.series.target import Start

_FEWEST = 20
_ENOUGH = 250  # a year of trading days
_LIKE_LEVELS = 0.7  # an autocorrelation far beyond that of any series of changes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GarchRisk(SeriesRisk):
    """x[t] = loc + ma e[t-1] + e[t], where e[t] = shock sqrt(v[t]) and v[t] = omega + alpha e[t-1]^2 + beta v[t-1].

    `tail` is the share of the shocks, on the side of losses, that a GPD describes. If the model is `asymmetric`, alpha
    is alpha + gamma after a residual on that side.
    """

    ma: bool = False
    shocks: Literal["normal", "student-t"] = "normal"
    tail: Annotated[float, Field(ge=0.005, le=0.25)] | None = None
    asymmetric: bool = False

    @property
    def label(self) -> str:
        tail = f", GPD beyond the worst {percent(self.tail)}" if self.tail else ""
        variance = "GJR-GARCH(1,1)" if self.asymmetric else "GARCH(1,1)"
        name = f"MA(1)-{variance}" if self.ma else variance
        return f"{name} ({self.shocks.replace('student', 'Student')} shocks{tail})"

    def checked_start(self, start: str | float) -> Start:
        if start == "today":
            return "today"
        if start == "long-run":
            return "long-run"
        if isinstance(start, bool) or not isinstance(start, int | float) or not 0 < start < math.inf:
            raise InputError(
                f'start is {start!r}. Give "today", "long-run", or the standard deviation of the next observation.'
            )
        return start

    def start_in_words(self, start: Start) -> str:
        if isinstance(start, str):
            return "from today's volatility" if start == "today" else "in the long run"
        return f"from a volatility of {percent(start) if self.terms.compounding else figure(start)}"

    @functools.cached_property
    def target(self) -> GarchTarget:
        return self.build_target()

    def build_target(self) -> GarchTarget:
        if self.df is not None and self.shocks == "normal":
            raise InputError('df belongs to Student-t shocks. Add shocks = "student-t", or remove it.')
        if not self.asymmetric and "gamma" in {*self.prior, *self.bounds}:
            raise InputError("gamma belongs to asymmetric volatility. Add asymmetric = true, or remove it.")
        self.refuse_thin_data(_FEWEST)
        values, ties = np.unique(self.losses, return_counts=True)
        if ties.max() > self.count / 2:
            raise InputError(
                f"{ties.max():,} of the {self.count:,} observations are {self.terms.show_loss(values[ties.argmax()])}, "
                "so the variance could shrink to nothing. Check the column, or use longer periods."
            )
        shocks = Shocks(self.shocks == "student-t", self.tail)
        priors, ranges = resolve(self._defaults(shocks), self.stated_priors, self.bounds)
        for name, prior in priors.items():
            if name not in ("loc", "omega") and not prior.is_proper:
                raise InputError(f"prior.{name}: the posterior needs a proper prior here. Give one, or remove it.")
        if priors["omega"].is_fixed and priors["omega"].ppf(0.5) == 0:
            raise InputError("prior.omega: with 0 the variance dies away. Give a value above 0.")
        target = GarchTarget(
            sequence=self.losses,
            outcome=self.predicted,
            sign=self.terms.sign,
            belief=self.belief(["omega"]),
            shocks=shocks,
            priors=priors,
            ranges=ranges,
        )
        if target.region.chance < LEAST_PRIOR_CHANCE:
            message = (
                f"prior: {target.region.persistence_in_words} must be below 1, or the variance has no long-run level. "
                "Lower them."
            )
            if self.asymmetric:
                message += " And alpha + gamma must be 0 or more, or the variance could be negative."
            raise InputError(message)
        return target

    def _defaults(self, shocks: Shocks) -> Defaults:
        defaults: Defaults = {"loc": (FLAT, (-math.inf, math.inf))}
        if self.ma:
            defaults["ma"] = (Prior("uniform", lower=-1, upper=1), (-1.0, 1.0))
        defaults["omega"] = (LOG_FLAT, (0.0, math.inf))
        defaults["alpha"] = (Prior("uniform", lower=0, upper=1), (0.0, 1.0))
        if self.asymmetric:  # the widest range that a positive, stationary variance allows
            defaults["gamma"] = (Prior("uniform", lower=-1, upper=2), (-1.0, 2.0))
        defaults["beta"] = (Prior("uniform", lower=0, upper=1), (0.0, 1.0))
        return defaults | {shape.name: (shape.prior, (shape.lower, shape.upper)) for shape in shocks.shapes}

    def notices(self, level: float) -> list[Notice]:
        found = super().notices(level)
        if self.count < _ENOUGH:
            message = f"{self.count} observations say little about how volatility persists, so the priors matter."
            found.append(Notice("short-series", message))
        if self.series.blanks:
            message = "Blank observations are passed over, as if the market had been closed on those days."
            found.append(Notice("missing-steps", message))
        centred = self.losses - self.losses.mean()
        if (correlation := float(centred[1:] @ centred[:-1] / (centred @ centred))) > _LIKE_LEVELS:
            message = (
                f"Each observation is close to the one before (a correlation of {correlation:.2f}), as prices and "
                'levels are. This model is for changes: set values = "prices", or difference the series.'
            )
            found.append(Notice("looks-like-levels", message))
        return found
