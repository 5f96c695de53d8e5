"""Reading a study that may use any application."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayes_tail.jobs.applications import APPLICATIONS
from bayes_tail.study import plan
from bayes_tail.study.plan import Study


def read_study(path: str | Path, *, allow_code: bool = False, **overrides: object) -> Study:
    return plan.read_study(path, APPLICATIONS, **overrides)


def parse_study(source: Mapping[str, Any], folder: Path, *, allow_code: bool = False, **overrides: object) -> Study:
    return plan.parse_study(source, folder, APPLICATIONS, **overrides)
