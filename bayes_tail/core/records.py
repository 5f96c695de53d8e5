"""Typed results, and the strict JSON that is their stored form."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self, TypeAlias

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from bayes_tail.core.errors import InputError

Json: TypeAlias = dict[str, Any]  # only where a result leaves for a file, or comes from one


def plain(value: Any) -> Any:
    """As strict JSON: arrays become lists, and a figure that is infinite or undefined becomes None."""
    if isinstance(value, Record):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


# A computed number. It is None where it is infinite or undefined, in memory as in the file.
Figure: TypeAlias = Annotated[float | None, BeforeValidator(plain)]
Figures: TypeAlias = Annotated[list[float | None], BeforeValidator(plain)]

# A computed number that should be finite, and so can be reckoned with. If ever it is not, it is null in the file and
# NaN when read, so that one bad figure cannot make a whole run unreadable.
Real: TypeAlias = Annotated[float, BeforeValidator(lambda value: math.nan if value is None else value)]
Reals: TypeAlias = Annotated[list[Real], BeforeValidator(plain)]
Wholes: TypeAlias = Annotated[list[int], BeforeValidator(plain)]


def or_nan(figure: float | None) -> float:
    """A `Figure` that can be reckoned with."""
    return math.nan if figure is None else figure


def absent() -> Any:
    """The default of a field whose key is left out of the file when it is None."""
    return Field(default=None, exclude_if=lambda value: value is None)


class Record(BaseModel):
    """A frozen result. The study writes it and the report reads it, and its fields are the keys in the file.

    A field that was never given is not written, so a record that is read and written again is unchanged.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, validate_by_name=True)

    def to_dict(self) -> Json:
        return dict(plain(self.model_dump(exclude_unset=True, by_alias=True)))

    @classmethod
    def from_dict(cls, stored: Any) -> Self:
        """Keys that a later release has added are passed over."""
        try:
            return cls.model_validate(stored, extra="ignore")
        except ValidationError as error:
            problem = error.errors()[0]
            key = ".".join(map(str, problem["loc"]))
            cause = "is missing" if problem["type"] == "missing" else "holds the wrong kind of value"
            raise InputError(f"the key {key} {cause}. Restore the file, or run the study again.") from None
