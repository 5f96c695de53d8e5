"""The ledger, figures.txt: each line of a report that holds a figure, with the stored key in the figure's place.

    ## Risk | On its own | Share of the total             the heading, or the columns of a table
    equity | {`total.standalone.equity`} | {`a` / `b`}    a figure, as a formula in stored keys
    A10 | <@.statements.A10.text>                         a stored sentence; @ is the risk whose section this is

In a formula, every('a.?.b') is the list of the values whose keys have anything in place of the question mark.
"""

import functools
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from tests.printed.reading import FIGURE, Figure, lines_of

LEDGER = Path(__file__).with_name("figures.txt")
SLOT = re.compile(rf"\{{[^{{}}]*\}}|{FIGURE.pattern}")
KEY = re.compile(r"`([^`]*)`")
_SENTENCE = re.compile(r"(<[^<> ][^<>]*>)")
_SHORTEST_SENTENCE = 24


def leaves(content, place=""):
    """Every stored value, by its dotted key."""
    if not isinstance(content, dict | list):
        return {place: content}
    items = content.items() if isinstance(content, dict) else enumerate(content)
    found = {}
    for key, item in items:
        found |= leaves(item, f"{place}.{key}" if place else key)
    return found


def split(line):
    """The wording of a line with # for each figure, and the figures."""
    parts = _SENTENCE.split(line)
    slots = [slot for part in parts[::2] for slot in SLOT.findall(part)]
    parts[::2] = [SLOT.sub("#", part) for part in parts[::2]]
    return "".join(parts), slots


@dataclass(frozen=True)
class Line:
    heading: str
    text: str
    risk: str  # the key of the risk whose section holds it, or "@"

    @functools.cached_property
    def wording(self):
        return split(self.heading)[0], split(self.text)[0]

    @functools.cached_property
    def figures(self):
        return [Figure(slot) for slot in split(self.text)[1]]


def printed_lines(document, values):
    """The lines that hold a figure or a stored sentence."""
    sentences = [(key, x) for key, x in values.items() if isinstance(x, str) and len(x) >= _SHORTEST_SENTENCE]
    sentences = [(key, text) for key, text in sentences if re.search(r"\d", text)]
    found = [Line("", document.subtitle, "@")]
    for section in document.sections:
        risk = f"risks.{section.title}" if f"risks.{section.title}.model" in values else "@"
        own_first = sorted(sentences, key=lambda pair: (-len(pair[1]), not pair[0].startswith(f"{risk}.")))
        for heading, text in (line for block in section.blocks for line in lines_of(block)):
            for key, sentence in own_first:
                if sentence in text:
                    name = re.sub(r"\.\d+(?=\.|$)", ".?", key.replace(f"{risk}.", "@."))
                    text = text.replace(sentence, f"<{name}>")
            found.append(Line(heading, " ".join(text.split()), risk))
    return [line for line in found if line.figures or _SENTENCE.search(line.text)]


def read_ledger():
    """The entries for each wording."""
    entries, heading = defaultdict(list), ""
    for text in LEDGER.read_text(encoding="utf-8").splitlines():
        if text.startswith("##"):
            heading = text[3:]
        elif text:
            entries[heading, split(text)[0]].append(text)
    return entries


def write_ledger(entries):
    by_heading = defaultdict(list)
    for (heading, _), texts in entries.items():
        by_heading[heading] += texts
    groups = ["\n".join([f"## {heading}".strip(), *sorted(texts)]) for heading, texts in sorted(by_heading.items())]
    LEDGER.write_text("\n\n".join(groups) + "\n", encoding="utf-8")


def holds(entry, line, values):
    """Whether each figure of the line is what the entry's formula makes of the stored values."""

    def every(pattern):
        shape = re.compile(re.escape(pattern.replace("@", line.risk)).replace(r"\?", "[^.]+"))
        return [value for key, value in values.items() if shape.fullmatch(key)]

    def agrees(slot, figure):
        if not slot.startswith("{"):
            return slot == figure.text
        formula = KEY.sub(lambda key: f"values[{key[1].replace('@', line.risk)!r}]", slot[1:-1])
        try:
            return figure.shows(eval(formula, {"values": values, "every": every}))
        except (KeyError, SyntaxError, TypeError, ValueError, ZeroDivisionError):
            return False

    return all(agrees(slot, figure) for slot, figure in zip(split(entry)[1], line.figures, strict=True))


def unexplained(document, content, entries):
    values = leaves(content)
    lines = printed_lines(document, values)
    return [line for line in lines if not any(holds(entry, line, values) for entry in entries.get(line.wording, ()))]
