"""Parquet files. The header is row 0, so the first record is row 1."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from bayes_tail.core.errors import InputError
from bayes_tail.data.parsing.cells import Cell
from bayes_tail.data.readers import limits
from bayes_tail.data.readers.grid import Grid

if TYPE_CHECKING:
    import pyarrow as pa


def read_parquet(content: bytes) -> Grid:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        metadata = pq.read_metadata(pa.BufferReader(content))
        groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
        chunks = [group.column(index) for group in groups for index in range(group.num_columns)]
        limits.check_count(metadata.num_rows, limits.MAX_ROWS, "rows")
        limits.check_count(metadata.num_columns, limits.MAX_COLUMNS, "columns")
        limits.check_count(sum(chunk.num_values for chunk in chunks), limits.MAX_CELLS, "cells")
        unpacked = sum(chunk.total_uncompressed_size for chunk in chunks)
        limits.check_bytes(unpacked, limits.MAX_UNPACKED_BYTES, "unpacks to")
        # Read as dictionaries, a long text that is repeated a million times is measured before it is copied.
        paths = [metadata.schema.column(index).path for index in range(metadata.num_columns)]
        table = pq.ParquetFile(pa.BufferReader(content), read_dictionary=paths).read(use_threads=False)
        cells = np.empty((table.num_rows + 1, table.num_columns), dtype=object)
        cells[0] = [name.strip() for name in table.column_names]
        characters = 0
        for index, column in enumerate(table.columns):
            cells[1:, index] = found = [cell for chunk in column.chunks for cell in _cells(chunk)]
            characters += sum(len(cell) for cell in found if isinstance(cell, str))
            limits.check_bytes(characters, limits.MAX_UNPACKED_BYTES, "unpacks to")
    except (pa.ArrowException, OSError, UnicodeError):
        raise InputError("it is damaged, or is not a Parquet file. Write it again, or save it as CSV.") from None
    return Grid(cells.ravel().tolist(), np.full(len(cells), table.num_columns), first_row=0)


def _cells(chunk: pa.Array) -> list[Cell]:
    import pyarrow as pa

    kind = chunk.type
    if pa.types.is_dictionary(kind):
        words = _cells(chunk.dictionary)
        return ["" if index is None else words[index] for index in chunk.indices.to_pylist()]
    if pa.types.is_nested(kind) or pa.types.is_binary(kind) or pa.types.is_fixed_size_binary(kind):
        return ["#not a single value"] * len(chunk)
    if pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind):
        # By way of text, a 32-bit 0.1 stays 0.1.
        numbers = (chunk if pa.types.is_float64(kind) else chunk.cast(pa.string())).to_pylist()
        return ["" if number is None or math.isnan(float(number)) else float(number) for number in numbers]
    if pa.types.is_timestamp(kind):
        return [
            "" if text is None else text[:19].removesuffix(" 00:00:00") for text in chunk.cast(pa.string()).to_pylist()
        ]
    return ["" if value is None else str(value).strip() for value in chunk.to_pylist()]
