"""The results of a study: the content of results.json, with the posteriors behind it."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bayes_tail.core.display import Shown
from bayes_tail.core.errors import InputError, suggestion
from bayes_tail.inference.posterior import Posterior

RESULTS_FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False)
class Content(Mapping[str, Any]):
    """Strict JSON, which reads like a dictionary."""

    content: dict[str, Any]

    def __getitem__(self, key: str) -> Any:
        return self.content[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.content)

    def __len__(self) -> int:
        return len(self.content)

    def to_json(self) -> str:
        return json.dumps(self.content, allow_nan=False, indent=1)


@dataclass(frozen=True, eq=False, repr=False)
class Results(Content, Shown):
    """Reads like the dictionary in results.json: ``results["risks"][NAME]["statements"]["A10"]["capital"]``."""

    posteriors: Mapping[str, Posterior] = field(default_factory=dict)  # by risk; empty when loaded from a folder
    files: Mapping[str, Callable[[Path], object]] = field(default_factory=dict)
    folder: Path | None = None

    @property
    def converged(self) -> bool:
        return bool(self.content["converged"])

    def datatree(self, name: str) -> Any:
        """A posterior as an `xarray.DataTree`, which ArviZ reads."""
        if name in self.posteriors:
            return self.posteriors[name].to_datatree()
        stored = self.content["posterior_files"] if self.folder else {}
        if self.folder is None or name not in stored:
            raise InputError(f"there is no posterior '{name}'. {suggestion(name, {**self.posteriors, **stored})}")
        import xarray as xr

        with xr.open_datatree(self.folder / stored[name], engine="h5netcdf") as tree:
            return tree.load()

    def table(self) -> Any:
        """A DataFrame of every statement of every risk."""
        import pandas as pd

        columns = ["title", "value", "lower", "upper", "capital", "mc_error", "text", "capital_lower", "capital_upper"]
        rows = [
            {"risk": name, "statement": code} | statement
            for name, risk in self.content["risks"].items()
            for code, statement in risk["statements"].items()
        ]
        return pd.DataFrame(rows, columns=["risk", "statement", *columns]).set_index(["risk", "statement"])

    def _shown(self) -> list[Any]:
        from bayes_tail.study.results.overview import overview

        return overview(self.content)
