"""A study that is being run, as its total and its applications see it."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from bayes_tail.core.errors import Notice
from bayes_tail.core.parallel import Workers
from bayes_tail.core.seeds import child_seed
from bayes_tail.inference.sample import Sample
from bayes_tail.study.fitted import FittedRisk
from bayes_tail.study.plan import Study
from bayes_tail.study.results.stored import Writer
from bayes_tail.study.storage import file_stem

if TYPE_CHECKING:
    import xarray as xr

    from bayes_tail.portfolio.total import Total


@dataclass(eq=False)
class StudyRun:
    study: Study
    workers: Workers
    risks: dict[str, FittedRisk] = field(default_factory=dict)
    total: Total | None = None  # once it is simulated, which is before any application runs
    files: dict[str, Writer] = field(default_factory=dict)  # by name in the output folder
    posterior_files: dict[str, str] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)

    def seed(self, *labels: str | int) -> int:
        return child_seed(self.study.settings.seed, *labels)

    def keep_sample(self, name: str, sample: Sample) -> None:
        """Store a posterior that is not a risk's, and let its convergence checks count for the whole run."""
        self.keep_tree(name, sample.to_datatree)
        self.notices += [Notice(notice.code, f"{name}: {notice.message}") for notice in sample.notices]

    def keep_tree(self, name: str, build: Callable[[], xr.DataTree], folder: str = "posterior") -> str:
        """Store a posterior as NetCDF, and give the name under which it is stored."""
        while name in self.posterior_files or (folder != "posterior" and name in self.study.risks):
            name += "+"
        taken = {Path(file).stem for file in self.posterior_files.values()}
        self.posterior_files[name] = f"{folder}/{file_stem(name, taken)}.nc"
        self.files[self.posterior_files[name]] = functools.partial(_write_tree, build)
        return name


def _write_tree(build: Callable[[], xr.DataTree], path: Path) -> None:
    build().to_netcdf(path, engine="h5netcdf")
