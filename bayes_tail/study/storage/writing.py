"""Replacing the files of a folder as one set, so that no crash, full disk or open file leaves a mixture.

Every file is first written to a staging folder. One rename then marks the set as complete. All the old files move out
before the first new one moves in. If a move is refused, those before it are undone; if the process dies, the next
reader or writer finishes them.
"""

from __future__ import annotations

import contextlib
import hashlib
import itertools
import json
import logging
import os
import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from bayes_tail.core.atomic import patiently
from bayes_tail.core.errors import InputError
from bayes_tail.study.results.stored import Writer
from bayes_tail.study.storage.manifest import (
    OF_A_CALIBRATION,
    OF_A_RUN,
    Digests,
    Manifest,
    file_digest,
    is_inside,
    link_on_the_way,
    read_digests,
)
from bayes_tail.study.storage.ownership import is_respelled, plan_exchange

_STAGING = ".bayes-tail-staging"
_COMPLETE = ".bayes-tail-complete"
_LOCK = ".bayes-tail-lock"
_LEAVING = ".leaving"  # in the complete set: the old files that it replaces
_OUTGOING = ".outgoing"  # in the complete set: where they wait to be deleted with it
_SET_ASIDE = "replaced-files"
_SECONDS_OF_SILENT_WAIT = 0.5

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Verbatim:
    """A writer whose bytes are known before any work is done."""

    content: bytes

    def __call__(self, path: Path) -> None:
        path.write_bytes(self.content)


class _Move(NamedTuple):
    origin: Path
    destination: Path


def check_folder(
    folder: Path,
    names: Iterable[str],
    known: Mapping[str, Verbatim] | None = None,
    *,
    sources: Collection[Path] = (),
    manifest: Manifest = OF_A_RUN,
    partial: bool = False,
) -> None:
    """Find out before a long run that `store` could write files of these `names`, and those already `known`."""
    new: Digests = dict.fromkeys(names)
    new |= {name: hashlib.sha256(writer.content).hexdigest() for name, writer in (known or {}).items()}
    with _held(folder):
        plan_exchange(folder, manifest.read(folder), new, sources, partial=partial)


def store(
    folder: Path,
    files: Mapping[str, Writer],
    *,
    sources: Collection[Path] = (),
    manifest: Manifest = OF_A_RUN,
    partial: bool = False,
) -> None:
    """Replace the files that were last written here with these: all of them, or none. See `plan_exchange`."""
    staging, complete = folder / _STAGING, folder / _COMPLETE
    with _held(folder):
        try:
            new = _staged(staging, files)
            exchange = plan_exchange(folder, manifest.read(folder), new, sources, partial=partial)
            for name in new.keys() - set(exchange.arriving):
                patiently((staging / name).unlink)
            lists = {_LEAVING: exchange.leaving, manifest.name: exchange.listed_afterwards}
            _staged(staging, {name: Verbatim(json.dumps(each, indent=1).encode()) for name, each in lists.items()})
            patiently(staging.rename, complete)
            _move_into_place(folder, manifest, may_give_up=True)
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def finish_interrupted(folder: Path) -> None:
    """A folder with nothing to finish is not written to, so it may be read-only."""
    if _interrupted(folder):
        with _held(folder):
            pass


def _interrupted(folder: Path) -> list[Manifest]:
    return [each for each in (OF_A_RUN, OF_A_CALIBRATION) if os.path.lexists(folder / _COMPLETE / each.name)]


def _staged(staging: Path, files: Mapping[str, Writer]) -> Digests:
    for name, write in files.items():
        if not is_inside(name):
            raise InputError(f"the file name '{name}' leads out of the output folder. Use a plain name.")
        (staging / name).parent.mkdir(parents=True, exist_ok=True)
        write(staging / name)
        patiently(_flush, staging / name)
    return {name: file_digest(staging / name) for name in files}


def _flush(path: Path) -> None:
    with path.open("rb+") as written:
        os.fsync(written.fileno())


