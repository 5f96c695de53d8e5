"""A study with every file that it names, in a form that can be stored beside its results and run again."""

from __future__ import annotations

import dataclasses
import datetime
import hashlib
import json
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from bayes_tail.data.export import csv_text
from bayes_tail.data.observations import Observations, as_observations
from bayes_tail.distributions.priors import Prior
from bayes_tail.risks.base import Risk
from bayes_tail.study.storage import file_stem

INPUTS_FOLDER, STUDY_FILE = "inputs", "study.toml"
_FILE_KEYS = ("file", "data", "record", "calibration", "index")  # where a text is the name of an input file


@dataclass(eq=False)
class Inputs:
    source: dict[str, Any] = field(default_factory=dict)  # names its files as they are in `files`
    files: dict[str, bytes] = field(default_factory=dict)
    complete: bool = True  # false if the study holds a Python object that no study file can

    @classmethod
    def gather(cls, source: Mapping[str, Any], folder: Path) -> Inputs:
        inputs = cls()
        inputs.source = inputs._portable(source, "", folder)
        return inputs

    def _portable(self, value: Any, key: str, folder: Path) -> Any:
        if isinstance(value, BaseModel):
            value = {name: getattr(value, name) for name in type(value).model_fields if name in value.model_fields_set}
        if isinstance(value, Mapping):
            return {str(name): self._portable(item, name, folder) for name, item in value.items() if item is not None}
        if key in _FILE_KEYS and isinstance(value, str | os.PathLike) and (folder / value).is_file():
            return self._keep(Path(value).name, (folder / value).read_bytes())
        if key == "data" and not isinstance(value, str):
            return self._keep_series(as_observations(value))
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, list | tuple):
            return [self._portable(item, "", folder) for item in value]
        if isinstance(value, Prior):
            return value.to_dict()
        if isinstance(value, str | int | float | datetime.date):
            return value
        self.complete = False
        return str(value)

    def _keep(self, name: str, content: bytes) -> str:
        same = [
            kept for kept, other in self.files.items() if other == content and Path(kept).suffix == Path(name).suffix
        ]
        taken = [Path(kept).stem for kept in (STUDY_FILE, *self.files)]
        kept = same[0] if same else file_stem(Path(name).stem, taken) + Path(name).suffix
        self.files[kept] = content
        return kept

    def _keep_series(self, series: Observations) -> Any:
        if series.dates is None and not series.companions and len(series.blanks):
            return series.with_blanks().tolist()
        self.complete &= not len(series.blanks)
        columns = {"value": series.values.tolist(), **{name: x.tolist() for name, x in series.companions.items()}}
        keys = {"column": "value", "decimal": ".", "delimiter": ",", "percent": False, "totals": False}
        if series.dates is not None:
            columns["observed on"], keys["date"] = (
                [str(day).removesuffix("T00:00:00") for day in series.dates],
                "observed on",
            )
        text = csv_text(list(columns), zip(*columns.values(), strict=True))
        return {"file": self._keep("data.csv", text.encode()), **keys}

    def writers(self, settings: Mapping[str, Any]) -> dict[str, Callable[[Path], object]]:
        """The files of the folder `inputs`, whose study has the settings that the run really used."""
        import tomli_w

        study = tomli_w.dumps({**self.source, **settings}).encode()
        contents = {STUDY_FILE: study, **self.files}
        return {f"{INPUTS_FOLDER}/{name}": lambda path, x=x: path.write_bytes(x) for name, x in contents.items()}  # type: ignore[misc]

    def hashes(self) -> dict[str, str]:
        return {name: hashlib.sha256(content).hexdigest() for name, content in self.files.items()}

    def fingerprint(self, name: str, *context: Any) -> str | None:
        """Of one risk's table, the files that it names, and the context; None if the table cannot be captured."""
        table = self.source.get("risks", {}).get(name)
        hashes = [hashlib.sha256(self.files[text]).hexdigest() for text in _texts(table) if text in self.files]
        return digest([name, table, hashes, context]) if self.complete and table is not None else None


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, default=str).encode()).hexdigest()


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    for item in value.values() if isinstance(value, Mapping) else value if isinstance(value, list) else ():
        yield from _texts(item)


def with_full_paths(value: Any, folder: Path, key: str = "") -> Any:
    """A study's content with its files named from anywhere, so that two studies can be mixed."""
    if isinstance(value, Mapping):
        return {name: with_full_paths(item, folder, name) for name, item in value.items()}
    if isinstance(value, list):
        return [with_full_paths(item, folder) for item in value]
    named = key in _FILE_KEYS and isinstance(value, str) and (folder / value).is_file()
    return str((folder / value).resolve()) if named else value


def table_of(risk: Risk) -> dict[str, Any]:
    """The keys of a study file that describe this risk."""
    stated = {
        key.name: getattr(risk, key.name)
        for key in dataclasses.fields(risk)
        if getattr(risk, key.name) is not key.default
    }
    return {
        key: value for key, value in stated.items() if key != "name" and not (isinstance(value, dict) and not value)
    }
