"""A table of many series as a family can learn from it, with an account of whatever was set aside."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayes_tail.core.errors import InputError, Notice, suggestion
from bayes_tail.core.formatting import figure
from bayes_tail.data.panels import PanelTable
from bayes_tail.data.terms import Terms
from bayes_tail.distributions.family import Family
from bayes_tail.numerics.backend import Array, quietly
from bayes_tail.risks.peers.kinds import first_few, named, refuse_mixed_kinds
from bayes_tail.risks.peers.traits import is_of_excesses

FEWEST_VALUES = 5  # in a series or a window: more than any family has parameters
FEWEST_SERIES = 2
_ENOUGH_EXCESSES = 20
_MOST_EXCESSES = 400  # settle a listing's shape to about 0.08, far closer than listings are to each other
_WILD_CHANCE = 1e-5
_NORMAL_INDEX = 0.3  # what a normal's two quantiles give; no fence is drawn for a lighter tail than that
# Shares of the values on one side. Fewer than the lesser may be wild without moving the fence.
_TAIL_FROM, _TAIL_TO = 0.2, 0.05
_FEWEST_TO_COMPARE = 10  # series; the levels of fewer may agree by chance
_AS_CLOSE = 2.0


@dataclass(frozen=True, eq=False)
class Series:
    name: str
    years: Array  # in rising order
    losses: Array  # on the loss scale; for a model of excesses, those over the threshold, as multiples of it if above 0
    log_size: float | None = None
    threshold: float | None = None

    def take(self, kept: Array) -> Series:
        return replace(self, years=self.years[kept], losses=self.losses[kept])


@dataclass(frozen=True, eq=False)
class PeerPanel:
    series: tuple[Series, ...]
    notices: tuple[Notice, ...]
    wild: frozenset[tuple[str, int]]  # the series and year of each wild value

    @classmethod
    def of(
        cls, table: PanelTable, family: Family, terms: Terms, threshold: float | Mapping[str, float] | None
    ) -> PeerPanel:
        found = series_in(table, terms, repeats_allowed=is_of_excesses(family))
        _refuse_one_series(found)
        refuse_mixed_kinds({each.name: each.losses for each in found}, family, terms)
        notices = list(table.notices)

        unheld = [~is_held(each.losses, family) for each in found]
        notices += _set_aside("peers-outside-model", f"the {family.label} model cannot hold", found, unheld, None)
        found = [each.take(~mask) for each, mask in zip(found, unheld, strict=True)]
        if is_of_excesses(family):
            _refuse_unknown_names(threshold, [each.name for each in found])
            found = [_with_threshold(each, threshold, terms) for each in found]
        elif threshold is not None:
            raise InputError("threshold belongs to the gpd and exponential models. Remove it.")

        usable = [each for each in found if _is_usable(each)]
        wild = _wild_values(usable, family)
        notices += _set_aside("peers-wild-values", "lie far beyond the tail of all the rest", usable, wild, terms)
        places = {(each.name, int(year)) for each, mask in zip(usable, wild, strict=True) for year in each.years[mask]}
        usable = [kept for each, mask in zip(usable, wild, strict=True) if _is_usable(kept := each.take(~mask))]
        notices += _short_notices(found, usable, family)
        if len(usable) < FEWEST_SERIES:
            raise InputError(
                f"only {len(usable)} of the {len(found)} series can be used, and {FEWEST_SERIES} are needed. Each must "
                f"have {FEWEST_VALUES} values or more{_above(family)}, not all the same. Add series or years."
            )
        return cls(tuple(map(_as_excesses, usable)), tuple(notices), frozenset(places))

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.series]

    @property
    def mean_log_size(self) -> float | None:
        known = [each.log_size for each in self.series if each.log_size is not None]
        return float(np.mean(known)) if known else None

    @property
    def log_sizes(self) -> Array | None:
        """About their mean."""
        mean = self.mean_log_size
        return None if mean is None else np.array([each.log_size for each in self.series]) - mean

    @property
    def magnitude(self) -> float:
        """The usual size of a loss."""
        return float(np.median([np.abs(each.losses).mean() for each in self.series]))

    @property
    def has_one_level(self) -> bool:
        """Whether the series' medians lie as close together as one series' values do, as those of ratios will.

        Amounts in units or sizes of their own lie far wider apart. Both spreads are between quartiles, over the median.
        """
        low, medians, high = np.transpose([np.quantile(each.losses, [0.25, 0.5, 0.75]) for each in self.series])
        lower, middle, upper = np.quantile(medians, [0.25, 0.5, 0.75])
        if len(medians) < _FEWEST_TO_COMPARE or lower * upper <= 0:
            return False
        with quietly():
            return bool((upper - lower) / abs(middle) < _AS_CLOSE * np.nanmedian((high - low) / np.abs(medians)))

    def without(self, number: int) -> PeerPanel:
        return replace(self, series=self.series[:number] + self.series[number + 1 :])


def series_in(table: PanelTable, terms: Terms, *, repeats_allowed: bool) -> list[Series]:
    """Every series on the loss scale, in order of name. A return of -100% or less is an infinite loss."""
    found = []
    for name, rows in table.rows_by_series().items():
        years, values = table.years[rows], table.values[rows]
        if not repeats_allowed and (repeated := years[1:][np.diff(years) == 0]).size:
            raise InputError(
                f"the series '{name}' has more than one row for {repeated[0]}, and the model takes one value a year. "
                "Remove the repeated years, or check that `series` names the column that tells the series apart. If "
                "the rows are single claims, use the gpd model."
            )
        if terms.values == "prices":
            follows = np.diff(years) <= 1  # a change across a gap is not one year's
            with quietly():
                years, values = years[1:][follows], (values[1:] / values[:-1] - 1)[follows]
        log_size = None if table.sizes is None else float(np.log(table.sizes[rows]).mean())
        found.append(Series(name, years, terms.to_loss(values), log_size))
    return found


def is_held(losses: Array, family: Family) -> Array:
    positive_only = family.anchor == "origin" and not is_of_excesses(family)
    return np.isfinite(losses) & (losses > (0 if positive_only else -np.inf))


def _refuse_one_series(found: Sequence[Series]) -> None:
    if len(found) < FEWEST_SERIES:
        holds = f"only one series, '{found[0].name}'" if found else "no series"
        raise InputError(
            f"the panel holds {holds}, which cannot show how series differ. Give at least {FEWEST_SERIES} series, and "
            "check that `series` names the column that tells them apart."
        )


def _refuse_unknown_names(threshold: float | Mapping[str, float] | None, names: Sequence[str]) -> None:
    if isinstance(threshold, Mapping) and (unknown := [name for name in threshold if name not in names]):
        raise InputError(f"threshold: the panel has no series '{unknown[0]}'. {suggestion(unknown[0], names)}")


def _with_threshold(series: Series, stated: float | Mapping[str, float] | None, terms: Terms) -> Series:
    """By default the upper quartile, which is well clear of the listing's own start.

    It is lower, down to the median, in a short listing, and higher in a long one.
    """
    given = stated.get(series.name) if isinstance(stated, Mapping) else stated
    if given is not None:
        threshold = float(terms.to_loss(given))
    elif count := len(series.losses):
        excesses = min(max(count // 4, _ENOUGH_EXCESSES), count // 2, _MOST_EXCESSES)
        threshold = float(np.sort(series.losses)[-1 - excesses])
    else:
        return series
    return replace(series.take(series.losses > threshold), threshold=threshold)


def _as_excesses(series: Series) -> Series:
    if series.threshold is None:
        return series
    return replace(
        series, losses=(series.losses - series.threshold) / (series.threshold if series.threshold > 0 else 1)
    )


def _is_usable(series: Series) -> bool:
    return len(series.losses) >= FEWEST_VALUES and np.ptp(series.losses) > 1e-13 * np.abs(series.losses).max()


def _wild_values(found: Sequence[Series], family: Family) -> list[Array]:
    """Those beyond the fence on their side. A value's distance from its series' median is in median distances."""
    distances = []
    for each in found:
        values = np.log(each.losses) if family.anchor == "origin" and not is_of_excesses(family) else each.losses
        gaps = values - np.median(values)
        distances.append(gaps / np.median(np.abs(gaps[gaps != 0])))
    if not distances:
        return []
    every = np.concatenate(distances)
    lowest, highest = -_fence(-every[every < 0]), _fence(every[every > 0])
    return [(each < lowest) | (each > highest) for each in distances]


def _fence(distances: Array) -> float:
    """Where a power-law tail through two of their quantiles leaves the chance `_WILD_CHANCE`.

    That is near 40 in a normal panel and in the thousands among large claims, so a true extreme stays inside.
    """
    if not distances.size:
        return math.inf
    near, far = np.quantile(distances, [1 - _TAIL_FROM, 1 - _TAIL_TO])
    index = max(math.log(far / near) / math.log(_TAIL_FROM / _TAIL_TO), _NORMAL_INDEX)
    return float(max(far, 1.0) * (_TAIL_TO / _WILD_CHANCE) ** index)


def _set_aside(
    code: str, why: str, found: Sequence[Series], masks: Sequence[Array], terms: Terms | None
) -> list[Notice]:
    places = []
    for each, mask in zip(found, masks, strict=True):
        for year, loss in zip(each.years[mask], each.losses[mask], strict=True):
            places.append(f"{each.name} in {year}" + (f" ({figure(float(terms.from_loss(loss)))})" if terms else ""))
    if not places:
        return []
    return [Notice(code, f"Peers' values that {why} were set aside, {len(places):,} in all: {first_few(places)}.")]


def _short_notices(found: Sequence[Series], usable: Sequence[Series], family: Family) -> list[Notice]:
    short = sorted({each.name for each in found} - {each.name for each in usable})
    if not short:
        return []
    message = (
        f"Peers with fewer than {FEWEST_VALUES} values{_above(family)}, or with no spread, were set aside, "
        f"{len(short):,} in all: {named(short)}."
    )
    return [Notice("peers-too-short", message)]


def _above(family: Family) -> str:
    return " above the threshold" if is_of_excesses(family) else ""
