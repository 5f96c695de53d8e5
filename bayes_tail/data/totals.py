"""Rows that sum up the others. Read as data, a total would be the largest loss of all."""

from __future__ import annotations

import re
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from bayes_tail.data.grid import Grid, text_of
from bayes_tail.data.layout import Layout, is_value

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
    places = max(-int(Decimal(repr(term)).normalize().as_tuple().exponent) for term in terms[:100].tolist())
    rounding = 10.0 ** -max(places, 0) * np.sqrt(len(terms))
    with np.errstate(over="ignore", invalid="ignore"):
        gap = abs(terms.sum() - values[-1])
    # Among small counts, or coarse values of both signs, the last can equal the sum by chance.
    is_telling = (terms > 0).all() or (terms < 0).all() or rounding < 0.005 * terms.std()
    return bool(is_telling and gap <= max(min(rounding, 1e-4 * abs(values[-1])), 1e-9 * abs(values[-1])))
