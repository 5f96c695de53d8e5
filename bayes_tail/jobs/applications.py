"""The list of applications, in the order in which they are run and reported."""

from __future__ import annotations

import functools
import importlib
from typing import Any

from bayes_tail.core.records import Json, Record
from bayes_tail.report.application import Application, Applications


class _Untyped(Record):
    entry: Json

    def to_dict(self) -> Json:
        return self.entry

    @classmethod
    def from_dict(cls, stored: Any) -> _Untyped:
        return cls(entry=stored)


def _reported(name: str, function: str, found: _Untyped, results: Any = None) -> Any:
    module = importlib.import_module(f"bayes_tail.applications.{name}.report")
    content = {**(results.to_dict() if results else {}), name: found.entry}
    return getattr(module, function, lambda _: [])(content)


def _parsed(name: str, table: object, study: Any) -> Any:
    return importlib.import_module(f"bayes_tail.applications.{name}.study").parse({name: table}, study)


def _ran(name: str, plan: Any, run: Any) -> _Untyped:
    found = importlib.import_module(f"bayes_tail.applications.{name}.study").run(plan, run)
    run.notices += found.get("warnings", [])
    return _Untyped(entry=found[name])


def _untyped(name: str) -> Application[Any, Any]:
    return Application(
        parse=functools.partial(_parsed, name),
        run=functools.partial(_ran, name),
        result_type=_Untyped,
        summary=functools.partial(_reported, name, "summary_blocks"),
        sections=functools.partial(_reported, name, "study_sections"),
        red_flags=functools.partial(_reported, name, "red_flags"),
        unsimulated=("equity",) if name == "stress" else (),
    )


APPLICATIONS: Applications = {
    name: functools.partial(_untyped, name)
    for name in ("behaviour", "structured", "contagion", "proxy", "nested", "stress", "tolerance", "discounting")
}
