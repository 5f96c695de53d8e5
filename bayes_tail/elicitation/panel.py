"""The quantiles that a panel of experts gave for a list of questions."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np
from pydantic import Field

from bayes_tail.core.errors import InputError, Notice, located
from bayes_tail.core.formatting import figure
from bayes_tail.core.schema import Keys
from bayes_tail.data.readers.frames import as_pandas, grid_of, is_frame, table_of
from bayes_tail.data.readers.table import DataTable, TableSource, read_table
from bayes_tail.elicitation.excalibur import SUFFIXES, ExcaliburStudy, read_excalibur
from bayes_tail.numerics.backend import Array

if TYPE_CHECKING:
    from pandas import DataFrame

PanelSource: TypeAlias = "str | os.PathLike[str] | TableSource | DataFrame"

USUAL_PROBABILITIES = (0.05, 0.5, 0.95)
_SCALES = {"": False, "uni": False, "uniform": False, "linear": False, "log": True, "logarithmic": True}
_LABELS = ("expert", "question")
_MOST_CELLS = 2_000_000


class CalibrationQuestion(Keys):
    """A question whose true answer is known, with each expert's 5%, 50% and 95% points by name."""

    question: str = Field(min_length=1, max_length=1000)
    realisation: float
    scale: Literal["uni", "log"] = "uni"
    unit: str = Field(default="", max_length=40)
    answers: dict[str, tuple[float, float, float]] = Field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Panel:
    experts: tuple[str, ...]
    questions: tuple[str, ...]
    answers: Array  # (experts, questions, quantiles); NaN where there is none
    realisations: Array  # (questions,); NaN for a target question
    logarithmic: Array  # (questions,): whether the background measure is log-uniform
    probabilities: tuple[float, ...] = USUAL_PROBABILITIES
    notices: tuple[Notice, ...] = ()

    @classmethod
    def of(cls, questions: Sequence[CalibrationQuestion], experts: Sequence[str]) -> Panel:
        for question in questions:
            with located(f"calibration question '{question.question}'"):
                check_quantiles([question.realisation], question.scale == "log")
                for name, answer in question.answers.items():
                    with located(f"expert '{name}'"):
                        check_quantiles(answer, question.scale == "log")
        answers = [[question.answers.get(name, (np.nan,) * 3) for question in questions] for name in experts]
        return cls(
            tuple(experts),
            tuple(question.question for question in questions),
            np.array(answers, dtype=float).reshape(len(experts), len(questions), 3),
            np.array([question.realisation for question in questions], dtype=float),
            np.array([question.scale == "log" for question in questions], dtype=bool),
        )

    def with_target(self, name: str, answers: Sequence[Array]) -> Panel:
        """The panel with one more question, whose answer is not known."""
        return replace(
            self,
            questions=(*self.questions, name),
            answers=np.concatenate([self.answers, np.array(answers)[:, None, :]], axis=1),
            realisations=np.append(self.realisations, np.nan),
            logarithmic=np.append(self.logarithmic, False),
        )

    def without_expert(self, index: int) -> Panel:
        others = self.experts[:index] + self.experts[index + 1 :]
        return replace(self, experts=others, answers=np.delete(self.answers, index, axis=0))

    def without_question(self, index: int) -> Panel:
        """The panel in which a question counts for nothing."""
        answers = self.answers.copy()
        answers[:, index] = np.nan
        return replace(self, answers=answers)

    @property
    def answered(self) -> Array:
        return np.asarray(~np.isnan(self.answers).any(axis=2))

    @property
    def has_realisation(self) -> Array:
        return ~np.isnan(self.realisations)


def check_quantiles(values: Sequence[float] | Array, logarithmic: bool) -> None:
    if np.any(np.diff(values) <= 0):
        raise InputError(
            f"the answers {', '.join(map(figure, values))} do not rise. Give them from lowest to highest, "
            "with no two alike."
        )
    if logarithmic and values[0] <= 0:
        raise InputError(f"{figure(values[0])} is not above 0, as a value on a log scale must be. Correct it.")


def read_panel(file: PanelSource, folder: str | os.PathLike[str] = ".") -> Panel:
    """Read a table with the columns expert, question, q05, q50, q95, realisation and, optionally, scale.

    `file` is a path, a `TableSource` or a DataFrame. Any other percentiles may be further columns, such as q25.
    A target question has no realisation. A path may also name either of Excalibur's .dtt and .rls files.
    """
    if is_frame(frame := as_pandas(file)):
        table = table_of(grid_of(frame), "the DataFrame")
    else:
        source = file if isinstance(file, TableSource) else TableSource.parse({"file": file})
        if (path := Path(folder) / str(source.file)).suffix.lower() in SUFFIXES:
            return _from_excalibur(read_excalibur(path, source.encoding))
        table = read_table(source, folder, _LABELS)
    shares = {name: re.fullmatch(r"q[ _-]?(\d\d?)", name.strip().lower()) for name in table.columns}
    columns = sorted((int(found[1]) / 100, name) for name, found in shares.items() if found and int(found[1]))
    names, questions = _labels(table, "expert"), _labels(table, "question")
    if len(dict(columns)) < max(2, len(columns)):
        raise InputError(f"{table.place}: the quantiles need columns of their own, such as q05, q50 and q95. Add them.")
    values = np.array([table.numbers(name, mixed_units=True) for _, name in columns]).T
    truths = table.numbers("realization" if table.has("realization") else "realisation", mixed_units=True)
    scales = table.texts("scale") if table.has("scale") else [""] * len(table)
    reader = _Rows(list(dict.fromkeys(names)), list(dict.fromkeys(questions)), len(columns))
    # A scale or a realisation that is written on one row of a question holds for all of them.
    for stage, cells in (
        (reader.describe, zip(scales, truths, strict=True)),
        (reader.answer, zip(names, values, strict=True)),
    ):
        for row, (question, cell) in enumerate(zip(questions, cells, strict=True)):
            with located(table.place_of(row)):
                stage(question, *cell)
    notices = list(table.notices)
    if partial := np.flatnonzero(np.isnan(values).any(axis=1) & ~np.isnan(values).all(axis=1)).tolist():
        rows = ", ".join(str(table.rows[row]) for row in partial[:10]) + (" and more" if len(partial) > 10 else "")
        notices.append(Notice("partial-answers", f"{table.place}: answers with a blank count as missing: row {rows}."))
    return reader.panel(tuple(share for share, _ in columns), tuple(notices))


