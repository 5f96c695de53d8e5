"""Reading a run back from its folder."""

from __future__ import annotations

import json
from pathlib import Path

from bayes_tail.core.errors import InputError
from bayes_tail.study.results.stored import Results
from bayes_tail.study.results.study import RESULTS_FORMAT
from bayes_tail.study.storage.names import RESULTS_FILE
from bayes_tail.study.storage.writing import finish_interrupted


def load(folder: str | Path) -> Results:
    """Read the results that `run` stored in a folder. No code is run, and nothing is refitted."""
    folder = Path(folder)
    folder = folder.parent if folder.name == RESULTS_FILE else folder
    finish_interrupted(folder)
    path = folder / RESULTS_FILE
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Name the folder that was given to run as --out.") from None
    except ValueError as error:
        raise InputError(f"{path} is damaged ({error}). Restore it, or run the study again.") from None
    if not isinstance(content, dict) or "risks" not in content or "format" not in content:
        raise InputError(f"{path} does not hold the results of a study. Name the folder that run wrote.")
    if content["format"] != RESULTS_FORMAT:
        raise InputError(f"{path} has format {content['format']}, from a later release. Upgrade bayes-tail.")
    return Results(content, folder=folder)
