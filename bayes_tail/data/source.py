"""Observations from a file."""
from bayes_tail.data.observations import Observations, gathered
from bayes_tail.data.table import TableSource, read_table


class DataSource(TableSource):
    column: str | None = None
    date: str | None = None


def read_observations(source, folder=".", companions=()):
    table = read_table(source, folder)
    column = source.column or table.columns[-1]
    date = source.date or next((name for name in ("date", "year") if table.has(name)), None)
    return gathered(Observations(table.numbers(column), table.dates(date) if date else None, table.rows, column,
        f"{source.file}, column '{column}'", {name: table.numbers(name) for name in companions}))
