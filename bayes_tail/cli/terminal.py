"""Report blocks and results in the terminal."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import typer

from bayes_tail.report.document import Block, Heading, Headline, Notes, Table, Text

if TYPE_CHECKING:
    from rich.console import RenderableType

    from bayes_tail.study.results.stored import Results

NOT_CONVERGED = 3
_WIDTH_WHEN_PIPED = 120
_COLUMN_GAP = 2


def show(blocks: Iterable[Block]) -> None:
    """Print everything but the plots. Users' text is never read as markup."""
    from rich.console import Console

    console = Console(markup=False, highlight=False, emoji=False)
    console.width = min(console.width, _WIDTH_WHEN_PIPED) if console.is_terminal else _WIDTH_WHEN_PIPED
    for block in blocks:
        if isinstance(block, Heading):
            console.print(f"\n{_printable(block.text)}", style="bold")
        elif isinstance(block, Text):
            console.print(_printable(block.text))
        elif isinstance(block, Headline):
            console.print(_printable(f"\n{block.label}: {block.figure}"), style="bold")
            console.print(_printable(f"{block.claim}\n{block.footnote}".strip()))
        elif isinstance(block, Notes):
            for item in block.items:
                console.print(f"- {_printable(item)}", style={"alarm": "bold red"}.get(block.tone))
        elif isinstance(block, Table):
            console.print("", _grid(block, console.width), crop=False)


def _grid(table: Table, room: int) -> RenderableType:
    """The widest columns wrap first. A narrow terminal is overrun sooner than a word or a figure is split."""
    from rich import box
    from rich.cells import cell_len
    from rich.table import Table as Grid

    head, *rows = ([_printable(cell) for cell in row] for row in (table.columns, *table.rows))
    columns = list(zip(head, *rows, strict=True))
    least = [max((cell_len(word) for cell in cells for word in cell.split()), default=1) for cells in columns]
    widths = [max(1, *map(cell_len, cells)) for cells in columns]
    gaps = _COLUMN_GAP * (len(columns) - 1)
    for _ in range(sum(widths) + gaps - room):
        if loose := [number for number, width in enumerate(widths) if width > least[number]]:
            widths[max(loose, key=widths.__getitem__)] -= 1
    grid = Grid(box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0), pad_edge=False, show_edge=False, width=sum(widths) + gaps)
    for title, numeric, width in zip(head, table.numeric, widths, strict=True):
        grid.add_column(title, justify="right" if numeric else "left", overflow="fold", width=width)
    for index, row in enumerate(rows):
        grid.add_row(*row, style="bold" if index in table.stressed else None)
    return grid


def _printable(text: str) -> str:
    return "".join(mark if mark.isprintable() or mark == "\n" else " " for mark in str(text))


def show_results(results: Results) -> None:
    from bayes_tail.jobs.applications import APPLICATIONS
    from bayes_tail.report.outline import Outline
    from bayes_tail.report.sections.risk.statements import brief_table

    outline = Outline.of(results.content, APPLICATIONS)
    if len(outline.results.risks) == 1:
        show(map(brief_table, outline.results.risks.values()))
    show(outline.summary())


def exit_for(results: Results) -> typer.Exit:
    return typer.Exit(0 if results.converged else NOT_CONVERGED)
