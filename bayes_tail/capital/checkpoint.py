"""The running sums of a long calibration, kept on disk until it finishes."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import time
from pathlib import Path
from typing import Any, Self

import numpy as np

from bayes_tail.capital.measures import Sums
from bayes_tail.data.atomic import atomic_write
from bayes_tail.errors import InputError
from bayes_tail.version import __version__

CHECKPOINT_FORMAT = 1
_SECONDS_BETWEEN_SAVES = 1.0


def cache_folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
    return Path(os.environ.get("BAYES_TAIL_CACHE") or Path(home) / "bayes-tail")


class Checkpoint:
    """`identity` is everything that the sums depend on. A user's own function cannot be part of it, so such work is
    not `trusted` to the cache, and resumes only from a file that the user names."""

    def __init__(self, identity: Any, path: Path | None, *, trusted: bool) -> None:
        self.key = hashlib.blake2b(repr((__version__, identity)).encode(), digest_size=16).hexdigest()
        self.named = path is not None
        self.path = path or (cache_folder() / f"calibration-{self.key}.json" if trusted else None)
        self._state: tuple[int, dict[int, Sums]] = (0, {})
        self._saved_at = time.monotonic()
        if self.path is not None and self.path.exists():
            self._restore(self.path)

    @property
    def done(self) -> int:
        return self._state[0]

    @property
    def sums(self) -> dict[int, Sums]:
        return self._state[1]

    def _restore(self, path: Path) -> None:
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            stored = json.loads(path.read_text(encoding="utf-8"))
            if (stored["format"], stored["key"]) == (CHECKPOINT_FORMAT, self.key):
                cells = {
                    int(cell): {code: {name: np.array(x) for name, x in each.items()} for code, each in sums.items()}
                    for cell, sums in stored["sums"].items()
                }
                self._state = (stored["done"], cells)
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
        content = {"format": CHECKPOINT_FORMAT, "key": self.key, "done": self.done, "sums": self.sums}
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with atomic_write(self.path) as temporary:
                temporary.write_text(json.dumps(content, default=np.ndarray.tolist), encoding="utf-8")
        except (OSError, InputError):
            if self.named:
                raise
            self.path = None  # with no cache to write to, the study still runs, but cannot resume

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        if failure is not None and self.done:
            self._save()
        elif failure is None and self.path is not None:
            self.path.unlink(missing_ok=True)
