"""A study with every file that it names, in a form that can be stored beside its results and run again."""

from __future__ import annotations

import dataclasses
import datetime
import functools
import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bayes_tail.core.seeds import DEFAULT_SEED
from bayes_tail.data.given import as_observations
from bayes_tail.data.observations import Observations
from bayes_tail.data.readers.frames import as_pandas, is_frame, is_series
from bayes_tail.distributions.priors import Prior
from bayes_tail.risks.base import Risk
from bayes_tail.risks.families.observations.banded import observations_with_bands
from bayes_tail.risks.peers.borrowing import peers_from
from bayes_tail.risks.peers.fitted import PeerTable
from bayes_tail.risks.peers.public import Peers, panel_of
from bayes_tail.study.files import companion_columns, with_files_renamed
from bayes_tail.study.seals import digest
from bayes_tail.study.settings import Settings, StudyTable
from bayes_tail.study.storage import Verbatim, file_stem
from bayes_tail.study.storage.names import INPUTS_FOLDER, STUDY_FILE


@dataclass(eq=False)
class Inputs:
    source: StudyTable = field(default_factory=dict)  # names its files as they are in `files`
    files: dict[str, bytes] = field(default_factory=dict)
    complete: bool = True  # false if the study holds a Python object that no study file can
    originals: list[Path] = field(default_factory=list)  # where the files were read from

    @classmethod
    def gather(cls, source: StudyTable, folder: Path) -> Inputs:
        inputs = cls()
        inputs.source = inputs._portable_table(with_files_renamed(source, functools.partial(inputs._keep_file, folder)))
        return inputs

    def _portable_table(self, table: StudyTable) -> StudyTable:
        peers = table.get("peers")
        if isinstance(peers, Peers) and peers.values != table.get("values", "losses"):
            self.complete = False  # a file of peers is read in the risk's own terms
        data = as_pandas(table.get("data"))
        if is_frame(data) or is_series(data):
            companions = companion_columns(table) if "model" in table else ()
            table = {**table, "data": observations_with_bands(data, companions)}
        return {str(key): self._portable(value, key) for key, value in table.items() if value is not None}

    def _portable(self, value: object, key: str = "") -> object:
        """As TOML can hold it."""
        if isinstance(value, Mapping):
            return self._portable_table(value)
        if key == "data" and not isinstance(value, str):
            return self._keep_series(as_observations(value))
        if key == "peers" and (is_frame(as_pandas(value)) or isinstance(value, Peers | PeerTable | os.PathLike)):
            return self._keep_peers(value)
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, list | tuple):
            return [self._portable(item) for item in value]
        if isinstance(value, Prior):
            return value.to_dict()
        if isinstance(value, str | int | float | datetime.date):
            return value
        self.complete = False
        return str(value)

    def _keep_file(self, folder: Path, name: str) -> str:
        path = folder / name
        if not path.is_file():
            return name
        self.originals.append(path)
        return self._keep(path.name, path.read_bytes())

    def _keep(self, name: str, content: bytes) -> str:
        """Gives the name under which it is kept."""
        stem, suffix = Path(name).stem, Path(name).suffix
        for kept, other in self.files.items():
            if other == content and Path(kept).suffix == suffix:
                return kept
        kept = file_stem(stem, [Path(taken).stem for taken in (STUDY_FILE, *self.files)]) + suffix
        self.files[kept] = content
        return kept

    def _keep_series(self, series: Observations) -> StudyTable:
        text, keys = series.as_file()
        return {"file": self._keep("data.csv", text.encode()), **keys}

    def _keep_peers(self, given: object) -> StudyTable:
        peers = panel_of(given).source if isinstance(given, Peers) else peers_from(given)
        assert isinstance(peers, PeerTable)
        text, keys = peers.table.as_file()
        seed = None if peers.seed == DEFAULT_SEED else peers.seed
        fitting = self._portable_table({"threshold": peers.threshold, "same_unit": peers.same_unit, "seed": seed})
        return {"file": self._keep("peers.csv", text.encode()), **keys, **fitting}

    def study_file(self, settings: Settings) -> bytes:
        """With the settings that the run really used."""
        import tomli_w

        return tomli_w.dumps({**self.source, **settings.model_dump()}).encode()

    def writers(self, settings: Settings) -> dict[str, Verbatim]:
        """The files of the folder `inputs`. There are none unless the whole study can be stored."""
        if not self.complete:
            return {}
        contents = {STUDY_FILE: self.study_file(settings), **self.files}
        return {f"{INPUTS_FOLDER}/{name}": Verbatim(content) for name, content in contents.items()}

    def hashes(self) -> dict[str, str]:
        return {name: hashlib.sha256(content).hexdigest() for name, content in self.files.items()}

    @functools.cached_property
    def hashed_source(self) -> StudyTable:
        """With each file's SHA-256 in place of its name, so that it is the same wherever the files are."""
        hashes = self.hashes()
        return with_files_renamed(self.source, lambda name: hashes.get(name, name))

    def fingerprint(self, name: str, *context: object) -> str | None:
        """Of one risk's table, the files that it names, and the context; None if the table cannot be captured."""
        if not self.complete or name not in self.source.get("risks", {}):
            return None
        return digest([name, self.source["risks"][name], self.hashed_source["risks"][name], context])


def table_of(risk: Risk) -> StudyTable:
    """The keys of a study file that describe this risk."""
    keys = set(risk.keys()) - {"name"}
    table = {}
    for key in dataclasses.fields(risk):
        value = getattr(risk, key.name)
        is_empty = isinstance(value, dict) and not value
        if key.name in keys and value is not key.default and not is_empty:
            table[key.name] = value
    return table
