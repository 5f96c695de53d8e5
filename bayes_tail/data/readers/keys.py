"""The keys that name a table and say how to read it."""

from __future__ import annotations

import datetime
import os
from collections.abc import Mapping
from typing import Literal

import numpy as np
from pydantic import NonNegativeInt, PositiveInt, ValidationInfo, field_validator

from bayes_tail.core.errors import InputError
from bayes_tail.core.schema import Keys
from bayes_tail.data.parsing.dates import DateOrder

Wanted = bool | int | float | str
_NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " "}


class TableSource(Keys):
    """A file that holds a table. The other keys pick a part of it, or settle what the file itself leaves open."""

    file: str
    sheet: str | int | None = None  # its name, or its position from 1
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: DateOrder | None = None
    header_row: NonNegativeInt | None = None  # 0: there is none
    skip_rows: tuple[PositiveInt, ...] = ()
    missing: tuple[str, ...] = ()  # texts and numbers that stand for a blank
    percent: bool | None = None  # whether a number with no percent sign is a percent
    totals: bool | None = None  # whether rows that look like totals are, and so are set aside
    member: str | None = None  # a file in an archive
    table: PositiveInt | str | None = None  # of several, one below another: its position, or words of its title
    where: dict[str, tuple[Wanted, ...]] | None = None  # for each column, the values whose rows are kept
    wide: bool | None = None  # whether time runs across the columns

    @field_validator("file", mode="before")
    @classmethod
    def _path_as_text(cls, file: object) -> object:
        if isinstance(file, str) and (not file.strip() or "\0" in file):
            raise InputError("this is not the name of a file. Give one such as claims.csv.")
        return os.fspath(file) if isinstance(file, os.PathLike) else file

    @field_validator("skip_rows", "missing", mode="before")
    @classmethod
    def _one_as_many(cls, given: object, info: ValidationInfo) -> object:
        if info.field_name == "missing":
            return [str(item) for item in given] if isinstance(given, list | tuple) else [str(given)]
        if isinstance(given, int):
            raise InputError(f"expected a list of row numbers. Write [{given}] to leave out row {given}.")
        return given

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, given: str | None) -> str | None:
        delimiter = None if given is None else _NAMED_DELIMITERS.get(given, given)
        if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
            raise InputError(f'expected one character, such as ";", or "tab" or "space", but found {delimiter!r}.')
        return delimiter

    @field_validator("where", mode="before")
    @classmethod
    def _lists_of_values(cls, given: object) -> object:
        if not isinstance(given, Mapping):
            return given
        return {str(column): _values_wanted(column, values) for column, values in given.items()} or None


class DataSource(TableSource):
    """A column of a file. `column` may be left out where only one holds numbers, and `date` where one is obvious."""

    column: str | None = None
    date: str | None = None
    keep_stale: bool = False  # whether unchanged prices on weekends and in long runs are observations


def _values_wanted(column: str, given: object) -> list[Wanted]:
    if isinstance(given, np.ndarray):
        given = given.tolist()
    values = []
    for value in given if isinstance(given, list | tuple | range) else [given]:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, datetime.date):
            value = str(value).removesuffix(" 00:00:00")
        if not isinstance(value, Wanted):
            raise InputError(f"give '{column}' a value or a list of values, such as \"Motor\" or [2019, 2020].")
        values.append(value)
    if not values:
        raise InputError(f"the list for '{column}' is empty, so no row can match. Give at least one value.")
    return values
