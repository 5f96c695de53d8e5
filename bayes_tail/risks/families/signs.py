"""Signs that observations are not the exact, complete values that a model takes them for.

Each names the key that would settle it. A fit turns them into warnings, and `diagnose` into lines of a study.
docs/reference/observations.md gives how often each is raised on clean data.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_tail.core.errors import Notice
from bayes_tail.data.observations import Observations
from bayes_tail.data.parsing.bands import band_ends
from bayes_tail.data.parsing.cells import AMOUNT_NAME
from bayes_tail.distributions.family import Family
from bayes_tail.distributions.positive import Lognormal
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.families.coordinates import QUARTILES_APART
from bayes_tail.risks.families.observations.historic import gauged_from, years_of_maxima
from bayes_tail.risks.families.observations.recording import ON_THE_GRID

_FEWEST = 8
_COARSE_FOR_A_TAIL = 0.1  # of the mean excess: rounding then shifts the excesses by 5% of their mean
_COARSE = 0.4  # of the spread: rounding then adds over 1% to the variance (step^2 / 12, by Sheppard)
_UNLIKELY_START = 0.03  # fitted to the same losses, a lognormal seldom finds its own start even this unlikely
_BUNCHED = 1.6  # the lowest fifth of the logarithms spans 3 times the middle fifth, in a lognormal sample of 60
_FEWEST_ABSENT = 5
# Below the rest, in their standard deviations. Under a gamma, Weibull or Pareto the logarithms trail off to the left,
# and the lowest gap is over g of them with a chance of about exp(-1.3 g).
_GAP, _GAP_IF_TRAILING = 2.5, 4.5
_COUNT_NAME = re.compile(r"count|number|frequency|(^|[^a-z])(n|no|claims|losses)$", re.IGNORECASE)


@dataclass(frozen=True)
class Sign:
    code: str
    key: str
    value: object  # for the key
    seen: str  # a sentence
    condition: str  # follows "if", and says when the key is right
    effect: str  # what then happens without it

    @property
    def message(self) -> str:
        return f"{self.seen} If {self.condition}, {self.effect}: set {self.key} = {_typed(self.value)}."

    @property
    def notice(self) -> Notice:
        return Notice(self.code, self.message)


def _typed(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_typed(item)}' for key, item in value.items())} }}"
    return f"{value:.10g}" if isinstance(value, float) else str(value).lower()


def band_sign(data: Observations) -> Sign | None:
    """Rows that are labelled with bands of amounts, in which their own values do not lie."""
    if data.bands is None:
        return None
    lower, upper = np.array([band_ends(label) for label in data.bands.tolist()]).T
    if np.all((data.values >= lower) & (data.values <= upper)):
        return None
    is_named_as_count = bool(_COUNT_NAME.search(data.name))
    if not _has_one_row_to_a_band(data) and not (is_named_as_count and _are_counts(data.values)):
        return None
    if not (is_named_as_count or _are_counts(data.values) or _are_shares(data.values)):
        return None
    seen = f"Each row is labelled with a band, such as '{data.bands[0]}'."
    condition = "the values count the losses in each band"
    return Sign("looks-banded", "bands", True, seen, condition, "they must not be fitted as losses")


def is_table_of_bands(data: Observations) -> bool:
    """Whether the values are almost surely no losses. Amounts by age group, say, are named as amounts."""
    is_named_as_amount = AMOUNT_NAME.search(data.name) and not _COUNT_NAME.search(data.name)
    return _has_one_row_to_a_band(data) and not is_named_as_amount


def _has_one_row_to_a_band(data: Observations) -> bool:
    return data.bands is not None and len(np.unique(data.bands)) == len(data)


def _are_counts(values: Array) -> bool:
    return bool(np.all((values >= 0) & (values % 1 == 0)))


def _are_shares(values: Array) -> bool:
    """Of 1 or of 100, but for rounding."""
    return bool(values.min() >= 0) and any(math.isclose(values.sum(), whole, rel_tol=0.02) for whole in (1, 100))


def rounding_sign(values: Array, mean_excess: float | None = None) -> Sign | None:
    """Values on a grid that is coarse beside their spread, or beside their mean excess over a threshold."""
    distinct = np.unique(values)
    if len(values) < _FEWEST or not 2 < len(distinct) <= 0.8 * len(values):
        return None
    step = float(f"{np.diff(distinct).min():.6g}")
    multiples = distinct / step
    if np.abs(multiples - multiples.round()).max() > ON_THE_GRID:
        return None
    if mean_excess is None:
        low, high = np.quantile(values, [0.25, 0.75])
        coarse = _COARSE * max((high - low) / QUARTILES_APART, values.std() / 2)
    else:
        coarse = _COARSE_FOR_A_TAIL * mean_excess
    if step <= coarse:
        return None
    seen = f"Every value is a multiple of {step:g}, which is coarse beside their spread."
    return Sign("looks-rounded", "rounded_to", step, seen, "they were rounded", "the fitted tail is distorted")


def truncation_sign(losses: Array, chance: float = _UNLIKELY_START) -> Sign | None:
    """Positive losses that start abruptly: bunched at their least, where a lognormal would expect smaller ones.

    `chance` is how unlikely it must find their absence. The logarithms of the other positive families trail off to
    the left at least as slowly as a lognormal's.
    """
    if len(losses) < 2 * _FEWEST or losses.min() <= 0:
        return None
    logs = np.log(losses)
    least, fifth, low, high = np.quantile(logs, [0, 0.2, 0.4, 0.6])
    if fifth == least or fifth - least > _BUNCHED * (high - low):
        return None
    if len(logs) * special.log_ndtr((logs.mean() - least) / logs.std()) > math.log(chance):
        return None
    distinct = np.unique(losses)[:11]
    start = _roundest_below(float(distinct[0]), 5 * float(np.diff(distinct).mean()))
    seen = f"The losses start abruptly at {distinct[0]:,.6g}."
    return Sign(
        "looks-truncated", "reporting_threshold", start, seen, "smaller ones went unreported", "the tail is too light"
    )


def _roundest_below(amount: float, reach: float) -> float:
    """The positive number with the fewest digits that lies within `reach` below `amount`."""
    unit = 10.0 ** math.floor(math.log10(amount))
    for step in (unit, unit / 2, unit / 10, unit / 100):
        rounded = float(f"{math.floor(amount / step + 1e-9) * step:.6g}")
        if 0 <= amount - rounded <= reach:
            return rounded
    return amount


def zero_sign(losses: Array) -> Sign | None:
    """More zeros than rounding would explain, and nothing below them."""
    distinct, counts = np.unique(losses, return_counts=True)
    if len(distinct) < 5 or distinct[0] != 0 or counts[0] <= 2 * counts[1:4].max():
        return None
    seen = f"{counts[0]:,} of the {len(losses):,} observations are exactly 0."
    effect = "they distort a family that is fitted to all"
    return Sign("many-zeros", "zero_mass", True, seen, "those had no loss at all", effect)


def low_outlier_sign(series: Observations, family: Family) -> Sign | None:
    """A few values that lie far below the rest and widen the spread; in logarithms, for a family of positive losses."""
    in_logs = family.anchor == "origin"
    gap = _GAP_IF_TRAILING if in_logs and not isinstance(family, Lognormal) else _GAP
    order = np.argsort(series.values)
    order = order[series.values[order] > 0] if in_logs else order[series.values[order] != 0]
    if len(order) < _FEWEST:
        return None
    scores = np.log(series.values[order]) if in_logs else series.values[order]
    steps = np.diff(scores[: max(len(scores) // 10, 2) + 1])
    count = int(steps.argmax()) + 1
    spread = scores[count:].std(ddof=1)
    # The spread of a short history is itself uncertain, so a gap must be wider to count.
    if steps.max() <= gap * (1 + _FEWEST / len(scores)) * spread or scores.std(ddof=1) < 1.1 * spread or not spread:
        return None
    lowest, least_kept = series.values[order[0]], float(series.values[order[count]])
    others = f", with {count - 1} more," if count > 1 else ""
    seen = f"The value {lowest:.4g} ({series.place_of(int(order[0]))}){others} lies far below all the rest."
    threshold = _roundest_below(least_kept, 0.05 * least_kept) if least_kept > 0 else least_kept
    condition = "so mild an outcome says nothing about severe ones"
    return Sign("low-outlier", "low_outlier_threshold", threshold, seen, condition, "it distorts the upper tail")


def historic_sign(series: Observations, sign: int = 1) -> Sign | None:
    """Scattered years before a gauged record, most of them worse than three quarters of it."""
    years = years_of_maxima(series)
    if years is None:
        return None
    start, losses = gauged_from(years), sign * series.values
    if not 0 < start <= len(years) - _FEWEST:
        return None
    absent = int(years[start] - years[0]) - start
    if absent < max(_FEWEST_ABSENT, start) or np.median(losses[:start]) <= np.quantile(losses[start:], 0.75):
        return None
    seen = (
        f"Before the yearly record starts in {years[start]}, {absent:,} years since {years[0]} are absent, and what is "
        "listed from that time is extreme."
    )
    keys = {"since": int(years[0]), "threshold": float(sign * losses[:start].min())}
    return Sign("looks-historic", "historic", keys, seen, "the absent years were milder", "the figures are too severe")


def are_dated_maxima(series: Observations) -> bool:
    """Events would put two in some year, and none in others: 8 years of one each have a chance under 1 in 100."""
    years = years_of_maxima(series)
    if years is None:
        return False
    gauged = years[gauged_from(years) :]
    return len(gauged) >= _FEWEST and len(gauged) >= 0.75 * (np.ptp(gauged) + 1)
