"""How large an input may be. Each limit is checked before the memory that it protects is taken."""

from __future__ import annotations

from bayes_tail.core.errors import InputError

MEGABYTE = 1_000_000
MAX_FILE_BYTES = 100 * MEGABYTE
MAX_UNPACKED_BYTES = 300 * MEGABYTE
MAX_ROWS = 2_000_000
MAX_COLUMNS = 16_384
MAX_CELLS = 10_000_000
MAX_WORKBOOK_MEMORY = 1_000 * MEGABYTE
MAX_WORKBOOK_SECONDS = 300

REMEDY = "Save only the rows and columns that you need in a new file."


def check_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"it has {count:,} {what}, and the limit is {limit:,}. {REMEDY}")


def check_bytes(size: int, limit: int, verb: str) -> None:
    if size > limit:
        raise InputError(f"it {verb} {size / MEGABYTE:,.1f} MB, and the limit is {limit // MEGABYTE:,} MB. {REMEDY}")
