"""Which of a risk's figures are valid but say little."""

from __future__ import annotations

from bayes_tail.core.records import Real, Record


class Usefulness(Record):
    """A figure says little if it is worse than `value`, which is to say that its capital is above `capital`."""

    value: Real
    capital: Real
    says_little: list[str]  # the codes of such statements; an interval is judged by its severe end
