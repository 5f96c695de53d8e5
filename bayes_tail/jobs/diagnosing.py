"""The job of `bayes-tail diagnose`, from Python."""

from __future__ import annotations

import itertools
import os
from dataclasses import dataclass
from pathlib import Path

from bayes_tail.core.atomic import namesakes, write_new
from bayes_tail.core.display import Picture, Showable, Shown
from bayes_tail.core.errors import InputError
from bayes_tail.core.schema import checked
from bayes_tail.core.seeds import DEFAULT_SEED
from bayes_tail.data.given import as_observations
from bayes_tail.data.observations import Observations
from bayes_tail.data.source import DataSource, read_observations
from bayes_tail.explore.diagnosis import findings_of
from bayes_tail.explore.findings import DiagnosisResult, StartingStudy
from bayes_tail.explore.history import History
from bayes_tail.explore.starting_study import propose, study_text
from bayes_tail.risks.families.observations.banded import observations_with_bands
from bayes_tail.study.reading import parse_risk
from bayes_tail.study.results.stored import Content
from bayes_tail.study.settings import STUDY_FORMAT


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Content, Shown):
    """Reads like the JSON of the command: ``found["tail"]["verdict"]``, ``found["study"]["text"]``."""

    @property
    def _result(self) -> DiagnosisResult:
        return DiagnosisResult.from_dict(self.content)

    def to_html(self) -> str:
        """The page, as one HTML file that needs nothing else."""
        from bayes_tail.report.diagnosis import document
        from bayes_tail.report.renderers.html import render

        return render(document(self._result))

    def _shown(self) -> list[Showable]:
        found = self._result
        verdicts = [f"{question} {each.answer}. {each.text}" for question, each in found.verdicts.items()]
        return [*verdicts, f"Start with the {found.study.model} model. {found.study.reason}", *found.warnings]

    def _pictures(self) -> list[Picture]:
        from bayes_tail.report.diagnosis import document
        from bayes_tail.report.document import Plot

        return [block for part in document(self._result).sections for block in part.blocks if isinstance(block, Plot)]


def diagnose(
    data: object, out: str | Path | None = None, *, values: str | None = None, seed: int = DEFAULT_SEED, **keys: object
) -> Diagnosis:
    """Find whether a tail is heavy, where it starts, whether it clusters and whether it drifts; and propose a study.

    Parameters
    ----------
    data
        The path of a data file, or a study's `data` table as a dictionary; or a list, array or Series, whose
        DatetimeIndex gives the dates.
    out
        The folder for diagnosis.html and study.toml, and for data.csv if the data are not from a file. A file that is
        there already is never changed: the new ones take a number. Nothing is written without `out`.
    values
        losses, gains, returns, log-returns or prices. By default losses, unless the column's name says otherwise.
    seed
        Fixes the simulated p-values.
    **keys
        How to read the file: the keys of a study's `data` table, such as `column`, `date` and `sheet`.

    Examples
    --------
    >>> import bayes_tail as bt
    >>> found = diagnose(bt.dataset("danish_fire")["loss"])
    >>> found["tail"]["verdict"], found["study"]["model"]
    ('heavy', 'gpd')
    """
    table = {"file": data} if isinstance(data, str | os.PathLike) else data
    source = DataSource.parse({**keys, **table}) if isinstance(table, dict) and "file" in table else None
    if source is None and (unused := keys.keys() - {"percent"}):
        raise InputError(f"{min(unused)} says how to read a file, and the data are not one. Remove it.")
    percent = checked(bool | None, keys.get("percent"), "percent")
    observations = read_observations(source) if source else _given(data, percent)
    history = History.of(observations, values, seed)
    findings = findings_of(history)
    proposal = propose(history, findings, lambda keys: parse_risk(findings.name, keys, Path()).risk)
    findings = findings.model_copy(update={"warnings": [*findings.warnings, *proposal.warnings]})
    folder = Path(out or "")
    copy_text, copy_keys = observations.as_file() if source is None else ("", {})
    copy = copy_text if copy_text and out is not None else None

    def described(mark: str) -> Diagnosis:
        table = _file_keys(source, observations, folder) if source else {"file": f"data{mark}.csv", **copy_keys}
        text = study_text(history, findings, proposal, table, STUDY_FORMAT)
        names = {"page": f"diagnosis{mark}.html", "study": f"study{mark}.toml"}
        if copy:
            names["data"] = f"data{mark}.csv"
        files = {} if out is None else {role: str(folder / name) for role, name in names.items()}
        study = StartingStudy(model=proposal.model, reason=proposal.reason, text=text)
        return Diagnosis(DiagnosisResult(**dict(findings), study=study, files=files).to_dict())

    if out is None:
        return described("")
    marks = (f"-{number}" if number > 1 else "" for number in itertools.count(1))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return next(found for found in map(described, marks) if _written(found, copy))
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}. Choose another folder.") from None


def _written(found: Diagnosis, copy: str | None) -> bool:
    """Write the files, unless one of their names is taken by anything else."""
    texts = {"study": lambda: found["study"]["text"], "data": lambda: copy, "page": found.to_html}
    missing = {}
    for role in (role for role in texts if role in found["files"]):
        path, content = Path(found["files"][role]), texts[role]().encode()
        if not namesakes(path.parent, path.name):
            missing[path] = content
        elif not path.is_file() or path.read_bytes() != content:
            return False
    write_new(missing)
    return True


def _file_keys(source: DataSource, observations: Observations, folder: Path) -> dict[str, object]:
    file = Path(source.file).resolve()
    try:
        relative = Path(os.path.relpath(file, folder.resolve()))
    except ValueError:  # another drive
        relative = file
    near = relative.parts.count("..") <= 2
    own: dict[str, object] = {"file": (relative if near else file).as_posix(), "column": observations.name}
    return own | source.model_dump(exclude_defaults=True, exclude=set(own))


def _given(data: object, percent: bool | None) -> Observations:
    return as_observations(observations_with_bands(data, ()), percent=percent)
