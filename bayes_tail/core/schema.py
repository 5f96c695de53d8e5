"""Validation of tables of keys, with messages for the person who typed them."""

from __future__ import annotations

import functools
import re
from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError, model_validator

from bayes_tail.core.errors import InputError, suggestion

_FILE_KEYS = ("file", "column", "date", "sheet", "percent", "totals", "missing", "skip_rows", "decimal")


class Keys(BaseModel):
    """A frozen table of a study file. An unknown key is refused, with a suggestion."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise InputError(_explain(error, "")) from None

    # Without this mark, pydantic would also call the method for nested tables, and lose their places.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            refuse_unknown_keys(given, [field.alias or name for name, field in cls.model_fields.items()])
        return given

    @classmethod
    def parse(cls, given: Any, place: str = "") -> Self:
        """Validate `given`; an `InputError` names the key as `place.key`."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise InputError(_explain(error, place)) from None


def refuse_unknown_keys(given: Mapping[str, Any], known: list[str]) -> None:
    for key in given:
        if key not in known:
            if key in _FILE_KEYS and "data" in known:
                raise InputError(f"unknown key '{key}'. It belongs inside data, as in data = {{ {key} = ... }}.")
            raise InputError(f"unknown key '{key}'. {suggestion(str(key), known)}")


def checked(kind: Any, given: Any, place: str) -> Any:
    """`given` as the type `kind`, or an `InputError` that names `place`."""
    try:
        return _adapter(kind, repr(kind)).validate_python(given)
    except ValidationError as error:
        raise InputError(_explain(error, place)) from None


@functools.cache
def _adapter(kind: Any, spelling: str) -> TypeAdapter[Any]:
    """`spelling` keeps apart unions that are equal but for their order, which decides what a value becomes."""
    is_table = isinstance(kind, type) and issubclass(kind, BaseModel)
    return TypeAdapter(kind, config=None if is_table else ConfigDict(allow_inf_nan=False, arbitrary_types_allowed=True))


def _explain(error: ValidationError, place: str) -> str:
    problems = error.errors()
    # A message of our own says more than the complaints of the other branches of a union.
    problem = next((found for found in problems if found["type"] == "value_error"), problems[0])
    key = _key_path(place, problem["loc"])
    if problem["type"] == "value_error":
        cause = str(problem["ctx"]["error"])
        if re.match(r"unknown key .* The choices", cause) and problem["loc"] and isinstance(problem["loc"][-1], int):
            cause += " In a study file, a key belongs to the last [heading] above it."
    elif problem["type"] in ("tuple_type", "list_type"):
        is_table = isinstance(problem["input"], Mapping)
        remedy = "Write its heading in [[two brackets]]." if is_table else "Put it in [square brackets]."
        cause = f"expected a list, but found {'one table' if is_table else _shown(problem['input'])}. {remedy}"
    elif problem["type"] == "missing":
        cause = "this key is required. Add it."
    elif problem["type"] in ("model_type", "dict_type"):
        cause = f"expected a table of keys, such as {{ key = value }}, but found {_shown(problem['input'])}."
    else:
        expected = problem["msg"].split(", unable")[0].replace("Input should be", "expected")
        cause = f"{expected[0].lower()}{expected[1:]}, but found {_shown(problem['input'])}."
    return f"{key}: {cause}" if key else cause


def _key_path(place: str, location: tuple[int | str, ...]) -> str:
    path = place
    for step in location:
        if isinstance(step, int):
            path += f"[{step + 1}]"
        elif not _is_union_branch(step):
            path += f".{step}" if path else step
    return path


def _is_union_branch(step: str) -> bool:
    return "[" in step or step in ("str", "int", "float", "bool")


def _shown(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
