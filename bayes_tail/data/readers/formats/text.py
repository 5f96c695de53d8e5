"""Opening files, and decoding text whatever it was saved as."""

from __future__ import annotations

import codecs
import os
import re
from pathlib import Path

from bayes_tail.core.errors import InputError, Notice, located, suggestion
from bayes_tail.data.readers import limits

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
LATIN_PAGES = ["cp1252", "cp1250", "cp1254", "cp1257"]
OTHER_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950"]
SAMPLE_BYTES = 100_000


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Windows code page, with every line ending in a line feed.

    Parameters
    ----------
    path
        The file.
    encoding
        Such as "cp1250", where the guess at a code page is wrong. A byte-order mark in the file overrules it.

    Examples
    --------
    >>> from bayes_tail.data.datasets import dataset_path
    >>> read_text(dataset_path("tornado_deaths")).splitlines()[0]
    'year,deaths'
    """
    return read_text_and_notices(path, encoding)[0]


def read_text_and_notices(path: str | os.PathLike[str], encoding: str | None = None) -> tuple[str, tuple[Notice, ...]]:
    """As `read_text`, with a notice if the code page had to be guessed."""
    with located(str(path)):
        text, guessed = decode(read_bytes(Path(path)), encoding)
    message = (
        f"{Path(path).name}: it is not UTF-8, and was read as {guessed}. If names are misspelled, save it as UTF-8."
    )
    return text, (Notice("encoding-guessed", message),) if guessed else ()


def read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError("this is a folder. Name a file in it.")
        limits.check_bytes(path.stat().st_size, limits.MAX_FILE_BYTES, "takes up")
        with path.open("rb") as file:
            content = file.read(limits.MAX_FILE_BYTES + 1)  # a pipe has no size to check beforehand
    except FileNotFoundError:
        raise InputError(f"there is no such file. {_where_to_look(path)}") from None
    except OSError as error:
        raise InputError(
            f"it cannot be opened ({error.strerror}). Check the path and your rights, and close it in other programs."
        ) from None
    limits.check_bytes(len(content), limits.MAX_FILE_BYTES, "takes up more than")
    return content


def decode(content: bytes, encoding: str | None = None) -> tuple[str, str | None]:
    """The text, and the name of the code page if that had to be guessed."""
    known = next((name for mark, name in MARKS if content.startswith(mark)), None) or encoding or _wide(content)
    guessed = None
    try:
        text = content.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"the encoding '{known}' is not known. Give one such as utf-8, utf-16 or cp1252.") from None
    except UnicodeDecodeError as error:
        if known or _mostly_utf8(content):
            line = content[: error.start].decode(known or "utf-8", "replace").count("\n") + 1
            raise InputError(
                f"line {line} holds a character that is not {known or 'utf-8'}. Type it again, "
                'save the file as UTF-8, or name the right code page, such as encoding = "cp1252".'
            ) from None
        guessed = _code_page(content)
        text = content.decode(guessed, "replace")
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("it is not a text file: it holds NUL bytes. Save it again as UTF-8 text.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, guessed


def _where_to_look(path: Path) -> str:
    try:
        nearest = suggestion(path.name, sorted(entry.name for entry in path.parent.iterdir()))
    except OSError:
        nearest = ""
    return nearest if nearest.startswith("Did you") else f"Check its name, and that it is in {path.parent.absolute()}."


def _wide(content: bytes) -> str | None:
    """UTF-16 without a mark, in which every other byte of a digit or a Latin letter is zero."""
    even, odd = content[0:2000:2], content[1:2000:2]
    if odd.count(0) > len(odd) / 2 > 10 * even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > 10 * odd.count(0):
        return "utf-16-be"
    return None


def _unusual_lines(content: bytes) -> bytes:
    first = re.search(rb"[\x80-\xff]", content)
    start = max(0, first.start() - 200) if first else 0
    lines = content[start : start + SAMPLE_BYTES].splitlines()
    return b"\n".join(line for line in lines[: 2000 if len(lines) < 2000 else -1] if not line.isascii())


def _mostly_utf8(content: bytes) -> bool:
    sample = _unusual_lines(content).decode("utf-8", "replace")
    broken = sample.count("\ufffd")
    return sum(not character.isascii() for character in sample) - broken >= max(broken, 1)


def _code_page(content: bytes) -> str:
    sample = _unusual_lines(content)
    # Western text has accents and currency signs one or two at a time, too few for a statistical guess to beat this.
    if not re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f][\x40-\xff]){3}", sample):
        return "cp1252" if "\ufffd" not in sample.decode("cp1252", "replace") else "cp1250"
    from charset_normalizer import from_bytes

    # Accented letters stand beside plain ones. Whole words without a plain letter are in another script.
    touches_latin = re.search(rb"[A-Za-z][\x80-\xff]|[\x80-\xff][A-Za-z]", sample)
    pages = OTHER_PAGES + LATIN_PAGES if touches_latin else OTHER_PAGES
    best = from_bytes(sample, cp_isolation=pages).best()
    return "cp1252" if best is None else best.encoding
