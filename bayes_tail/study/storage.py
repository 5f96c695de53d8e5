"""Writing a run to its folder so that a crash never damages an earlier one, and reading it back.

Every file is first written to a staging folder. One rename then marks the set as complete, and only after that do the
files move into place. If the move is cut short, the next reader or writer finishes it.
"""

from __future__ import annotations

import functools
import json
import os
import re
import shutil
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from bayes_tail.core.errors import InputError
from bayes_tail.study.results.stored import Results, Writer, typed
from bayes_tail.study.results.study import RESULTS_FORMAT

RESULTS_FILE = "results.json"
_STAGING = ".bayes-tail-staging"
_COMPLETE = ".bayes-tail-complete"
_LOCK = ".bayes-tail-lock"
_MANIFEST = ".bayes-tail-files"
_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)", re.IGNORECASE)


def file_stem(name: str, taken: Collection[str] = ()) -> str:
    """A file name that stays in its folder and differs from those taken, also where case is ignored."""
    stem = re.sub(r"[^\w\- ]", "_", unicodedata.normalize("NFC", name)).strip()[:50] or "_"
    if _WINDOWS_DEVICES.fullmatch(stem):
        stem += "_"
    folded = {other.casefold() for other in taken}
    candidates = (stem if number == 1 else f"{stem}-{number}" for number in range(1, len(taken) + 2))
    return next(candidate for candidate in candidates if candidate.casefold() not in folded)


def prepare_folder(folder: Path) -> None:
    """Find out before a long run that its results can be written."""
    with _writing(folder):
        pass


def store(folder: Path, files: Mapping[str, Writer]) -> None:
    """Replace the files of an earlier run with these. Other files in the folder are left alone."""
    with _writing(folder):
        staging = folder / _STAGING
        try:
            for name, write in files.items():
                if not (staging / name).resolve().is_relative_to(staging.resolve()):
                    raise InputError(f"the file name '{name}' leads out of the output folder. Use a plain name.")
                (staging / name).parent.mkdir(parents=True, exist_ok=True)
                write(staging / name)
            (staging / _MANIFEST).write_text(json.dumps(list(files)), encoding="utf-8")
            for name in (*files, _MANIFEST):
                with (staging / name).open("rb+") as written:
                    os.fsync(written.fileno())
            staging.rename(folder / _COMPLETE)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        _move_into_place(folder)


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    from filelock import FileLock

    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / _LOCK):
            _move_into_place(folder)
            shutil.rmtree(folder / _STAGING, ignore_errors=True)
            yield
    except OSError as error:
        raise InputError(
            f"cannot write to {folder}: {error.strerror or error}. Earlier results there are unharmed. "
            "Free some space, close any program that holds its files, or choose another folder."
        ) from None


def _move_into_place(folder: Path) -> None:
    complete = folder / _COMPLETE
    if (complete / _MANIFEST).exists():
        names = _listed(complete)
        for name in sorted(names, key=lambda name: name == RESULTS_FILE):
            if (complete / name).exists():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (complete / name).replace(folder / name)
        for name in set(_listed(folder)) - set(names):
            if not any(
                name.casefold() == kept.casefold() and (folder / name).samefile(folder / kept) for kept in names
            ):
                (folder / name).unlink()
        (complete / _MANIFEST).replace(folder / _MANIFEST)
    shutil.rmtree(complete, ignore_errors=True)


def _listed(folder: Path) -> list[str]:
    """The files of the run in this folder that are still there, or about to be."""
    try:
        names = json.loads((folder / _MANIFEST).read_text(encoding="utf-8"))
    except (FileNotFoundError, ValueError):
        return []
    inside = [name for name in names if (folder / name).resolve().is_relative_to(folder.resolve())]
    return inside if folder.name == _COMPLETE else [name for name in inside if (folder / name).exists()]


def load(folder: str | Path) -> Results:
    """Read the results that `run` stored in a folder. No code is run, and nothing is refitted."""
    folder = Path(folder)
    folder = folder.parent if folder.name == RESULTS_FILE else folder
    if (folder / _COMPLETE).exists():
        prepare_folder(folder)
    path = folder / RESULTS_FILE
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Name the folder that was given to run as --out.") from None
    except ValueError as error:
        raise InputError(f"{path} is damaged ({error}). Restore it, or run the study again.") from None
    if not isinstance(content, dict) or "risks" not in content or "format" not in content:
        raise InputError(f"{path} does not hold the results of a study. Name the folder that run wrote.")
    if content["format"] != RESULTS_FORMAT:
        raise InputError(f"{path} has format {content['format']}, from a later release. Upgrade bayes-tail.")
    return Results(content, folder=folder)


def copies_of(results: Results) -> dict[str, Writer]:
    """Writers that copy the files of results that were loaded from a folder."""
    folder = results.folder
    if folder is None:
        return {}
    stored_inputs = (f"inputs/{path.name}" for path in folder.glob("inputs/*") if path.is_file())
    named = {*_listed(folder), *typed(results).posterior_files.values(), *stored_inputs}
    names = [name for name in named if (folder / name).is_file()]
    return {name: functools.partial(shutil.copyfile, folder / name) for name in sorted(names)}
