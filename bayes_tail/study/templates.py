"""The model library: runnable study files that `init` copies, with their data."""

from __future__ import annotations

import re
from pathlib import Path

from bayes_tail.core.atomic import namesakes, write_new
from bayes_tail.core.errors import InputError, suggestion

_PACKAGE = Path(__file__).parents[1]
_FILE_KEY = re.compile(r'(\bfile\s*=\s*")([^"]+)(")')


def library() -> Path:
    installed = _PACKAGE / "model_library"
    return installed if installed.is_dir() else _PACKAGE.parent / "models"


def templates() -> dict[str, str]:
    """The name of each template, and the first line of its description.

    Examples
    --------
    >>> "equity" in templates()
    True
    """
    paths = sorted(library().glob("*.toml"))
    return {path.stem: path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ") for path in paths}


def init(template: str, folder: str | Path) -> Path:
    """Write a study from the model library into `folder`, with its data, and return the study file's path.

    No file of the user's is overwritten.
    """
    if template not in templates():
        raise InputError(f"unknown template '{template}'. {suggestion(template, templates())}")
    folder, text = Path(folder), (library() / f"{template}.toml").read_text(encoding="utf-8")
    files = {"study.toml": _FILE_KEY.sub(lambda key: f"{key[1]}{Path(key[2]).name}{key[3]}", text).encode()}
    for line in (line for line in text.splitlines() if not line.lstrip().startswith("#")):
        for _, name, _ in _FILE_KEY.findall(line):
            bundled = _PACKAGE / "data" / "bundled" / Path(name).name
            if bundled.exists():
                files["SOURCES.md"] = bundled.with_name("SOURCES.md").read_bytes()
            files[Path(name).name] = (bundled if bundled.exists() else library() / name).read_bytes()
    try:
        for name, content in files.items():
            differing = [path for path in namesakes(folder, name) if not path.is_file() or path.read_bytes() != content]
            if differing:
                raise InputError(f"{differing[0]} exists already, and differs. Choose another folder, or move it.")
        write_new({folder / name: content for name, content in files.items() if not (folder / name).exists()})
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}. Choose another folder.") from None
    return folder / "study.toml"
