"""One capital statement: a figure or an interval, and the words that say what it claims."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bayes_tail.data.terms import Terms

CONFIDENCE = 0.95
CODES = ("G", *(f"{colour}{number}" for colour in "AR" for number in range(1, 11)))
INTERVAL_CODES = ("A5", "A7", "R5", "R7")

TITLES = {
    "G": "Known parameters",
    "1": "Best fit, taken as exact",
    "2": "Right on average",
    "3": "Right on average, and steadiest",
    "4": "Right with unlimited data",
    "5": "95% confidence interval",
    "6": "Posterior mean",
    "7": "95% credible interval",
    "8": "Holds whatever the parameters",
    "9": "Holds, and mildest on average",
    "10": "Posterior predictive",
    "R1": "Best-fitting member, taken as exact",
    "R2": "Right or too severe on average",
    "R3": "Right or too severe, and by least",
    "R8": "Holds under every member",
    "R10": "Posterior predictive, over the set",
}


def title_of(code: str) -> str:
    return TITLES.get(code) or TITLES[code.lstrip("AR")]


@dataclass(frozen=True)
class Statement:
    """Figures are on the loss scale. NaN means that there is none, and the text says why."""

    code: str
    text: str
    loss: float = math.nan
    interval: tuple[float, float] = (math.nan, math.nan)
    errors: tuple[float, ...] = ()  # Monte Carlo standard errors of the loss, or of the two ends
    extras: Mapping[str, Any] = field(default_factory=dict)  # stored as they are

    @property
    def losses(self) -> tuple[float, ...]:
        return self.interval if self.code in INTERVAL_CODES else (self.loss,)

    @property
    def is_complete(self) -> bool:
        return all(map(math.isfinite, self.losses))

    def to_dict(self, terms: Terms) -> dict[str, Any]:
        values = [float(terms.from_loss(loss)) for loss in self.losses]
        moved = [loss + error for loss, error in zip(self.losses, self.errors, strict=False)]
        errors = [abs(float(terms.from_loss(loss)) - value) for loss, value in zip(moved, values, strict=False)]
        entry: dict[str, Any] = {"title": title_of(self.code)}
        if self.code in INTERVAL_CODES:
            entry |= interval_entry(self.interval, terms)
            entry |= dict(zip(("lower_mc_error", "upper_mc_error"), errors[:: terms.sign], strict=False))
        else:
            entry |= {"value": values[0], "capital": float(terms.capital(self.loss))}
            if moved:
                entry |= {"mc_error": errors[0], "capital_mc_error": float(terms.capital(moved[0])) - entry["capital"]}
        return entry | {"text": self.text, **self.extras}


def interval_entry(losses: Sequence[float], terms: Terms) -> dict[str, float]:
    """The mild and the severe end of an interval as they are stored: in the user's own terms, and as capital."""
    lower, upper = [float(terms.from_loss(loss)) for loss in losses][:: terms.sign]
    least, most = (float(terms.capital(loss)) for loss in losses)
    return {"lower": lower, "upper": upper, "capital_lower": least, "capital_upper": most}
