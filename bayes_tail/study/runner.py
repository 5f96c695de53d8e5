"""From a checked study to its results."""

from __future__ import annotations

import datetime
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bayes_tail.core.errors import Notice
from bayes_tail.core.parallel import Workers
from bayes_tail.core.parallel.cores import one_thread
from bayes_tail.core.records import plain
from bayes_tail.core.release import release
from bayes_tail.core.seeds import child_seed
from bayes_tail.inference.sample import Sample
from bayes_tail.numerics.libraries import machine, versions
from bayes_tail.portfolio.total import Total
from bayes_tail.study import parts, reuse
from bayes_tail.study.fitted import FittedRisk
from bayes_tail.study.fitting import fit_risks
from bayes_tail.study.inputs import Inputs
from bayes_tail.study.plan import Study
from bayes_tail.study.register import governance_entries
from bayes_tail.study.results.stored import RESULTS_FORMAT, Results
from bayes_tail.study.storage import file_stem


@dataclass(eq=False)
class StudyRun:
    """A study that is being run, as its sections see it."""

    study: Study
    workers: Workers
    risks: dict[str, FittedRisk] = field(default_factory=dict)
    total: Total | None = None  # once it is simulated, which is before any application runs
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

    def keep_tree(self, name: str, build: Callable[[], Any], folder: str = "posterior") -> str:
        """Returns the name under which it is stored."""
        while name in self.posterior_files or (folder != "posterior" and name in self.study.risks):
            name += "+"
        taken = {Path(file).stem for file in self.posterior_files.values()}
        self.posterior_files[name] = f"{folder}/{file_stem(name, taken)}.nc"
        self.files[self.posterior_files[name]] = lambda path: build().to_netcdf(path, engine="h5netcdf")
        return name


@one_thread()
def run_study(study: Study, workers: Workers, *, for_report: bool = True, earlier: Results | None = None) -> Results:
    """Risks unchanged since `earlier` are taken from it. Without `for_report`, plots and inputs are not kept."""
    run, settings = StudyRun(study, workers, notices=list(study.notices)), study.settings
    inputs = Inputs.gather(study.source, study.folder) if for_report else Inputs(complete=False)
    entries: dict[str, Any] = {"risks": {}}
    # Only a stored run can be reused, so only that pays for reading the package's source.
    setting = (settings.model_dump(exclude={"title"}), versions(), release(), machine()) if inputs.complete else ()
    fingerprints = {name: inputs.fingerprint(name, *setting) for name in study.risks}
    reused = {
        name: before
        for name, plan in study.risks.items()
        if earlier and (before := reuse.restored(earlier, plan, settings, workers, fingerprints[name]))
    }
    changed = {name: plan for name, plan in study.risks.items() if name not in reused}
    every, fits = reused | fit_risks(changed, settings, workers, with_curves=for_report), {}
    for name in study.risks:
        fitted, entry = run.risks[name], entries["risks"][name] = every[name]
        if for_report:
            fits[name] = reuse.record_of(fitted, entry, fingerprints[name], _keep_posteriors(run, fitted))
    for name, section in study.sections.items():
        if name in parts.applications():
            entries[name] = parts.applications()[name]().run(section, run).to_dict()
            continue
        found = dict(parts.sections()[name].run(section, run))
        run.notices += found.pop("warnings", [])
        entries |= found
    total_losses = run.shared["total"].gross_losses if "total" in run.shared else None
    governance, notices = governance_entries(study.governance, run.risks, entries, total_losses)
    warnings = [notice.to_dict() for notice in dict.fromkeys([*notices, *run.notices])]
    every_warning = warnings + [warning for risk in entries["risks"].values() for warning in risk["warnings"]]
    content = {
        "format": RESULTS_FORMAT,
        **settings.model_dump(exclude={"format"}),
        "converged": all(warning["code"] != "not-converged" for warning in every_warning),
        **entries,
        **governance,
        "warnings": warnings,
        "posterior_files": run.posterior_files,
        "provenance": {
            "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            "versions": versions(),
            "machine": machine(),
            "reproducible": inputs.complete,
            "inputs": inputs.hashes(),
            "fits": fits,
            "reused": list(reused),
        },
    }
    files = run.files | (inputs.writers(settings.model_dump()) if inputs.complete else {})
    return Results(plain(content), {name: fitted.posterior for name, fitted in run.risks.items()}, files)


def _keep_posteriors(run: StudyRun, fitted: FittedRisk) -> list[str]:
    own, *others = fitted.assessment.average.posteriors
    names = [member.name for member in fitted.plan.options.members if member.risk is not fitted.risk]
    return [run.keep_tree(own.risk.name, own.to_datatree)] + [
        run.keep_tree(f"{own.risk.name} - {name}", posterior.to_datatree, "posterior/members")
        for name, posterior in zip(names, others, strict=True)
    ]
