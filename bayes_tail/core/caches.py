"""Where work is cached. A home that cannot be written to costs only time."""

from __future__ import annotations

import atexit
import contextlib
import functools
import os
import shutil
import sys
import tempfile
from pathlib import Path


def cache_folder() -> Path:
    return Path(os.environ.get("BAYES_TAIL_CACHE") or _users_caches() / "bayes-tail")


def _users_caches() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or _home() / ".cache")


def _home() -> Path:
    try:
        return Path.home()
    except RuntimeError:  # a container's user may have none
        return Path(os.devnull)


def redirect_unwritable_caches() -> None:
    """PyTensor and ArviZ fail as they are imported if they cannot make their folders. Give them temporary ones."""
    if not _can_be_written(_users_caches()):
        os.environ.setdefault("BAYES_TAIL_CACHE", str(cache_folder()))  # a checkpoint must not seem to be kept
        os.environ["XDG_CACHE_HOME"] = str(_temporary_folder())
    if not _can_be_written(_pytensor_folder()) and not _has_pytensor_settings():
        flags = [os.environ.get("PYTENSOR_FLAGS"), f"base_compiledir={_temporary_folder().as_posix()}/pytensor"]
        os.environ["PYTENSOR_FLAGS"] = ",".join(filter(None, flags))  # of two settings, the later holds


def _has_pytensor_settings() -> bool:
    """Whether the user has chosen its folder in a file."""
    for name in os.environ.get("PYTENSORRC", str(_home() / ".pytensorrc")).split(os.pathsep):
        with contextlib.suppress(OSError):
            if b"compiledir" in Path(name).expanduser().read_bytes():
                return True
    return False


def _pytensor_folder() -> Path:
    flags = dict(flag.strip().partition("=")[::2] for flag in os.environ.get("PYTENSOR_FLAGS", "").split(","))
    if "base_compiledir" in flags:
        return Path(flags["base_compiledir"].strip("'\"")).expanduser()
    if sys.platform == "win32" and "LOCALAPPDATA" in os.environ:
        return Path(os.environ["LOCALAPPDATA"]) / "PyTensor"
    return _home() / ".pytensor"


def _can_be_written(folder: Path) -> bool:
    """Or made. Nothing is made here."""
    folder = folder.absolute()
    nearest = next((path for path in (folder, *folder.parents) if os.path.lexists(path)), folder)
    return os.access(nearest, os.W_OK | os.X_OK) and nearest.is_dir()


@functools.cache
def _temporary_folder() -> Path:
    """New for each process, since a folder of a known name could hold another user's compiled code."""
    folder = tempfile.mkdtemp(prefix="bayes-tail-cache-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
