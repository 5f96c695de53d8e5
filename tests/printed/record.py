"""Propose ledger entries for the lines that have none: python -m tests.printed.record

A figure is traced to its key by printing the report from several scrambled copies of the results. That finds what
the report does print, and not what it should: read each new entry, and write a formula for each {?} by hand.
"""

import functools
import re
from collections import Counter, defaultdict

import numpy as np

from tests.printed.ledger import holds, leaves, printed_lines, read_ledger, write_ledger
from tests.printed.samples import SAMPLES, printed

_COPIES = 9
_ALONE = {
    "`{}`": lambda x: x,
    "-`{}`": lambda x: -x,
    "1 - `{}`": lambda x: 1 - x,
    "100 * `{}`": lambda x: 100 * x,
    "1 / `{}`": lambda x: 1 / x,
    "1 / (1 - `{}`)": lambda x: 1 / (1 - x),
}
_PAIRED = {
    "`{}` / `{}`": np.divide,
    "`{}` - `{}`": np.subtract,
    "`{}` + `{}`": np.add,
    "`{}` * `{}`": np.multiply,
    "`{}` / `{}` - 1": lambda x, y: x / y - 1,
    "1 - `{}` / `{}`": lambda x, y: 1 - x / y,
}


def numbered(lines):
    """Each line under a name that is the same in every copy."""
    seen, found = Counter(), {}
    for line in lines:
        seen[line.risk, line.wording] += 1
        found[line.risk, line.wording, seen[line.risk, line.wording]] = line
    return found


@functools.lru_cache(maxsize=1)
def neighbours(keys):
    """The pairs of keys that a formula might join: those of one risk or one section, but for long lists."""
    groups = defaultdict(list)
    for number, key in enumerate(keys):
        if not re.search(r"curve|\.\d{2,}(\.|$)", key):
            groups[re.match(r"(risks\.)?[^.]+", key)[0]].append(number)
    pairs = [np.reshape(np.meshgrid(group, group), (2, -1)) for group in groups.values()]
    return np.concatenate(pairs, axis=1)


def formula_for(figures, keys, table):
    """`figures` is one figure as each copy prints it, and `table` has each copy's stored numbers in a row."""
    if len(figures) > 2 and len({figure.text for figure in figures}) == 1:
        return figures[0].text
    shown, rounding = np.array([[figure.value, figure.rounding] for figure in figures]).T

    def first_to_agree(work, *columns):
        for row, value, allowed in zip(table, shown, rounding, strict=True):
            agrees = np.abs(work(*(row[each] for each in columns)) - value) <= allowed
            columns = [each[agrees] for each in columns]
        return [keys[each[0]] for each in columns if len(each)]

    for form, work in _ALONE.items():
        if found := first_to_agree(work, np.arange(len(keys))):
            return "{" + form.format(*found) + "}"
    for form, work in _PAIRED.items() if len(figures) > 4 else ():
        if found := first_to_agree(work, *neighbours(keys)):
            return "{" + form.format(*found) + "}"
    return figures[0].text if len(figures) == 1 else "{?}"


def record(sample, entries, kept):
    copies = [printed(sample, seed) for seed in range(_COPIES)]
    values = [leaves(content) for content, _ in copies]
    lines = [numbered(printed_lines(document, each)) for (_, document), each in zip(copies, values, strict=True)]
    numbers = [key for key, value in values[0].items() if type(value) in (int, float)]
    keys = tuple(sorted(numbers, key=lambda key: "curves" in key))  # a point of a plot is the last resort
    table = np.array([[each[key] for key in keys] for each in values], dtype=float)
    for name, line in lines[0].items():
        entry = next((entry for entry in entries[line.wording] if holds(entry, line, values[0])), None)
        if entry is None:
            alike = [number for number, each in enumerate(lines) if name in each]
            figures = zip(*(lines[number][name].figures for number in alike), strict=True)
            formulas = iter([formula_for(each, keys, table[alike]) for each in figures])
            entry = re.sub("#", lambda _, formulas=formulas: next(formulas), line.wording[1])
            entry = entry.replace(f"`{line.risk}.", "`@.")
            entries[line.wording].append(entry)
            print(f"{line.wording[0][:60]} :: {entry}")
        kept.setdefault(line.wording, set()).add(entry)


if __name__ == "__main__":
    known, used = read_ledger(), {}
    with np.errstate(all="ignore"):
        for each in SAMPLES:
            record(each, known, used)
    write_ledger(used)
