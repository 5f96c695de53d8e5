"""Reading a study that may use any application. `overrides` replace top-level settings, unless they are None."""

from __future__ import annotations

from pathlib import Path

from bayes_tail.jobs.applications import APPLICATIONS
from bayes_tail.study import reading
from bayes_tail.study.plan import Study
from bayes_tail.study.settings import StudyTable


def read_study(path: str | Path, *, allow_code: bool = False, **overrides: object) -> Study:
    return reading.read_study(path, APPLICATIONS, allow_code=allow_code, **overrides)


def parse_study(source: StudyTable, folder: Path, *, allow_code: bool = False, **overrides: object) -> Study:
    return reading.parse_study(source, folder, APPLICATIONS, allow_code=allow_code, **overrides)
