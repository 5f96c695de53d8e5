"""Rows that sum up the others. Read as data, a total would be the largest loss of all."""

from __future__ import annotations

import re
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from bayes_tail.data.parsing.cells import text_of
from bayes_tail.data.readers.grid import Grid
from bayes_tail.data.readers.layout import Layout, is_value

_Amounts = float | NDArray[np.float64]

WORD = (
    r"(?:(?:grand|sub)[ -]?)?(?:totals?|totale|totaal|totalt|totaux)"
    r"|sum|summe|summa|somme|suma|(?:ins)?gesamt|i alt|合計|合计"
)
BARE_TOTAL = re.compile(rf"(?:{WORD})\W*", re.IGNORECASE)
QUALIFIED_TOTAL = re.compile(
    rf"(?:{WORD})[ :(].*|.* (?:sub)?totals?\W*|(?:gesamt|zwischen)summe|all years", re.IGNORECASE
)
STATISTIC = re.compile(
    r"(?:average|avg|mean|median|max|maximum|min|minimum|count|sd|st(?:an)?d(?:ard)?\W*(?:dev\w*)?|mittelwert|moyenne)\W*",
    re.IGNORECASE,
)
HAS_WORD = re.compile(r"[^\W\d_]{2}")


def labelled_totals(grid: Grid, layout: Layout) -> NDArray[np.intp]:
    """The rows of the body that call themselves a total, or a statistic of the others."""
    is_total = np.zeros(len(layout.body), dtype=bool)
    is_first_cell = np.ones(len(layout.body), dtype=bool)
    for column in layout.names:
        cells = grid.column(column, layout.body)
        words = [cell for cell in cells if isinstance(cell, str)]
        if HAS_WORD.search("\n".join(words)):
            labels = {word for word in set(words) if len(word) < 80}
            bare = set(filter(BARE_TOTAL.fullmatch, labels))
            leading = bare | set(filter(QUALIFIED_TOTAL.fullmatch, labels))
            statistics = set(filter(STATISTIC.fullmatch, labels))
            suspects = leading | statistics
            for position in [position for position, cell in enumerate(cells) if cell in suspects]:
                # Further along a full row, "Total" is more likely a kind of claim, and "Max" an expert.
                is_last = position == len(cells) - 1
                is_short = grid.filled[layout.body[position]] < len(layout.names)
                if cells[position] in statistics:
                    is_average = is_last and text_of(cells[position]).lower().startswith(("av", "mean"))
                    in_footer = position > 0 and (is_total[position - 1] or not grid.filled[layout.body[position] - 1])
                    is_summary = column in layout.value_columns or is_average or in_footer
                    is_total[position] |= is_first_cell[position] and is_summary
                else:
                    is_total[position] |= is_first_cell[position] or (cells[position] in bare and (is_last or is_short))
        if is_first_cell.any():
            is_first_cell &= np.array(cells, dtype=object) == ""
    return np.array([row for row in layout.body[is_total] if any(map(is_value, grid.row(row)))], dtype=np.intp)


def ends_in_its_sum(values: NDArray[np.float64], least_terms: int) -> bool:
    """Whether the last value is the sum of the others, as far as their rounding lets one tell."""
    terms = values[:-1][np.isfinite(values[:-1]) & (values[:-1] != 0)]
    if len(terms) < least_terms or not np.isfinite(values[-1]) or values[-1] == 0:
        return False
    rounding = min(_last_place(terms), 1.0) * np.sqrt(len(terms))
    with np.errstate(over="ignore", invalid="ignore"):
        gap = abs(terms.sum() - values[-1])
    # Among small counts, or coarse values of both signs, the last can equal the sum by chance.
    is_telling = (terms > 0).all() or (terms < 0).all() or rounding < 0.005 * terms.std()
    return bool(is_telling and gap <= _tolerance(values[-1], rounding))


@np.errstate(over="ignore", invalid="ignore")
def undated_subtotals(values: NDArray[np.float64], is_undated: NDArray[np.bool_]) -> list[int]:
    """The undated rows that sum up the dated rows next above them, or next below, or all of those above."""
    marks = np.flatnonzero(is_undated & np.nan_to_num(values).astype(bool))
    if not 0 < 2 * len(marks) <= len(values) + 1:
        return []
    terms = np.where(is_undated, 0.0, np.nan_to_num(values))
    sums, counts = (np.concatenate([[0], np.cumsum(each)]) for each in (terms, terms != 0))
    edges, place = [0, *marks.tolist(), len(values)], min(_last_place(terms), 1.0)
    found, longest = [], 0
    for before, mark, after in zip(edges, edges[1:], edges[2:], strict=False):
        for start, end in ((before, mark), (mark, after), (0, mark)):
            count = int(counts[end] - counts[start])
            if abs(sums[end] - sums[start] - values[mark]) <= _tolerance(values[mark], place * np.sqrt(count)):
                found.append(mark)
                longest = max(longest, count)
                break
    # Where most undated rows are not sums, the others are sums by chance.
    return found if longest > 1 and 2 * len(found) >= len(marks) else []


@np.errstate(over="ignore", invalid="ignore")
def running_subtotals(values: NDArray[np.float64]) -> list[int]:
    """Rows that sum up those since the last such row, where that is too exact to be chance. Nothing else marks them."""
    terms = np.nan_to_num(values)
    place = _last_place(terms)
    above = np.cumsum(terms) - terms
    rounding = min(place, 1.0) * np.sqrt(np.arange(len(terms)))
    is_first = (np.abs(above - terms) <= _tolerance(terms, rounding)) & (np.abs(terms) > 200 * place)
    # Among values of both signs the running sum stays small, and some value is bound to equal it.
    is_first &= (np.cumsum(terms != 0) > 3) & (np.abs(above) > 0.8 * (np.cumsum(np.abs(terms)) - np.abs(terms)))
    if not is_first.any():
        return []
    found, total, count = [int(np.argmax(is_first))], 0.0, 0
    for index, value in enumerate(terms[found[0] + 1 :].tolist(), found[0] + 1):
        if value and abs(total - value) <= _tolerance(value, min(place, 1.0) * count**0.5):
            found.append(index)
            total, count = 0.0, 0
        else:
            total, count = total + value, count + 1
    return found


def _last_place(values: NDArray[np.float64]) -> float:
    """The unit to which the values are rounded, such as 0.01 or 1,000."""
    sample = values[values != 0][:100].tolist()
    return 10.0 ** min((int(Decimal(repr(value)).normalize().as_tuple().exponent) for value in sample), default=0)


def _tolerance(total: _Amounts, rounding: _Amounts) -> _Amounts:
    return np.maximum(np.minimum(rounding, 1e-4 * np.abs(total)), 1e-9 * np.abs(total))
