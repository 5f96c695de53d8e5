"""The text of a study file, with advice for people who have not written TOML before."""

from __future__ import annotations

import re
import tomllib
from pathlib import Path

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.records import Json
from bayes_tail.data.readers.formats.text import read_text_and_notices

_DATA_SUFFIXES = (".csv", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet")
_QUOTED = re.compile(r""""[^"]*"|'[^']*'|#.*""")
# Each pattern is sought in the faulty line, less its comment and whatever is in quotes. The first that fits is used.
_REMEDIES = (
    (r"[\u201c\u201d\u201e\u2018\u2019]", 'Use straight quotes, as in "text". A word processor makes them curly.'),
    (r"[\u00a0\u202f\u200b]", "It holds an invisible character, such as a no-break space. Type it again."),
    (r"[\u2212\u2013]\d", "Type the minus sign again, as a plain hyphen."),
    (r"[\"']", "Close the quotes."),
    (r"^\s*\[+[^]=]*\w \w", 'Put quotes round a name with a space in it, as in [risks."Large claims"].'),
    (r"\d ?%", "Write a percentage as a fraction: -0.40 for -40%."),
    (r"= *(?:True|False|TRUE|FALSE)\b", "Write true and false in small letters."),
    (r"= *[-+]?\.\d", "Put a 0 before the point, as in 0.5."),
    (
        r"= *-?(?:[£$€]\d|[\d.]+(?:[, ]\d| ?(?:k|m|bn)\b))",
        "Write a number in full, with a decimal point and no commas or unit: 400000 or 0.995.",
    ),
    (r"\{[^}]*$", "Keep everything from { to } on one line, with commas between the keys."),
    (r"= *(?:\[ *)?(?!true\b|false\b)[^\W\d]", 'Put text in quotes, as in model = "normal".'),
    (r"^[^=\[]*$", "Write each line as key = value, or start it with # to make it a comment."),
)


def read_source(path: Path) -> tuple[Json, tuple[Notice, ...]]:
    """The content of a study file, not yet checked."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name the study file in it, such as {path / 'study.toml'}.")
    if path.suffix.lower() in _DATA_SUFFIXES:
        raise InputError(f"{path} is a data file, not a study. To get a study for it, use bayes-tail diagnose.")
    text, notices = read_text_and_notices(path)
    try:
        return tomllib.loads(text), tuple(notices)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else text.rstrip().rpartition("\n")[2]
        raise InputError(
            f"{path}: this is not valid TOML: {error}. {_remedy(str(error), line)} The line is: {line.strip()[:200]}"
        ) from None


def _remedy(complaint: str, line: str) -> str:
    if re.search("overwrite|twice|Duplicate", complaint):
        return "It is given twice. Remove one, or give each its own name; a heading that repeats has [[two brackets]]."
    if re.search(r"hex value|Unescaped '\\'", complaint):
        return "Use / in file names, as in C:/data/claims.xlsx."
    bare = _QUOTED.sub("\0", line[:1000])
    remedies = (remedy for pattern, remedy in _REMEDIES if re.search(pattern, bare))
    return next(remedies, "Put text in straight quotes, write numbers as 0.995, and close every bracket.")
