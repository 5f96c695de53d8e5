"""The settings of a whole study."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

from pydantic import Field, field_validator

from bayes_tail.core.errors import InputError
from bayes_tail.core.schema import Keys
from bayes_tail.core.seeds import DEFAULT_SEED
from bayes_tail.inference.engines import DEFAULT_DRAWS, FEWEST_DRAWS, MOST_DRAWS, Engine

STUDY_FORMAT = 1

StudyTable: TypeAlias = Mapping[str, Any]  # a table of a study file as the user wrote it, not yet checked


class Settings(Keys):
    """The top-level keys of a study file."""

    format: int = STUDY_FORMAT
    title: str = "Capital study"
    level: float = 0.995
    seed: int = Field(DEFAULT_SEED, ge=0)
    engine: Engine = "nuts"
    draws: int = Field(DEFAULT_DRAWS, ge=FEWEST_DRAWS, le=MOST_DRAWS)
    unit: str = ""

    @field_validator("format")
    @classmethod
    def _known_format(cls, number: int) -> int:
        if number != STUDY_FORMAT:
            raise InputError(
                f"this release reads format {STUDY_FORMAT}, but the file has {number}. Upgrade bayes-tail."
            )
        return number

    @field_validator("level")
    @classmethod
    def _high_level(cls, level: float) -> float:
        if not 0.5 < level < 1:
            raise InputError(f"expected a probability between 0.5 and 1, but found {level:g}. A 1-in-200 is 0.995.")
        return level
