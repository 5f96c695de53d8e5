"""Joint scenarios as a file, for a firm's own model."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from bayes_tail.core.atomic import atomic_write
from bayes_tail.core.errors import InputError
from bayes_tail.data.export import guarded
from bayes_tail.numerics.backend import Array

SCENARIO_FORMAT = 1


def check_export_name(path: str | Path) -> None:
    if Path(path).suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"cannot tell the format of '{path}'. End its name in .csv or .parquet.")


def refuse_to_replace_data(path: Path, sources: Iterable[str]) -> None:
    """`sources` are the places that data were read from, each starting with its file's name as the user gave it."""
    names_it = re.compile(rf"(^|[/\\]){re.escape(path.name)}(,|$)", re.IGNORECASE)
    if path.exists() and any(names_it.search(source) for source in sources):
        raise InputError(f"{path} has the name of a risk's data file, and would be replaced. Choose another name.")


def column_names(risks: Sequence[str], covers: Sequence[str]) -> list[str]:
    """The risks keep their names; any other column that would share one gets an underscore."""
    added = ["scenario", "total", *(f"{cover} recovery" for cover in covers)]
    if covers:
        added.append("net total")
    taken = list(risks)
    for name in added:
        while name in taken:
            name += "_"
        taken.append(name)
    scenario, *totals = taken[len(risks) :]
    return [scenario, *risks, *totals]


def write_scenarios(path: Path, names: Sequence[str], pieces: Iterable[Array], notes: Mapping[str, str]) -> None:
    """One piece at a time, whole or not at all. Each piece has a row for every name but the first, which counts."""
    import pyarrow as pa
    from pyarrow import csv, parquet

    check_export_name(path)
    is_csv = path.suffix.lower() == ".csv"
    fields = [(guarded(name) if is_csv else name, pa.float64() if k else pa.int64()) for k, name in enumerate(names)]
    schema = pa.schema(fields, {"bayes_tail": json.dumps({"format": SCENARIO_FORMAT, **notes})})
    try:
        with atomic_write(path) as temporary, temporary.open("wb") as file:
            if is_csv and not "".join(names).isascii():
                file.write("\ufeff".encode())  # without it, Excel misreads the names
            with csv.CSVWriter(file, schema) if is_csv else parquet.ParquetWriter(file, schema) as writer:
                written = 0
                for columns in pieces:
                    numbers = np.arange(written + 1, written + columns.shape[1] + 1)
                    writer.write_table(pa.table([numbers, *columns], schema=schema))
                    written = int(numbers[-1])
    except (PermissionError, IsADirectoryError, NotADirectoryError, FileExistsError) as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Close it, or choose another place.") from None
