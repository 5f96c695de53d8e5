"""From a checked study to its results."""

from __future__ import annotations

import datetime
import platform
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bayes_tail.errors import Notice, located
from bayes_tail.inference.libraries import versions
from bayes_tail.inference.sample import Sample
from bayes_tail.parallel import Workers
from bayes_tail.progress import tracked
from bayes_tail.seeds import child_seed
from bayes_tail.study import parts
from bayes_tail.study.fitted import FittedRisk, fit_risk, risk_results
from bayes_tail.study.plan import Study
from bayes_tail.study.results import RESULTS_FORMAT, Results, plain
from bayes_tail.study.storage import file_stem


@dataclass(eq=False)
class StudyRun:
    """A study that is being run, as its sections see it."""

    study: Study
    workers: Workers
    risks: dict[str, FittedRisk] = field(default_factory=dict)
    shared: dict[str, Any] = field(default_factory=dict)  # what one section leaves for a later one; not stored
    files: dict[str, Callable[[Path], object]] = field(default_factory=dict)  # name in the output folder: its writer
    posterior_files: dict[str, str] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)

    def seed(self, *labels: str | int) -> int:
        return child_seed(self.study.settings.seed, *labels)

    def keep_sample(self, name: str, sample: Sample) -> None:
        """Store a section's posterior as NetCDF, and let its convergence checks count for the whole run."""
        self.keep_tree(name, sample.to_datatree)
        self.notices += [Notice(notice.code, f"{name}: {notice.message}") for notice in sample.notices]

    def keep_tree(self, name: str, build: Callable[[], Any]) -> None:
        while name in self.posterior_files:
            name += "+"
        taken = {Path(file).stem for file in self.files}
        self.posterior_files[name] = f"posterior/{file_stem(name, taken)}.nc"
        self.files[self.posterior_files[name]] = lambda path: build().to_netcdf(path, engine="h5netcdf")


def run_study(study: Study, workers: Workers, *, with_curves: bool = True) -> Results:
    run, settings = StudyRun(study, workers, notices=list(study.notices)), study.settings
    entries: dict[str, Any] = {"risks": {}}
    for name, plan in tracked(study.risks.items(), "Fitting the risks"):
        with located(f"risk '{name}'"):
            fitted = run.risks[name] = fit_risk(plan, settings, workers)
            entries["risks"][name] = risk_results(fitted, with_curves=with_curves)
        run.keep_tree(name, fitted.posterior.to_datatree)
    for name, section in study.sections.items():
        found = dict(parts.sections()[name].run(section, run))
        run.notices += found.pop("warnings", [])
        entries |= found
    warnings = [notice.to_dict() for notice in dict.fromkeys(run.notices)]
    every_warning = warnings + [warning for risk in entries["risks"].values() for warning in risk["warnings"]]
    content = {
        "format": RESULTS_FORMAT,
        **settings.model_dump(exclude={"format"}),
        "converged": all(warning["code"] != "not-converged" for warning in every_warning),
        **entries,
        "warnings": warnings,
        "posterior_files": run.posterior_files,
        "provenance": {
            "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            "versions": {"python": platform.python_version(), **versions()},
            "study": study.source,
        },
    }
    return Results(plain(content), {name: fitted.posterior for name, fitted in run.risks.items()}, run.files)
