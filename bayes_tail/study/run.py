"""A study that is being run, as its total and its applications see it."""

from __future__ import annotations

import functools
import io
from collections.abc import Callable, Iterable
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

POSTERIOR_FOLDER = "posterior"
MEMBERS_FOLDER = f"{POSTERIOR_FOLDER}/members"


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

    def keep_tree(self, name: str, build: Callable[[], xr.DataTree], folder: str = POSTERIOR_FOLDER) -> str:
        """Store a posterior as NetCDF, and give the name under which it is stored."""
        while name in self.posterior_files or (folder != POSTERIOR_FOLDER and name in self.study.risks):
            name += "+"
        self.posterior_files[name] = _posterior_file(name, folder, self.posterior_files.values())
        self.files[self.posterior_files[name]] = functools.partial(_write_tree, build)
        return name


def member_name(risk: str, member: str) -> str:
    return f"{risk} - {member}"


def _posterior_file(name: str, folder: str, taken: Iterable[str]) -> str:
    return f"{folder}/{file_stem(name, {Path(file).stem for file in taken})}.nc"


def files_foreseen(study: Study, folder: Path) -> list[str]:
    """The posteriors and exports that a run of the study into this folder will write."""
    files: list[str] = []
    for name, plan in study.risks.items():
        files.append(_posterior_file(name, POSTERIOR_FOLDER, files))
        for member in plan.options.members:
            if member.risk is not plan.risk:
                files.append(_posterior_file(member_name(name, member.name), MEMBERS_FOLDER, files))
    if study.total and study.total.copula:
        files.append(_posterior_file("dependence", POSTERIOR_FOLDER, files))
    for key in study.applications:  # which name their posteriors only as they run, each after its own key
        files += [path.relative_to(folder).as_posix() for path in folder.glob(f"{POSTERIOR_FOLDER}/{key} *.nc")]
    return [*files, *study.total.exports] if study.total else files


def _write_tree(build: Callable[[], xr.DataTree], path: Path) -> None:
    """In memory first: HDF5 crashes the process if the disk fills under it."""
    buffer = io.BytesIO()
    build().to_netcdf(buffer, engine="h5netcdf")
    path.write_bytes(buffer.getvalue())