def _from_excalibur(study: ExcaliburStudy) -> Panel:
    experts = list(dict.fromkeys(row.expert for row in study.assessments))
    items = list(dict.fromkeys(row.item for row in study.assessments))
    reader = _Rows(experts, items, len(study.probabilities))
    for truth in study.realisations:
        with located(truth.place):
            reader.describe(truth.item, truth.scale, truth.value)
    notices = []
    for row in study.assessments:
        blank = np.isnan(row.quantiles)
        with located(row.place):
            reader.describe(row.item, row.scale, np.nan)
            reader.answer(row.item, row.expert, np.array(row.quantiles))
        if blank.any() and not blank.all():
            notices.append(Notice("partial-answers", f"{row.place}: an answer with a blank counts as missing."))
    return reader.panel(study.probabilities, tuple(notices))


def _labels(table: DataTable, column: str) -> list[str]:
    """A stray space or capital must not split one expert, or one question, into two."""
    labels, spellings = [" ".join(text.split()) for text in table.texts(column)], dict[str, str]()
    for row, label in enumerate(labels):
        if (first := spellings.setdefault(label.casefold(), label)) != label:
            raise InputError(
                f"{table.place_of(row, column)}: '{label}' differs from '{first}' only in its capitals. "
                "Spell them alike if they are the same, or rename one."
            )
    return labels


def read_calibration(
    file: PanelSource | Mapping[str, object], folder: str | os.PathLike[str] = "."
) -> list[CalibrationQuestion]:
    """The questions with a realisation in what `read_panel` reads, or in the file that a table of keys names."""
    panel = read_panel(TableSource.parse(file) if isinstance(file, Mapping) else file, folder)
    if panel.probabilities != USUAL_PROBABILITIES:
        raise InputError("a pool is weighted from the 5%, 50% and 95% points. Keep the columns q05, q50 and q95 only.")
    answered = panel.answered
    return [
        CalibrationQuestion(
            question=panel.questions[j],
            realisation=panel.realisations[j],
            scale="log" if panel.logarithmic[j] else "uni",
            answers={name: panel.answers[i, j].tolist() for i, name in enumerate(panel.experts) if answered[i, j]},
        )
        for j in np.flatnonzero(panel.has_realisation)
    ]


class _Rows:
    def __init__(self, experts: list[str], questions: list[str], width: int) -> None:
        if len(experts) * len(questions) * width > _MOST_CELLS:
            raise InputError(
                f"{len(experts):,} experts by {len(questions):,} questions is too many. Check the columns."
            )
        self.experts = {name: index for index, name in enumerate(experts)}
        self.questions = {name: index for index, name in enumerate(questions)}
        self.answers = np.full((len(experts), len(questions), width), np.nan)
        self.facts: dict[tuple[str, str], float] = {}
        self.seen: set[tuple[str, str]] = set()

    def describe(self, question: str, scale: str, truth: float) -> None:
        if scale.lower() not in _SCALES:
            raise InputError(f"the scale '{scale}' is not known. Write uni or log.")
        stated = {"scale": _SCALES[scale.lower()] if scale else None, "realisation": None if np.isnan(truth) else truth}
        for key, value in stated.items():
            if value is not None and self.facts.setdefault((question, key), value) != value:
                raise InputError(f"question '{question}' has another {key} on an earlier row. Make them agree.")

    def answer(self, question: str, expert: str, values: Array) -> None:
        if not expert or not question:
            raise InputError(f"the {'question' if expert else 'expert'} is blank. Name it on every row.")
        if (expert, question) in self.seen:
            raise InputError(f"'{expert}' has already answered '{question}'. Keep one of the two rows.")
        self.seen.add((expert, question))
        logarithmic = bool(self.facts.get((question, "scale")))
        check_quantiles([self.facts.get((question, "realisation"), 1.0)], logarithmic)
        if not np.isnan(values).any():
            check_quantiles(values, logarithmic)
            self.answers[self.experts[expert], self.questions[question]] = values

    def panel(self, probabilities: tuple[float, ...], notices: tuple[Notice, ...]) -> Panel:
        truths = np.array([self.facts.get((name, "realisation"), np.nan) for name in self.questions])
        scales = np.array([self.facts.get((name, "scale"), False) for name in self.questions])
        return Panel(tuple(self.experts), tuple(self.questions), self.answers, truths, scales, probabilities, notices)
