"""The names of the files in an output folder."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection

RESULTS_FILE = "results.json"
REPORT_FILES = ("report.html", "report.xlsx", "report.pdf")
INPUTS_FOLDER = "inputs"
STUDY_FILE = "study.toml"
CALIBRATION_FILE = "calibration.json"
CALIBRATION_PAGE = "calibration.html"

_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)", re.IGNORECASE)


def file_stem(name: str, taken: Collection[str] = ()) -> str:
    """A file name that stays in its folder and differs from those taken, also where case is ignored."""
    stem = re.sub(r"[^\w\- ]", "_", unicodedata.normalize("NFC", name)).strip()[:50] or "_"
    if _WINDOWS_DEVICES.fullmatch(stem):
        stem += "_"
    folded = {other.casefold() for other in taken}
    candidates = (stem if number == 1 else f"{stem}-{number}" for number in range(1, len(taken) + 2))
    return next(candidate for candidate in candidates if candidate.casefold() not in folded)
