"""The list of the files that were written to a folder, which alone gives the right to replace or remove one."""

from __future__ import annotations

import contextlib
import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import TypeAlias

from bayes_tail.core.records import Json
from bayes_tail.study.storage.names import (
    CALIBRATION_FILE,
    CALIBRATION_PAGE,
    INPUTS_FOLDER,
    REPORT_FILES,
    RESULTS_FILE,
    STUDY_FILE,
)

# Each file's SHA-256, by its name in the folder. It is None for a file that is listed but cannot be shown to be ours:
# releases up to 0.2 kept only the names, and could list a file of the user's.
Digests: TypeAlias = dict[str, str | None]


def file_digest(path: Path) -> str | None:
    """None if there is no such file."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def link_on_the_way(folder: Path, name: str) -> Path | None:
    """The first part of the name that leads elsewhere: a symbolic link, or a junction on Windows."""
    place = folder.resolve()
    shown = folder
    for part in PurePath(name).parts:
        place /= part
        shown /= part
        if place.is_symlink() or place.resolve() != place:
            return shown
    return None


def is_inside(name: str) -> bool:
    path = PurePath(name)
    return bool(path.parts) and not path.anchor and ".." not in path.parts


def read_digests(path: Path) -> Digests | None:
    """None if the file is missing or damaged."""
    try:
        listed = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    if isinstance(listed, list):
        listed = dict.fromkeys(map(str, listed))
    if not isinstance(listed, dict):
        return None
    return {name: digest for name, digest in listed.items() if is_inside(name)}


def files_named_in(results: Json) -> list[str]:
    """The posteriors, exports and inputs that belong to the content of a results.json."""
    exports = results.get("total", {}).get("files", [])
    provenance = results["provenance"]
    inputs = [STUDY_FILE, *provenance["inputs"]] if provenance["reproducible"] else []
    names = [*results["posterior_files"].values(), *exports, *(f"{INPUTS_FOLDER}/{name}" for name in inputs)]
    return list(filter(is_inside, names))


@dataclass(frozen=True)
class Manifest:
    """Of one job's files. A run and a calibration have one each, so that they can share a folder."""

    name: str
    main_file: str
    files_with: Callable[[Json], list[str]]  # from the main file's content; it raises if that is something else

    def read(self, folder: Path) -> Digests:
        """Where the list was lost, as when hidden files are not copied, the main file tells which names were used."""
        digests = read_digests(folder / self.name)
        if digests is not None:
            return digests
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            content = json.loads((folder / self.main_file).read_bytes())
            return dict.fromkeys([self.main_file, *self.files_with(content)])
        return {}


def _files_with_results(content: Json) -> list[str]:
    return [*files_named_in(content), *REPORT_FILES]


def _files_with_calibration(content: Json) -> list[str]:
    if not content.keys() >= {"format", "cells"}:
        raise ValueError("not a calibration")
    return [CALIBRATION_PAGE]


OF_A_RUN = Manifest(".bayes-tail-files", RESULTS_FILE, _files_with_results)
OF_A_CALIBRATION = Manifest(".bayes-tail-calibration", CALIBRATION_FILE, _files_with_calibration)
