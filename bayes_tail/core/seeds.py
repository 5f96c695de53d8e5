"""Independent random streams from one seed."""

from __future__ import annotations

import hashlib

import numpy as np

from bayes_tail.core.errors import InputError

DEFAULT_SEED = 1


def child_seed(seed: int, *labels: str | int) -> int:
    """A seed fixed by `seed` and the labels alone, so that neither order of work nor workers can change a result."""
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed must be a whole number, 0 or more, but is {seed!r}.")
    digest = hashlib.blake2b("\0".join(map(str, (seed, *labels))).encode(), digest_size=7).digest()
    return int.from_bytes(digest, "big")


def generator(seed: int, *labels: str | int) -> np.random.Generator:
    return np.random.default_rng(child_seed(seed, *labels))
