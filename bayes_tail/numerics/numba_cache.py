"""Numba's cache on disk, made harmless: if it is damaged, full or cannot be made, a function is compiled again."""

from __future__ import annotations

import contextlib
import functools
import pickle
from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

from numba import njit
from numba.core.caching import Cache

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")

_FAULTS_OF_A_FILE = (OSError, EOFError, pickle.UnpicklingError)


def cached_njit(**options: object) -> Callable[[Callable[Arguments, Outcome]], Callable[Arguments, Outcome]]:
    """As ``numba.njit(cache=True, **options)``."""
    tolerate_damaged_caches()

    def compiled(function: Callable[Arguments, Outcome]) -> Callable[Arguments, Outcome]:
        try:
            dispatcher = njit(cache=True, **options)(function)
        except RuntimeError:  # Numba found no folder that it may write to
            dispatcher = njit(**options)(function)
        return cast("Callable[Arguments, Outcome]", dispatcher)

    return compiled


@functools.cache
def tolerate_damaged_caches() -> None:
    """For the whole process, because PyTensor and nutpie cache their functions through the same class.

    A power cut can leave an index file empty, and Numba then fails on it until someone deletes it.
    """
    load, save = Cache.load_overload, Cache.save_overload

    def load_overload(cache: Cache, signature: object, context: object) -> object:
        try:
            return load(cache, signature, context)
        except _FAULTS_OF_A_FILE:
            with contextlib.suppress(OSError):
                cache.flush()
            return None

    def save_overload(cache: Cache, signature: object, compiled: object) -> None:
        with contextlib.suppress(*_FAULTS_OF_A_FILE):
            save(cache, signature, compiled)

    Cache.load_overload = load_overload
    Cache.save_overload = save_overload
