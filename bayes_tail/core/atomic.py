"""Writing a file so that a crash, an interrupt or a full disk leaves the earlier one whole."""

from __future__ import annotations

import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

# On Windows a virus scanner or an indexer holds a new file for a moment, and meanwhile it cannot be moved.
_PAUSES_IN_SECONDS = (0.02, 0.1, 0.4)


def patiently(action: Callable[..., object], *paths: Path) -> None:
    """Call `action(*paths)`, and again for half a second while permission is denied."""
    for pause in _PAUSES_IN_SECONDS:
        try:
            action(*paths)
        except PermissionError:
            time.sleep(pause)
        else:
            return
    action(*paths)


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and rename it to `path` once the block has finished without an error.

    The temporary path keeps the suffix, for writers that choose a format by it. Missing folders are made.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with atomic_write(Path(folder) / "note.txt") as temporary:
    ...         _ = temporary.write_text("whole")
    ...     [file.name for file in Path(folder).iterdir()]
    ['note.txt']
    """
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{target.stem[:40]}.{secrets.token_hex(6)}.part{target.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.is_file():
            shutil.copymode(target, temporary)
        patiently(temporary.replace, target)
    finally:
        patiently(lambda: temporary.unlink(missing_ok=True))


def namesakes(folder: Path, name: str) -> list[Path]:
    """Whatever has this name in the folder, even a broken link. Case is ignored, as it is on Windows and macOS."""
    if not folder.is_dir():
        return []
    first, _, rest = name.partition("/")
    found = [path for path in sorted(folder.iterdir()) if path.name.casefold() == first.casefold()]
    if not rest:
        return found
    return [path for inner in found for path in namesakes(inner, rest)]


def write_new(files: Mapping[Path, bytes]) -> None:
    """Write all of these files or none. Nothing is replaced: a name that is taken raises `FileExistsError`."""
    written = []
    try:
        for path, content in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("xb") as file:
                written.append(path)
                file.write(content)
    except BaseException:
        for path in written:
            path.unlink()
        raise