@contextlib.contextmanager
def _held(folder: Path) -> Iterator[None]:
    """The folder, for this process alone, with nothing left over from an earlier one."""
    from filelock import FileLock, Timeout

    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / _LOCK)
        try:
            held = lock.acquire(timeout=_SECONDS_OF_SILENT_WAIT)
        except Timeout:
            _log.warning("Waiting for another process, which holds %s. Press Ctrl-C to give up.", folder / _LOCK)
            held = lock.acquire()
        with held:
            for manifest in _interrupted(folder):
                _move_into_place(folder, manifest, may_give_up=False)
            for left_over in (folder / _COMPLETE, folder / _STAGING):
                if os.path.lexists(left_over):
                    patiently(shutil.rmtree, left_over)
            yield
    except OSError as error:
        raise InputError(_failure(folder, error)) from None


def _failure(folder: Path, error: OSError) -> str:
    named = [Path(os.fsdecode(name)) for name in (error.filename, error.filename2) if isinstance(name, str | Path)]
    visible = [path for path in named if not {_STAGING, _COMPLETE} & set(path.parts)]
    cause = f"cannot write to {visible[0] if visible else folder}: {error.strerror or error}."
    if isinstance(error, PermissionError):
        remedy = "Close any program that has it open, and check that you may write there"
    else:
        remedy = "Check that it is a folder with free space"
    if _interrupted(folder):
        return (
            f"{cause} The files in {folder} are only partly replaced, so do not use them yet. {remedy}; the next "
            "command that opens the folder then finishes the replacement."
        )
    return f"{cause} Nothing has been replaced. {remedy}, or choose another folder."


def _move_into_place(folder: Path, manifest: Manifest, *, may_give_up: bool) -> None:
    """Only a set of which nothing has moved yet may be given up."""
    complete = folder / _COMPLETE
    aside = next(path for path in _places_aside(folder) if not os.path.lexists(path))
    done: list[_Move] = []
    try:
        for move in _moves(folder, manifest, aside):
            move.destination.parent.mkdir(parents=True, exist_ok=True)
            patiently(move.origin.replace, move.destination)
            done.append(move)
    except OSError:
        with contextlib.suppress(OSError):  # the set then stays marked as complete, to be finished later
            for move in reversed(done):
                patiently(move.destination.replace, move.origin)
            if may_give_up:
                patiently((complete / manifest.name).unlink)
                shutil.rmtree(complete, ignore_errors=True)
            for emptied, _, _ in os.walk(aside, topdown=False):
                Path(emptied).rmdir()
        raise
    shutil.rmtree(complete, ignore_errors=True)
    if aside.exists():
        _log.warning(
            "The earlier files could not be shown to be as bayes-tail wrote them, so they were moved to %s. "
            "Delete that folder if you do not need them.",
            aside,
        )


def _places_aside(folder: Path) -> Iterator[Path]:
    yield folder / _SET_ASIDE
    for number in itertools.count(2):
        yield folder / f"{_SET_ASIDE}-{number}"


def _moves(folder: Path, manifest: Manifest, aside: Path) -> list[_Move]:
    """Those still to be made. Time may have passed since a crash, so each old file is checked once more."""
    complete = folder / _COMPLETE
    new = read_digests(complete / manifest.name) or {}
    leaving = read_digests(complete / _LEAVING) or {}
    arriving = [name for name in new if (complete / name).exists()]
    arriving.sort(key=lambda name: name == manifest.main_file)  # last, so that where it is, all the rest are
    moves = []
    displaced = [name for name in reversed(arriving) if not is_respelled(folder, name, leaving.keys() - new.keys())]
    for name in [*displaced, *(name for name in leaving if name not in new)]:
        if os.path.lexists(folder / name):
            is_ours = link_on_the_way(folder, name) is None and _has_digest(folder / name, leaving.get(name))
            moves.append(_Move(folder / name, (complete / _OUTGOING if is_ours else aside) / name))
    return moves + [_Move(complete / name, folder / name) for name in (*arriving, manifest.name)]


def _has_digest(path: Path, digest: str | None) -> bool:
    return digest is not None and file_digest(path) == digest
