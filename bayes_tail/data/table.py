"""Tables."""
import csv
from pathlib import Path

import numpy as np

from bayes_tail.data.text import read_text
from bayes_tail.errors import InputError, suggestion
from bayes_tail.schema import Keys


class TableSource(Keys):
    file: str
    sheet: str | int | None = None
    percent: bool | None = None


class Table:
    def __init__(self, place, records):
        self.place, self.columns, self._body = place, tuple(records[0]), records[1:]
        self.rows, self.notices, self.set_aside = np.arange(2, len(records) + 1), (), ()

    def __len__(self):
        return len(self.rows)

    def has(self, column):
        return column.lower() in [name.lower() for name in self.columns]

    def texts(self, column):
        if not self.has(column):
            raise InputError(f"{self.place}: no column '{column}'. {suggestion(column, self.columns)}")
        index = [name.lower() for name in self.columns].index(column.lower())
        return [record[index].strip() for record in self._body]

    def numbers(self, column):
        return np.array([float(text or "nan") for text in self.texts(column)])

    def dates(self, column):
        return np.array(self.texts(column), dtype="datetime64[s]")

    def place_of(self, index, column=None):
        return f"{self.place}, row {self.rows[index]}"


def read_table(source, folder="."):
    return Table(source.file, list(csv.reader(read_text(Path(folder) / source.file).splitlines())))
