"""The tables of optional parts. Each is a module that must be cheap to import.

An **analysis**, in `study.analyses`, adds results to one risk:

    KEYS: tuple[str, ...]                      the keys of a risk's table that it reads; may be empty
    parse(keys, risk) -> plan | None           checks them before anything is fitted; None if it does not apply
    run(plan, fitted: FittedRisk) -> dict      entries for the risk's results

A **section**, in `study.sections`, adds results to the study, in the order of the table:

    KEYS: tuple[str, ...]                      the top-level keys that it reads
    parse(keys, study: Study) -> plan | None
    run(plan, run: StudyRun) -> dict           top-level entries for the results

`keys` holds only those of KEYS that the user gave. An entry "warnings", a list of notices, joins the other warnings.
"""

from __future__ import annotations

import importlib
from types import ModuleType

ANALYSES = ("experts", "losses", "regimes", "backtest", "calibration", "sensitivity")
SECTIONS = ("workshop", "total")


def analyses() -> dict[str, ModuleType]:
    return _load("analyses", ANALYSES)


def sections() -> dict[str, ModuleType]:
    return _load("sections", SECTIONS)


def _load(folder: str, names: tuple[str, ...]) -> dict[str, ModuleType]:
    return {name: importlib.import_module(f"bayes_tail.study.{folder}.{name}") for name in names}


def applications():  # type: ignore[no-untyped-def]
    return importlib.import_module("bayes_tail.jobs.applications").APPLICATIONS
