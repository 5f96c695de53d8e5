"""The list of applications, in the order in which they are run and reported."""

from __future__ import annotations

import functools
import importlib
from typing import Any

from bayes_tail.report.application import Application, Applications

_FOLDERS = ("behaviour", "structured", "contagion", "proxy", "nested", "stress", "tolerance", "discounting")


def _load(folder: str) -> Application[Any, Any]:
    application: Application[Any, Any] = importlib.import_module(f"bayes_tail.applications.{folder}.study").APPLICATION
    return application


APPLICATIONS: Applications = {folder: functools.partial(_load, folder) for folder in _FOLDERS}
