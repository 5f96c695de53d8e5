"""A history as the diagnosis sees it: what its numbers are, and how they are spread over time."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from bayes_tail.core.errors import InputError, Notice, located
from bayes_tail.core.formatting import percent
from bayes_tail.core.seeds import generator
from bayes_tail.data.horizons import whole_years
from bayes_tail.data.observations import Observations
from bayes_tail.data.terms import Terms
from bayes_tail.data.years import describe_gaps, gaps, year_of
from bayes_tail.distributions.positive import WEIBULL
from bayes_tail.explore.clustering import autocorrelation
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.base import Risk
from bayes_tail.risks.cautions import values_by_name
from bayes_tail.risks.families import signs
from bayes_tail.risks.families.observations.historic import gauged_from, years_of_maxima
from bayes_tail.risks.families.observed_risk import ObservedRisk
from bayes_tail.risks.registry import risk

SIGNIFICANCE = 0.05
_FEWEST = 8
_UNLIKELY_START = 0.001  # stricter than in a fit, since no family is assumed, and heavy-tailed maxima start steeply too


@dataclass(frozen=True, eq=False)
class History:
    plain: Risk  # under the normal model, which asks nothing more of the data
    seed: int
    data: Observations  # as read; `plain` lacks any historic events, and has a row for each loss in a band
    guessed: bool = False  # whether `values` came from the column's name

    @classmethod
    def of(cls, data: Observations, values: str | None, seed: int) -> History:
        if values in (None, "losses") and signs.band_sign(data):
            with located(data.source or "data"):
                return cls(risk("normal", data, bands=True), seed, data)
        if len(data) < _FEWEST:
            raise InputError(
                f"{data.source or 'the data'}: {len(data)} values are too few to diagnose. Give at least {_FEWEST}, or "
                "start from expert judgement with: bayes-tail init equity DIR"
            )
        named = None if values else _likely_values(data)
        with located(data.source or "data"):
            plain = risk("normal", data, values=values or named or "losses", bands=False)
            if plain.values == "losses" and signs.historic_sign(data):
                first = gauged_from(np.asarray(years_of_maxima(data)))
                plain = plain.with_keys(data=data.take(slice(first, None)))
        return cls(plain, seed, data, named is not None)

    def __len__(self) -> int:
        return self.plain.count

    @property
    def terms(self) -> Terms:
        return self.plain.terms

    @property
    def dates(self) -> Array | None:
        """None unless they say more than that every row is of one date."""
        return self.plain.series.dates if self.per_year else None

    @property
    def per_year(self) -> float | None:
        return self.plain.per_year

    @functools.cached_property
    def losses(self) -> Array:
        """In order of time. Claims that share a date are shuffled, as files often list them by size."""
        if self.dates is None or not self.are_events:
            return self.plain.losses
        return self.plain.losses[np.lexsort((self.rng("ties").random(len(self)), self.dates))]

    @functools.cached_property
    def worst_first(self) -> Array:
        return np.sort(self.plain.losses)[::-1]

    def rng(self, label: str) -> np.random.Generator:
        return generator(self.seed, "diagnosis", label)

    @functools.cached_property
    def are_events(self) -> bool:
        """Whether each row is something that happened, such as a claim, and not a reading at a regular step."""
        if self.dates is None or self.terms.values != "losses" or self._is_one_to_a_year:
            return False
        waits = np.diff(self.dates).astype(float)
        usual = np.median(waits)
        return bool(np.mean(waits == 0) > 0.02 or np.mean(np.abs(waits - usual) <= 0.15 * usual) < 0.7)

    @property
    def is_yearly(self) -> bool:
        return self.per_year == 1 and not self.are_events

    @property
    def _is_one_to_a_year(self) -> bool:
        """As annual maxima are, each with the day on which it happened."""
        return self.per_year == 1 and signs.are_dated_maxima(self.plain.series)

    @property
    def is_banded(self) -> bool:
        return isinstance(self.plain, ObservedRisk) and bool(self.plain.bands)

    @functools.cached_property
    def signs_of_keys(self) -> list[signs.Sign]:
        """Those that can be seen without a model."""
        if self.terms.values != "losses" or self.is_banded:
            return [sign for sign in [signs.band_sign(self.data)] if sign and self.is_banded]
        losses = self.plain.losses
        zeros, rounding = signs.zero_sign(losses), signs.rounding_sign(losses)
        found = [signs.historic_sign(self.data), zeros]
        if losses.min() > 0 and not rounding:
            found.append(signs.low_outlier_sign(self.plain.series, WEIBULL))
            found.append(None if self.is_yearly else signs.truncation_sign(losses, _UNLIKELY_START))
        if self.rows_at_worst:
            worst = float(self.worst_first[0])
            seen = f"{self.rows_at_worst:,} losses equal the worst, {self.terms.show_loss(worst)}."
            effect = "the true tail is heavier than it looks"
            found.append(signs.Sign("piled-at-worst", "policy_limit", worst, seen, "they were cut off there", effect))
        return [sign for sign in found if sign]

    @functools.cached_property
    def is_sorted(self) -> bool:
        """Whether the rows are in order of size, and so tell nothing about time."""
        steps = np.diff(self.plain.losses)
        return self.dates is None and bool(np.all(steps >= 0) or np.all(steps <= 0))

    @functools.cached_property
    def whole_years(self) -> Array:
        return np.empty(0, dtype=int) if self.dates is None else whole_years(self.dates)

    def yearly_counts(self) -> Array:
        """The number of rows in each whole year."""
        years = np.empty(0) if self.dates is None else year_of(self.dates)
        return np.searchsorted(years, self.whole_years, "right") - np.searchsorted(years, self.whole_years)

    @property
    def rows_at_worst(self) -> int:
        """How many losses equal the worst, where that is too many to be rounding; otherwise 0."""
        sizes, counts = np.unique(self.worst_first[: max(len(self) // 4, 50)], return_counts=True)
        piled = counts[-1] >= 3 and len(sizes) > 10 and counts[-1] > 2 * counts[-6:-1].max()
        return int(counts[-1]) if piled else 0

    def notices(self) -> list[Notice]:
        found = list(self.plain.series.notices)
        values = self.terms.values
        remedy = "If that is wrong, set values (--values) to losses, gains, returns, log-returns or prices."
        if self.guessed:
            message = f"The column '{self.plain.name}' was read as {values}, going by its name. {remedy}"
            found.append(Notice("values-guessed", message))
        elif values == "losses" and (negative := float(np.mean(self.losses < 0))) > 0.2:
            message = (
                f"The values were read as losses, so that large is bad, though {percent(negative, 2)} are below 0."
            )
            found.append(Notice("negative-losses", f"{message} {remedy}"))
        if not self.is_sorted and not self.is_banded and len(self) >= 30 and _wanders(self.losses):
            message = (
                "Each value stays close to the one before, as prices and yields do. The verdicts are about these "
                "levels, and mean little. Set values (--values) to prices, or give the changes."
            )
            found.append(Notice("levels", message))
        if self.is_banded:
            return found
        if len(self.plain.data) < len(self.data):
            message = "The verdicts and plots are of the yearly record alone, without the events before it."
            found.append(Notice("gauged-only", message))
        if self.rows_at_worst:
            message = (
                f"{self.rows_at_worst:,} losses equal the worst, {self.terms.show_loss(self.worst_first[0])}. If that "
                "is a policy limit, the true tail is heavier than it looks here: state policy_limit in the study."
            )
            found.append(Notice("piled-at-worst", message))
        if self.dates is not None and (holes := gaps(self.dates)):
            found.append(Notice("gaps", f"There are no data {describe_gaps(holes)}."))
        if self.dates is None and not self.is_sorted:
            found.append(Notice("undated", "No dates were used. The rows were taken to be in order of time."))
        return found


def _wanders(series: Array) -> bool:
    """A lag-1 autocorrelation as near to 1 as that of a random walk of this length."""
    return bool(autocorrelation(series, 1)[0] > max(0.7, 1 - 25 / len(series)))


def _likely_values(data: Observations) -> str | None:
    values = values_by_name(data.name)
    return None if values == "prices" and not (data.values.min() > 0 and _wanders(data.values)) else values


def p_words(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.{3 if p_value < 0.1 else 2}f}"


def plotted_ranks(count: int, most: int) -> Array:
    """Ranks from 1 to `count`: every one of the first, and ever fewer of the rest."""
    return np.arange(1, count + 1) if count <= most else np.unique(np.geomspace(1, count, most).round().astype(int))
