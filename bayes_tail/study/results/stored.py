"""The results of a study: the content of results.json, with the posteriors behind it."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from bayes_tail.core.display import Showable, Shown
from bayes_tail.core.errors import InputError, suggestion
from bayes_tail.core.records import Json
from bayes_tail.inference.posterior import Posterior
from bayes_tail.study.results.study import StudyResults

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

# Writes one file of a run at the path that it is given. It must not be a lambda, so that results can be pickled.
Writer: TypeAlias = Callable[[Path], object]

_COLUMNS = ("title", "value", "lower", "upper", "capital", "mc_error", "text", "capital_lower", "capital_upper")


@dataclass(frozen=True, eq=False, repr=False)
class Content(Mapping[str, Any]):
    """Strict JSON, which reads like a dictionary."""

    content: Json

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
    """Reads like the dictionary in results.json: ``results["risks"][NAME]["statements"]["A10"]["capital"]``.

    It can be pickled, with its posteriors, and saved afterwards.
    """

    posteriors: Mapping[str, Posterior] = field(default_factory=dict)  # by risk; empty when loaded from a folder
    files: Mapping[str, Writer] = field(default_factory=dict)
    folder: Path | None = None

    @property
    def converged(self) -> bool:
        return bool(self._required("converged"))

    def datatree(self, name: str) -> xr.DataTree:
        """A posterior as an `xarray.DataTree`, which ArviZ reads."""
        if name in self.posteriors:
            return self.posteriors[name].to_datatree()
        stored = self._required("posterior_files") if self.folder else {}
        if self.folder is None or name not in stored:
            raise InputError(f"there is no posterior '{name}'. {suggestion(name, {**self.posteriors, **stored})}")
        import xarray as xr

        path = self.folder / stored[name]
        try:
            with xr.open_datatree(path, engine="h5netcdf") as tree:
                return tree.load()
        except (OSError, KeyError, RuntimeError, ValueError) as error:
            cause = f"cannot be read ({error})" if path.exists() else "is missing"
            raise InputError(f"{path} {cause}. Restore it, or run the study again.") from None

    def _required(self, key: str) -> Any:
        if key not in self.content:
            raise InputError(f"the key {key} is missing. Restore the file, or run the study again.")
        return self.content[key]

    def table(self) -> pd.DataFrame:
        """A DataFrame of every statement of every risk."""
        import pandas as pd

        rows = [
            {"risk": name, "statement": code, **statement.to_dict()}
            for name, risk in typed(self).risks.items()
            for code, statement in risk.statements.items()
        ]
        return pd.DataFrame(rows, columns=["risk", "statement", *_COLUMNS]).set_index(["risk", "statement"])

    def _shown(self) -> list[Showable]:
        from bayes_tail.study.results.overview import overview

        return overview(typed(self), list(self))


def typed(results: Results) -> StudyResults:
    return StudyResults.from_dict(results.content)
