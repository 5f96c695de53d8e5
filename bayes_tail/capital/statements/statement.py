"""One capital statement: a figure or an interval, and the words that say what it claims."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from bayes_tail.capital.codes import INTERVAL_CODES, title_of
from bayes_tail.capital.results.calibration import Check
from bayes_tail.capital.results.statements import CapitalInterval, MedianUnbiased, StatementResult
from bayes_tail.data.terms import Terms


@dataclass(frozen=True)
class Statement:
    """Figures are on the loss scale. NaN means that there is none, and the text says why."""

    code: str
    text: str
    loss: float = math.nan
    interval: tuple[float, float] = (math.nan, math.nan)  # the mild end, and the severe one
    errors: tuple[float, ...] = ()  # Monte Carlo standard errors of the loss, or of the two ends

    # Only some statements have these. See `StatementResult`.
    mode: float | None = None
    method: str | None = None
    member: str | None = None
    binding: str | None = None
    binding_truth: str | None = None
    with_rate_error: CapitalInterval | None = None
    median_unbiased: tuple[float, float] | None = None  # the loss, and its Monte Carlo error
    is_carried_by_a_few: bool = False  # statement 2 or 3 exists, and is withheld only for that reason
    check: Check | None = None

    @property
    def losses(self) -> tuple[float, ...]:
        return self.interval if self.code in INTERVAL_CODES else (self.loss,)

    @property
    def is_complete(self) -> bool:
        return all(map(math.isfinite, self.losses))

    def result(self, terms: Terms) -> StatementResult:
        """As it is stored: in the user's own terms, and as capital."""
        figures = self._interval_figures(terms) if self.code in INTERVAL_CODES else self._single_figures(terms)
        median = MedianUnbiased(**_figures(terms, *self.median_unbiased)) if self.median_unbiased else None
        return StatementResult(
            title=title_of(self.code),
            text=self.text,
            method=self.method,
            member=self.member,
            binding=self.binding,
            binding_truth=self.binding_truth,
            with_rate_error=self.with_rate_error,
            median_unbiased=median,
            check=self.check,
            **figures,
        )

    def _single_figures(self, terms: Terms) -> dict[str, float]:
        figures = _figures(terms, self.loss, *self.errors)
        if self.mode is not None:
            figures["mode"] = float(terms.from_loss(self.mode))
            figures["capital_mode"] = float(terms.capital(self.mode))
        return figures

    def _interval_figures(self, terms: Terms) -> dict[str, float]:
        figures = dict(capital_interval(self.interval, terms))
        if self.errors:
            errors = [_value_error(end, error, terms) for end, error in zip(self.interval, self.errors, strict=True)]
            figures["lower_mc_error"], figures["upper_mc_error"] = errors[:: terms.sign]
        return figures


def _figures(terms: Terms, loss: float, error: float | None = None) -> dict[str, float]:
    figures = {"value": float(terms.from_loss(loss)), "capital": float(terms.capital(loss))}
    if error is not None:
        figures["mc_error"] = _value_error(loss, error, terms)
        figures["capital_mc_error"] = capital_error(loss, error, terms)
    return figures


def withheld(codes: Iterable[str], reason: str) -> list[Statement]:
    """Statements with no figure. `reason` completes the sentence "No figure: ..."."""
    return [Statement(code, f"No figure: {reason}.") for code in codes]


def capital_interval(losses: Sequence[float], terms: Terms) -> CapitalInterval:
    """From the mild and the severe end of an interval on the loss scale."""
    lower, upper = [float(terms.from_loss(loss)) for loss in losses][:: terms.sign]
    least, most = (float(terms.capital(loss)) for loss in losses)
    return CapitalInterval(lower=lower, upper=upper, capital_lower=least, capital_upper=most)


def capital_error(loss: float, error: float, terms: Terms) -> float:
    """What an error in a loss amounts to in capital."""
    return float(terms.capital(loss + error)) - float(terms.capital(loss))


def _value_error(loss: float, error: float, terms: Terms) -> float:
    return abs(float(terms.from_loss(loss + error)) - float(terms.from_loss(loss)))
