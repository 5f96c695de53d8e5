"""A report as its reader meets it: lines of text, and the figures in them."""

import re
from dataclasses import dataclass

from bayes_tail.report.document import Heading, Headline, Notes, Plot, Table, Text

# Not the digits of a name such as A10, of a date or of a version.
FIGURE = re.compile(r"(?<![\w.])(?<!\d-)(?:(?<!\w)-)?[$£€]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?%?(?![\d]|[.-]\d)")


@dataclass(frozen=True)
class Figure:
    text: str

    @property
    def value(self):
        number = float(re.sub(r"[$£€,%]", "", self.text))
        return number / 100 if self.text.endswith("%") else number

    @property
    def rounding(self):
        """Half a unit of the last place shown. Zeros at the end of a whole number may stand for rounded digits."""
        digits, _, exponent = re.sub(r"[$£€,%]|^-", "", self.text).partition("e")
        whole, _, decimals = digits.partition(".")
        place = -len(decimals) if decimals else len(whole) - max(len(whole.rstrip("0")), min(len(whole), 2))
        return 0.5000001 * 10.0 ** (place + int(exponent or 0) - 2 * self.text.endswith("%"))

    def shows(self, value):
        return abs(self.value - value) <= self.rounding


def figures_in(text):
    return [Figure(found) for found in FIGURE.findall(text)]


def texts_of(block, *, caption=True):
    """Every cell and paragraph, in reading order."""
    if isinstance(block, Table):
        return [*block.columns, *(cell for row in block.rows for cell in row), block.caption if caption else ""]
    if isinstance(block, Headline):
        return [block.label, block.figure, block.claim, block.footnote]
    if isinstance(block, Notes):
        return list(block.items)
    if isinstance(block, Plot):
        return [block.caption]
    assert isinstance(block, Heading | Text)
    return [block.text]


def lines_of(block):
    """Pairs of a heading, which for a table is its columns, and a row or a paragraph."""
    if isinstance(block, Table):
        columns = " | ".join(block.columns)
        return [("", columns), *((columns, " | ".join(row)) for row in block.rows), ("", block.caption)]
    if isinstance(block, Headline):
        return [("", f"{block.label}: {block.figure}"), (block.label, block.claim), (block.label, block.footnote)]
    return [("", text) for text in texts_of(block)]
