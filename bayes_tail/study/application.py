"""What a study needs of an application. `report.application` adds what the report needs."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeAlias, TypeVar

from bayes_tail.core.records import Record
from bayes_tail.study.plan import Study
from bayes_tail.study.run import StudyRun

Plan = TypeVar("Plan")
Result = TypeVar("Result", bound=Record)


@dataclass(frozen=True, kw_only=True)
class Calculation(Generic[Plan, Result]):
    """From one top-level table of a study file to the entry of the same name in its results."""

    parse: Callable[[object, Study], Plan]  # checks the table, before anything is fitted
    run: Callable[[Plan, StudyRun], Result]  # after the risks and the total; its warnings go to `StudyRun.notices`
    result_type: type[Result]
    unsimulated: tuple[str, ...] = ()  # the keys of lists in the result whose figures have no Monte Carlo error


# By the name of the table. Each is loaded only if a study has that table, so that no other run pays for importing it.
Calculations: TypeAlias = Mapping[str, Callable[[], Calculation[Any, Any]]]
