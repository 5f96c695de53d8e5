"""The running sums of a long calibration, kept on disk until it finishes."""

from __future__ import annotations

import contextlib
import hashlib
import json
import logging
import os
import time
from pathlib import Path
from typing import Self

import numpy as np

from bayes_tail.capital.procedures.measures import Sums
from bayes_tail.core.atomic import atomic_write, patiently
from bayes_tail.core.caches import cache_folder
from bayes_tail.core.errors import InputError
from bayes_tail.core.records import Json
from bayes_tail.core.release import release

CHECKPOINT_FORMAT = 2  # format 1 did not name its release
_SECONDS_BETWEEN_SAVES = 1.0

# These messages are about one sitting, not about the figures, so they are no part of the results.
_log = logging.getLogger(__name__)


def _read(path: Path) -> Json:
    """Empty unless the file is a checkpoint, of whatever release."""
    with contextlib.suppress(OSError, ValueError):
        stored = json.loads(path.read_text(encoding="utf-8"))
        if isinstance(stored, dict) and {"format", "key", "done", "sums"} <= stored.keys():
            return stored
    return {}


def _of_another_release(path: Path, stored: Json) -> str:
    """What to tell the user, if it is."""
    if not stored or stored.get("release") == release():
        return ""
    return (
        f"{path} holds a calibration that was interrupted under another release of bayes-tail "
        f"({stored.get('release', '0.1.0')}; this is {release()}). The methods may differ, so its sums cannot be "
        "carried on here. The file is unchanged, and that release can still finish it."
    )


class Checkpoint:
    """`identity` is everything that the sums depend on. A user's own function cannot be part of it, so such work is
    not `trusted` to the cache, and resumes only from a file that the user names."""

    def __init__(self, identity: object, path: Path | None, *, trusted: bool) -> None:
        self.key = hashlib.blake2b(repr((release(), identity)).encode(), digest_size=16).hexdigest()
        self.named = path is not None
        self.path = path or (cache_folder() / f"calibration-{self.key}.json" if trusted else None)
        self._state: tuple[int, dict[int, Sums]] = (0, {})
        self._saved_at = time.monotonic()
        self._is_saved = True  # false while the file cannot be written
        if self.path is not None and os.path.lexists(self.path):
            self._restore(self.path)
        elif self.path is not None and not self.named:
            for other in sorted(self.path.parent.glob("calibration-*.json")):
                if message := _of_another_release(other, _read(other)):
                    _log.warning("%s Delete it if it is not needed. This study starts from the beginning.", message)

    @property
    def done(self) -> int:
        return self._state[0]

    @property
    def sums(self) -> dict[int, Sums]:
        return self._state[1]

    def _restore(self, path: Path) -> None:
        if self.named:
            try:
                patiently(Path.read_bytes, path)
            except OSError as error:
                raise InputError(
                    f"cannot read the checkpoint {path}: {error.strerror}. Close any program that has it open, or name "
                    "another file."
                ) from None
        stored = _read(path)
        if self.named and (message := _of_another_release(path, stored)):
            raise InputError(f"{message} To start afresh, name another file.")
        with contextlib.suppress(ValueError, TypeError, AttributeError):
            if (stored.get("format"), stored.get("key")) == (CHECKPOINT_FORMAT, self.key):
                cells = {
                    int(cell): {code: {name: np.array(x) for name, x in each.items()} for code, each in sums.items()}
                    for cell, sums in stored["sums"].items()
                }
                self._state = (int(stored["done"]), cells)
                _log.warning("Carrying on from the interrupted calibration in %s.", path)
                return
        if self.named:
            raise InputError(f"{path} is not a checkpoint of this calibration. Name another file, or delete this one.")

    def record(self, cell: int, sums: Sums) -> None:
        # One assignment, so that an interruption cannot part the count from the sums.
        self._state = (self.done + 1, self.sums | {cell: sums})
        if time.monotonic() - self._saved_at > _SECONDS_BETWEEN_SAVES:
            self._save()

    def _save(self) -> None:
        self._saved_at = time.monotonic()
        if self.path is None:
            return
        content = {"format": CHECKPOINT_FORMAT, "release": release(), "key": self.key}
        content |= {"done": self.done, "sums": self.sums}
        try:
            with atomic_write(self.path) as temporary:
                temporary.write_text(json.dumps(content, default=np.ndarray.tolist), encoding="utf-8")
        except OSError as error:
            if self._is_saved:
                _log.warning(
                    "Cannot write the checkpoint %s: %s. The calibration goes on, but until that file can be written "
                    "an interruption would lose work.",
                    self.path,
                    error.strerror,
                )
            self._is_saved = False
        else:
            self._is_saved = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        if failure is not None and self.done:
            self._save()
            if self.path is not None and self._is_saved:
                _log.warning("The work so far is kept in %s. Repeat the same calibration to carry on.", self.path)
        elif failure is None and self.path is not None and _read(self.path).get("key") == self.key:
            try:
                patiently(self.path.unlink)
            except OSError as error:
                _log.warning("Cannot remove the finished checkpoint %s: %s.", self.path, error.strerror)
