"""The key `where`: keeping the rows in which columns have given values."""

from __future__ import annotations

import unicodedata
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from bayes_tail.core.errors import InputError, suggestion
from bayes_tail.data.export import unguarded
from bayes_tail.data.observations import listed
from bayes_tail.data.parsing.cells import Cell, quoted, text_of
from bayes_tail.data.parsing.numbers import plain_number
from bayes_tail.data.readers.data_table import DataTable
from bayes_tail.data.readers.keys import Wanted


def filtered(table: DataTable, where: Mapping[str, Sequence[Wanted]]) -> DataTable:
    """The rows that match in every column. Text matches whatever its case and spacing, and 1 matches 1.0."""
    matches = {column: _matches(table, column, values) for column, values in where.items()}
    kept = np.all(list(matches.values()), axis=0)
    condition = " and ".join(f"{table.name_of(column)} is {_either(values)}" for column, values in where.items())
    if not kept.any():
        raise InputError(f"{table.place}: `where` matches nothing, since there is no row in which {condition}.")
    for column, values in where.items():
        is_blank = np.array(table.cells(column), dtype=object) == ""
        others_match = np.all([is_blank, *(match for other, match in matches.items() if other != column)], axis=0)
        if "" not in values and (rows := table.rows[others_match].tolist()):
            table.note(
                "where-blank",
                f"{table.place}: '{table.name_of(column)}' is blank in {listed('row', rows)}, which `where` left out. "
                "If a label is meant to hold for the rows below it, fill it down.",
            )
    table.note("where", f"{table.place}: the {kept.sum():,} of {len(table):,} rows in which {condition} were read.")
    return table.only(kept, f"where {condition}")


def _matches(table: DataTable, column: str, values: Sequence[Wanted]) -> NDArray[np.bool_]:
    cells = table.cells(column)
    spellings = {cell: _folded(cell) for cell in dict.fromkeys(cells)}
    matching: set[Cell] = set()
    absent = []
    for value in values:
        if isinstance(value, str | bool):
            text = _folded(str(value))
            found = {cell for cell, spelling in spellings.items() if spelling == text}
        else:
            found = {cell for cell in spellings if plain_number(cell) == value}
        matching |= found
        if not found:
            absent.append(value)
    if absent:
        choices = [quoted(cell)[1:-1] for cell in spellings if cell != ""][:40]
        cause = f"no row has {_either(absent)} in the column '{table.name_of(column)}'"
        advice = suggestion(str(absent[0]), choices)
        if not all(choice.isascii() for choice in choices):
            advice += " If those are misspelled, set `encoding`."
        if not matching:
            raise InputError(f"{table.place}: `where` matches nothing, since {cause}. {advice}")
        table.note("where-unmatched", f"{table.place}: `where` lists a value in vain, since {cause}. {advice}")
    return np.fromiter(map(matching.__contains__, cells), bool, len(cells))


def _folded(cell: Cell) -> str:
    return " ".join(unicodedata.normalize("NFKC", unguarded(text_of(cell))).casefold().split())


def _either(values: Sequence[Wanted]) -> str:
    shown = " or ".join(quoted(value) if isinstance(value, str) else str(value) for value in values[:8])
    return shown if len(values) <= 8 else f"{shown} or one of {len(values) - 8:,} more"
