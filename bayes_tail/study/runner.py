"""From a checked study to its results: the risks, the workshop's record, the total, the applications, the register."""

from __future__ import annotations

import datetime
import hashlib

from bayes_tail.core.parallel import Workers
from bayes_tail.core.parallel.cores import one_thread
from bayes_tail.core.release import release
from bayes_tail.numerics.libraries import machine, versions
from bayes_tail.risks.registry import code_digest
from bayes_tail.study import reuse
from bayes_tail.study.application import Calculations
from bayes_tail.study.fitted import FittedRisk
from bayes_tail.study.fitting import fit_risks
from bayes_tail.study.inputs import Inputs
from bayes_tail.study.plan import Study
from bayes_tail.study.results.stored import Results, Writer
from bayes_tail.study.results.study import RESULTS_FORMAT, Provenance, StudyResults
from bayes_tail.study.run import MEMBERS_FOLDER, StudyRun, member_name
from bayes_tail.study.seals import results_seal
from bayes_tail.study.sections.register import register_of
from bayes_tail.study.sections.total import run_total
from bayes_tail.study.sections.workshop import workshop_notices


@one_thread()
def run_study(
    study: Study,
    workers: Workers,
    applications: Calculations,
    *,
    for_report: bool = True,
    earlier: Results | None = None,
) -> Results:
    """Risks unchanged since `earlier` are taken from it. Without `for_report`, plots and inputs are not kept."""
    inputs = Inputs.gather(study.source, study.folder) if for_report else Inputs(complete=False)
    fingerprints = _fingerprints(study, inputs)
    reused = reuse.restore_risks(earlier, study, workers, fingerprints) if earlier else {}
    changed = {name: plan for name, plan in study.risks.items() if name not in reused}
    finished = reused | fit_risks(changed, study.settings, workers, with_curves=for_report)
    risks = {name: finished[name].result for name in study.risks}

    run = StudyRun(study, workers, {name: finished[name].fitted for name in study.risks})
    run.notices += [*study.notices, *workshop_notices(study)]
    fits = {}
    if for_report:
        for name, fitted in run.risks.items():
            fits[name] = reuse.stored_fit(finished[name], fingerprints[name], _keep_posteriors(run, fitted))
    total, dependence = run_total(study.total, run) if study.total else (None, None)
    applied = {key: applications[key]().run(plan, run) for key, plan in study.applications.items()}
    register, register_notices = register_of(run, risks, total, dependence)

    warnings = list(dict.fromkeys([*register_notices, *run.notices]))
    every_warning = warnings + [warning for risk in risks.values() for warning in risk.warnings]
    results = StudyResults(
        format=RESULTS_FORMAT,
        **study.settings.model_dump(exclude={"format"}),
        converged=all(warning.code != "not-converged" for warning in every_warning),
        risks=risks,
        workshop=study.workshop,
        dependence=dependence,
        total=total,
        **dict(register),
        warnings=warnings,
        posterior_files=run.posterior_files,
        provenance=Provenance(
            created=datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            versions=versions(),
            machine=machine(),
            reproducible=inputs.complete,
            inputs=inputs.hashes(),
            fits=fits,
            reused=list(reused),
            study=hashlib.sha256(inputs.study_file(study.settings)).hexdigest() if inputs.complete else None,
        ),
    )
    content = results.to_dict() | {key: result.to_dict() for key, result in applied.items()}
    content["provenance"]["seal"] = results_seal(content)
    files: dict[str, Writer] = {**run.files, **inputs.writers(study.settings)}
    return Results(content, {name: fitted.posterior for name, fitted in run.risks.items()}, files)


def _fingerprints(study: Study, inputs: Inputs) -> dict[str, str | None]:
    """Of all that each risk's results depend on; None where that cannot be captured."""
    fingerprints: dict[str, str | None] = dict.fromkeys(study.risks)
    if not inputs.complete:  # it cannot be reused, so need not pay for reading the package's source
        return fingerprints
    setting = study.settings.model_dump(exclude={"title"}), versions(), release(), machine()
    for name, plan in study.risks.items():
        code = [code_digest(plan.risk), *(code_digest(member.risk) for member in plan.options.members)]
        if None not in code:
            fingerprints[name] = inputs.fingerprint(name, setting, code)
    return fingerprints


def _keep_posteriors(run: StudyRun, fitted: FittedRisk) -> list[str]:
    own, *others = fitted.assessment.average.posteriors
    names = [member.name for member in fitted.options.members if member.risk is not fitted.risk]
    return [run.keep_tree(own.risk.name, own.to_datatree)] + [
        run.keep_tree(member_name(own.risk.name, name), posterior.to_datatree, MEMBERS_FOLDER)
        for name, posterior in zip(names, others, strict=True)
    ]
