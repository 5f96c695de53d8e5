"""Parquet files. The header is row 0, so the first record is row 1."""

from __future__ import annotations

import json
import math
import re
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
        table = _with_pandas_types(table)
        cells = np.empty((table.num_rows + 1, table.num_columns), dtype=object)
        cells[0] = [name.strip() for name in table.column_names]
        characters = 0
        for index, column in enumerate(table.columns):
            cells[1:, index] = found = [cell for chunk in column.chunks for cell in _cells(chunk)]
            characters += sum(len(cell) for cell in found if isinstance(cell, str))
            limits.check_bytes(characters, limits.MAX_UNPACKED_BYTES, "unpacks to")
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError, OverflowError):
        raise InputError("it is damaged, or is not a Parquet file. Write it again, or save it as CSV.") from None
    return Grid(cells.ravel().tolist(), np.full(len(cells), table.num_columns), first_row=0)


def _with_pandas_types(table: pa.Table) -> pa.Table:
    """pandas stores a period as a count from 1970, and an evenly spaced index, such as of years, as a mere range."""
    import pyarrow as pa

    metadata = table.schema.pandas_metadata or {}
    types = {column.get("field_name"): str(column.get("numpy_type")) for column in metadata.get("columns", ())}
    for position, field in enumerate(table.schema):
        if frequency := _frequency(field, types.get(field.name, "")):
            table = table.set_column(position, field.name, _period_starts(table.column(position), frequency))
    for index in metadata.get("index_columns", ()):
        if isinstance(index, dict) and (index["name"] or index["start"] > 1):
            labels = range(index["start"], index["stop"], index["step"])
            name = str(index["name"] or "index")
            if len(labels) == table.num_rows and name not in table.column_names:
                table = table.append_column(name, pa.array(labels))
    return table


def _frequency(field: pa.Field, pandas_type: str) -> str | None:
    """Of a column of periods. Where it is written depends on the writer, and on whether pandas has been imported."""
    import pyarrow as pa

    if isinstance(field.type, pa.ExtensionType) and field.type.extension_name == "pandas.period":
        return str(json.loads(field.type.__arrow_ext_serialize__())["freq"])
    if (field.metadata or {}).get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(field.metadata[b"ARROW:extension:metadata"])["freq"])
    found = re.fullmatch(r"period\[(.+)]", pandas_type)
    return found[1] if found and pa.types.is_integer(field.type) else None


def _period_starts(column: pa.ChunkedArray, frequency: str) -> pa.Array:
    import pandas as pd
    import pyarrow as pa

    counts = column.cast(pa.int64()).fill_null(np.iinfo(np.int64).min).to_numpy()
    # Before pandas 2.2, years were "A", and hours, minutes and seconds "H", "T" and "S".
    frequency = {"H": "h", "T": "min", "S": "s"}.get(frequency, re.sub("^A", "Y", frequency))
    return pa.array(pd.PeriodIndex.from_ordinals(counts, freq=frequency).to_timestamp())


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
