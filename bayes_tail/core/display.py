"""How a result shows itself, at a prompt and in a notebook."""

from __future__ import annotations

import html
import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Protocol, TypeAlias
from urllib.parse import quote

from bayes_tail.core.errors import Notice
from bayes_tail.core.formatting import digits_to_resolve

if TYPE_CHECKING:
    import pandas as pd

Showable: TypeAlias = "str | Notice | pd.DataFrame"

_MOST_ROWS = 250
_MOST_DIGITS = 9
# MathJax 2 and 3 would otherwise set whatever lies between two dollar signs as a formula.
_NOT_MATHEMATICS = "tex2jax_ignore mathjax_ignore"


class Picture(Protocol):
    @property
    def svg(self) -> str: ...

    @property
    def caption(self) -> str: ...


class Shown:
    """Gives a class its text and its HTML from one list of parts. A dataclass must also say ``repr=False``."""

    def _shown(self) -> Iterable[Showable]:
        """Sentences, DataFrames and notices, in order. Empty ones are left out, and none is read as markup."""
        raise NotImplementedError

    def _pictures(self) -> Iterable[Picture]:
        """Plots to follow in a notebook."""
        return ()

    def __repr__(self) -> str:
        return "\n".join(
            part if isinstance(part, str) else part.to_string(max_rows=_MOST_ROWS) for part in _prepared(self._shown())
        )

    def _repr_html_(self) -> str:
        parts = [
            _paragraph(part) if isinstance(part, str) else part.to_html(max_rows=_MOST_ROWS, border=0)
            for part in _prepared(self._shown())
        ]
        for plot in self._pictures():
            address = f"data:image/svg+xml,{quote(plot.svg)}"
            parts += [f'<img src="{address}" alt="{html.escape(plot.caption)}">', _paragraph(plot.caption)]
        return f'<div class="{_NOT_MATHEMATICS}">{"".join(parts)}</div>'


def _paragraph(text: str) -> str:
    return f"<p>{html.escape(text)}</p>"


def _prepared(parts: Iterable[Showable]) -> Iterator[str | pd.DataFrame]:
    for part in parts:
        if isinstance(part, Notice):
            yield f"Warning: {part.message}"
        elif len(part):
            yield part if isinstance(part, str) else part.dropna(axis="columns", how="all").apply(_column)


def _column(values: pd.Series) -> pd.Series:
    """Figures that lie close together, far from zero, get the digits that tell them apart."""
    figures = [value for value in values if isinstance(value, float) and math.isfinite(value)] or [0.0]
    digits = digits_to_resolve(max(map(abs, figures)), max(figures) - min(figures))
    return values.astype(object).map(lambda value: _cell(value, min(digits, _MOST_DIGITS)))


def _cell(value: object, digits: int) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if not isinstance(value, float):
        return str(value)
    is_plain = abs(value) < 1e15 and (value.is_integer() or abs(value) >= 10 ** (digits - 1) - 0.05)
    return f"{value + 0.0:,.0f}" if is_plain else f"{value:#,.{digits}g}"
