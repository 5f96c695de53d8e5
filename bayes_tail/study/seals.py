"""Digests that are stored with results, by which a later change shows.

They are not signatures: whoever changes a figure on purpose can also compute its digest again.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable

from bayes_tail.core.records import Json
from bayes_tail.numerics.backend import Array


def digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, default=str).encode()).hexdigest()


def results_seal(content: Json) -> str:
    """Of the whole content of results.json, however the file is laid out."""
    return digest(content | {"provenance": _without_seal(content["provenance"])})


def fit_seal(result: Json, fit: Json, draws: Iterable[Array]) -> str:
    """Of one risk's results, its entry in the provenance and its draws. Every release has computed it in this way."""
    return digest([result, _without_seal(fit), [hashlib.sha256(values.tobytes()).hexdigest() for values in draws]])


def _without_seal(record: Json) -> Json:
    return {key: value for key, value in record.items() if key != "seal"}
