"""The two ways in which the library speaks up: an error that stops the work, and a notice that travels with it."""

from __future__ import annotations

import difflib
import itertools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path


class InputError(ValueError):
    """The input cannot be used. The message names the place, the cause and the remedy."""

    def _render_traceback_(self) -> list[str]:
        """A notebook shows the user's own lines and the message, and not a page of this library's insides."""
        import traceback

        frames = itertools.takewhile(
            lambda frame: Path(__file__).parents[1] not in Path(frame.filename).parents,
            traceback.extract_tb(self.__traceback__)[1:],  # the first is IPython's
        )
        return [*(f"line {frame.lineno}: {frame.line}" for frame in frames), f"InputError: {self}"]


@dataclass(frozen=True)
class Notice:
    """A warning kept as data: a stable code and a plain sentence."""

    code: str
    message: str

    def to_dict(self) -> dict[str, str]:
        return {"code": self.code, "message": self.message}


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put a place, such as a file or a key, in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(place) else f"{place}: {error}") from None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or lists them all when none is near."""
    options = list(choices)
    by_lower_case = {option.lower(): option for option in options}
    nearest = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    return f"The choices are: {', '.join(options)}." if options else "None is available here."


def check_level(level: float) -> float:
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, but is {level:g}. For a 1-in-200, give 0.995.")
    return float(level)
