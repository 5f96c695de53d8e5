"""The files that a study names, and the permission that is needed to run one of them as code.

A text under the key `file`, `data` or `record` names a file wherever it stands. A kind of risk declares any other such
key in its `file_keys`, and these also hold in the members of a robustness set.
"""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Mapping
from pathlib import Path

from pydantic import BaseModel

from bayes_tail.core.errors import InputError, located
from bayes_tail.risks.base import FileKey
from bayes_tail.risks.registry import entry_of
from bayes_tail.study.settings import StudyTable

_ALWAYS_FILES = ("file", "data", "record")

Rename = Callable[[str], str]


def member_tables(risk: StudyTable) -> list[StudyTable]:
    """The members of a risk's robustness set that have keys of their own."""
    members = risk.get("robustness")
    if isinstance(members, Mapping):
        members = members.get("members")
    return [each for each in members if isinstance(each, Mapping)] if isinstance(members, list | tuple) else []


def companion_columns(table: StudyTable) -> tuple[str, ...]:
    """The further columns that the risk, or any member of its robustness set, calls for."""
    tables = [table, *({**table, **member} for member in member_tables(table))]
    columns = (column for keys in tables for column in entry_of(keys["model"]).kind.companion_columns(keys))
    return tuple(dict.fromkeys(columns))


def _file_keys(model: object) -> Mapping[str, FileKey]:
    try:
        return entry_of(str(model)).kind.file_keys
    except InputError:  # a model that was made in Python, or a slip that is reported when its risk is read
        return {}


def _with_file_keys_changed(risk: StudyTable, change: Callable[[str, FileKey, object], object]) -> StudyTable:
    """`change` takes a key's name, its declaration and its value, in the risk's table and in each member's."""

    def changed(table: StudyTable) -> StudyTable:
        declared = _file_keys(table.get("model", risk.get("model")))
        return {key: change(key, declared[key], value) if key in declared else value for key, value in table.items()}

    if not member_tables(risk):
        return changed(risk)
    robustness = risk["robustness"]
    is_table = isinstance(robustness, Mapping)
    members = robustness["members"] if is_table else robustness
    members = [changed(each) if isinstance(each, Mapping) else each for each in members]
    return {**changed(risk), "robustness": {**robustness, "members": members} if is_table else members}


def _refused_if_code(key: str, declared: FileKey, value: object) -> object:
    if declared.is_code and isinstance(value, str):
        raise InputError(
            f'{key} = "{value}" is Python code, which can do anything that you can. Nothing has been run. Read the '
            "file, and if you trust it add --allow-code to the command (or allow_code=True in Python)."
        )
    return value


def refuse_code(risks: Mapping[str, StudyTable]) -> None:
    """Stop before any work if one of these risks names code to run."""
    for name, table in risks.items():
        with located(f"risks.{name}"):
            _with_file_keys_changed(table, _refused_if_code)


def with_files_read(risk: StudyTable, folder: Path, *, allow_code: bool) -> StudyTable:
    """A risk's table, with each declared file replaced by what it holds. Code is never read from anywhere else."""

    def read(key: str, declared: FileKey, value: object) -> object:
        if not allow_code:
            _refused_if_code(key, declared, value)
        is_object = declared.is_code and not isinstance(value, str)  # such as a function, in a study made in Python
        return value if is_object or value is None else declared.read(value, folder)

    return _with_file_keys_changed(risk, read)


def with_files_renamed(source: StudyTable, rename: Rename) -> StudyTable:
    """A study's content, with `rename` applied to every text that may name a file."""
    renamed = {key: _renamed_anywhere(key, value, rename) for key, value in source.items()}
    risks = renamed.get("risks")
    if isinstance(risks, Mapping):
        change = functools.partial(_renamed_as_declared, rename)
        renamed["risks"] = {name: _with_file_keys_changed(table, change) for name, table in risks.items()}
    return renamed


def _renamed_anywhere(key: str, value: object, rename: Rename) -> object:
    if isinstance(value, BaseModel):
        value = {name: item for name, item in value if name in value.model_fields_set}
    if isinstance(value, Mapping):
        return {name: _renamed_anywhere(name, item, rename) for name, item in value.items()}
    if key in _ALWAYS_FILES and isinstance(value, str | os.PathLike):
        return rename(os.fspath(value))
    if isinstance(value, list | tuple) and key != "data":
        return [_renamed_anywhere("", item, rename) for item in value]
    return value


def _renamed_as_declared(rename: Rename, key: str, declared: FileKey, value: object) -> object:
    if declared.is_code and isinstance(value, str):
        file, _, function = value.rpartition(":")
        return f"{rename(file)}:{function}"
    if isinstance(value, Mapping) and isinstance(value.get(declared.inner), str):
        return {**value, declared.inner: rename(value[declared.inner])}
    return value
