"""Where a user's PyMC model comes from: the model itself, a function that builds it, or a file that holds either."""

from __future__ import annotations

import hashlib
import inspect
import pickle
import runpy
import traceback
import uuid
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bayes_tail.core.errors import InputError, suggestion
from bayes_tail.numerics.backend import Array

if TYPE_CHECKING:
    import pymc as pm

_COPIED_CODE = "<dynamic-code>"  # the file name that cloudpickle gives to a function

_identities: weakref.WeakKeyDictionary[object, str] = weakref.WeakKeyDictionary()


@dataclass(frozen=True, repr=False)
class ModelSource:
    """A copy of a model or of its function. Later changes to the original, as by `pm.set_data`, do not reach it."""

    label: str
    identity: str  # equal for copies of one object, and for one name in one file
    pickled: bytes
    path: Path | None = None

    @classmethod
    def of(cls, given: object) -> ModelSource:
        if isinstance(given, ModelSource):
            return given
        if isinstance(given, str):
            raise InputError(
                "source: only a study that is run with --allow-code may name a file of code. In Python, give the "
                "pm.Model itself, or the function that builds it."
            )
        pickled = _copy_of(given, "source")
        label = f"the function {given.__name__}" if inspect.isfunction(given) else "the PyMC model"
        return cls(label, _identities.setdefault(given, uuid.uuid4().hex), pickled)

    @classmethod
    def read(cls, stated: str, folder: Path) -> ModelSource:
        """Run the file of "FILE:NAME", and take what it calls NAME."""
        file, _, name = stated.rpartition(":")
        if not file or not name.isidentifier():
            raise InputError(f"source is '{stated}'. Name a file and a function in it, as in \"my_model.py:build\".")
        path = folder / file
        if not path.is_file():
            raise InputError(f"source: there is no file {path}. A name is relative to the study file.")
        with explained(f"running {file}", path):
            defined = runpy.run_path(str(path), run_name="bayes_tail_source")
        if name not in defined:
            functions = [key for key, value in defined.items() if inspect.isfunction(value)]
            raise InputError(f"source: {file} does not define '{name}'. {suggestion(name, functions)}")
        identity = hashlib.sha256(path.read_bytes() + name.encode()).hexdigest()
        return cls(stated, identity, _copy_of(defined[name], stated), path)

    @property
    def takes_data(self) -> bool:
        return _accepts(pickle.loads(self.pickled), (np.empty(0),))

    def built(self, data: Array | None) -> ModelSource:
        """The source of the finished model. A function that takes an argument is given the data."""
        import pymc as pm

        with explained(f"loading {self.label}"):
            held = pickle.loads(self.pickled)
        arguments = () if data is None else (data,)
        if isinstance(held, pm.Model) and data is None:
            return self
        if not _accepts(held, arguments):
            if data is None:
                raise InputError(f"{self.label} takes an argument, but the risk has no data. Add the key data.")
            raise InputError(f"{self.label} does not take the risk's data. Write build(data), or remove the key data.")
        with explained(self.label, self.path):
            model = held(*arguments)
        if not isinstance(model, pm.Model):
            raise InputError(f"{self.label} returned {type(model).__name__}. End it with `return model`.")
        identity = hashlib.sha256(self.identity.encode() + pickle.dumps(arguments)).hexdigest()
        return ModelSource(self.label, identity, _copy_of(model, self.label), self.path)

    def model(self) -> pm.Model:
        """A fresh copy of a `built` model."""
        return pickle.loads(self.pickled)

    def __repr__(self) -> str:
        return self.label


@contextmanager
def explained(work: str, path: Path | None = None) -> Iterator[None]:
    """Turn a failure of the user's code into one message, with the last line of `path` that it passed through."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        files = (str(path), _COPIED_CODE) if path else ()
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename in files]
        place = f" at line {lines[-1]}" if lines else ""
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"{work} failed{place}, with {type(error).__name__}: {cause}") from error


def _copy_of(given: object, place: str) -> bytes:
    import cloudpickle
    import pymc as pm

    if not isinstance(given, pm.Model) and not callable(given):
        raise InputError(f"{place}: expected a pm.Model or a function that returns one, not {type(given).__name__}.")
    with explained(f"{place}: copying it for worker processes"):
        return cloudpickle.dumps(given)


def _accepts(function: object, arguments: tuple[Array, ...]) -> bool:
    if not callable(function):
        return False
    try:
        inspect.signature(function).bind(*arguments)
    except TypeError:
        return False
    return True
