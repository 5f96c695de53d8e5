"""Why the capital changed between two runs: the old study is turned into the new one, a group of keys at a time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from bayes_tail.capital.sensitivity import predictive_average
from bayes_tail.capital.statements.assessment import Assessment
from bayes_tail.capital.statements.bayesian import bayesian_statements
from bayes_tail.capital.statements.wording import Wording
from bayes_tail.core.display import Showable, Shown
from bayes_tail.core.errors import InputError, located
from bayes_tail.core.parallel import Workers
from bayes_tail.core.progress import tracked
from bayes_tail.core.records import Json, or_nan
from bayes_tail.study import storage
from bayes_tail.study.audit.integrity import alarms, reading_stored
from bayes_tail.study.audit.reproduction import stored_study
from bayes_tail.study.files import refuse_code, with_files_renamed
from bayes_tail.study.fitted import FittedRisk, assessed, posterior_of, risk_seed
from bayes_tail.study.inputs import Inputs
from bayes_tail.study.plan import RiskPlan
from bayes_tail.study.reading import parse_study
from bayes_tail.study.results.movement import MOVEMENT_FORMAT, CapitalMovement, MovementResult, RunLabel
from bayes_tail.study.results.stored import Content, Results, typed
from bayes_tail.study.results.study import StudyResults
from bayes_tail.study.run import StudyRun
from bayes_tail.study.seals import digest
from bayes_tail.study.sections.total import simulate_total
from bayes_tail.study.settings import Settings, StudyTable
from bayes_tail.study.syntax import read_source

if TYPE_CHECKING:
    import pandas as pd

STEPS = ("data", "judgements", "model", "exposure")
_STEP_OF = {
    key: step
    for step, keys in {
        "data": "data values n sum_of_squares sample_mean observations_per_year observed_years past_exposure revalue "
        "policy_limit reporting_threshold",
        "judgements": "level experts pooling prior bounds weights window threshold thresholds mean statement known "
        "worst_possible peers drift size",
        "exposure": "exposure future_exposure loss_cap unit",
    }.items()
    for key in keys.split()
}  # every other key belongs to the model
_UNUSED = ("simulations", "sensitivity", "calibration", "backtest", "track_record", "cte_cap")

Capitals: TypeAlias = dict[str | None, float]  # by risk, with the total under None


class _Change(NamedTuple):
    step: str
    keys: list[str]
    amounts: Capitals


@dataclass(frozen=True, eq=False, repr=False)
class Movement(Content, Shown):
    """For each risk and for the total: the "old" capital, the change in each of the "steps", and the "new" capital."""

    def table(self) -> pd.DataFrame:
        """A DataFrame with a column for each risk, in which the rows above "new" add up to it."""
        import pandas as pd

        found = MovementResult.from_dict(self.content)
        columns = found.risks | ({"total": found.total} if found.total else {})
        return pd.DataFrame({name: {"old": each.old, **each.steps, "new": each.new} for name, each in columns.items()})

    def _shown(self) -> list[Showable]:
        found = MovementResult.from_dict(self.content)
        shown: list[Showable] = [*found.alterations, "The change in capital, step by step.", self.table()]
        if not found.converged:
            shown.append("Not converged: a sampler failed its checks in one of these runs.")
        return shown


def movement(old_folder: str | Path, new_folder: str | Path, workers: Workers, *, allow_code: bool) -> MovementResult:
    old_run, new_run = storage.load(old_folder), storage.load(new_folder)
    altered = [f"{run.folder}: {sentence}" for run in (old_run, new_run) for sentence in alarms(run)]
    (old_modelled, old_shown), (new_modelled, new_shown) = _capitals(old_run), _capitals(new_run)
    valuer = _Valuer(workers, allow_code)
    try:
        first, last = _source(old_run, allow_code), _source(new_run, allow_code)
        changes = _changes(first, last, valuer)
    except InputError as error:
        raise InputError(" ".join([*altered, str(error)])) from None
    old, new = typed(old_run), typed(new_run)
    unexplained = _minus(_minus(new_modelled, valuer.capitals(last)), _minus(old_modelled, valuer.capitals(first)))
    overridden = _minus(_minus(new_shown, new_modelled), _minus(old_shown, old_modelled))
    changes += [_Change("sampling and software", [], unexplained), _Change("overrides", [], overridden)]

    def moved(name: str | None, unit: str) -> CapitalMovement:
        steps: dict[str, float | None] = {change.step: change.amounts.get(name, 0.0) for change in changes}
        return CapitalMovement(old=old_shown.get(name), steps=steps, new=new_shown.get(name), unit=unit)

    total = new.total or old.total
    return MovementResult(
        format=MOVEMENT_FORMAT,
        runs={"old": _label(old), "new": _label(new)},
        risks={name: moved(name, risk.unit) for name, risk in (old.risks | new.risks).items()},
        total=moved(None, total.unit) if total else None,
        changed_keys={change.step: change.keys for change in changes if change.keys},
        converged=old.converged and new.converged,
        alterations=list(dict.fromkeys(altered)),
    )


def _label(run: StudyResults) -> RunLabel:
    return RunLabel(title=run.title, created=run.provenance.created, inputs=run.provenance.inputs)


def _source(results: Results, allow_code: bool) -> StudyTable:
    """As much of a stored study as its headline figures depend on. Its files are named in full, so two can be mixed."""
    path = stored_study(results)

    def in_full(name: str) -> str:
        file = path.parent / name
        return str(file.resolve()) if file.is_file() else name

    source = read_source(path)[0]
    if not source.get("risks"):
        raise InputError(f"{results.folder}: this study has no risks, so it has no capital to compare.")
    if not allow_code:
        with located(str(path)):
            refuse_code(source["risks"])
    kept: Json = {key: source[key] for key in ("level", "unit", "dependence") if key in source}
    dependence = typed(results).dependence
    if dependence and "dependence" in kept:
        # Results that do not say what the copula joined are from before the default became "predictive".
        kept["dependence"] = kept["dependence"] | {"joins": dependence.joins or "given-parameters"}
    if "total" in results:
        kept["total"] = {}  # covers leave the gross figure as it is
    kept["risks"] = {
        name: {key: value for key, value in table.items() if key not in _UNUSED}
        for name, table in source["risks"].items()
    }
    # The seed is left out too: one seed for both sides keeps chance out of the steps.
    return with_files_renamed(kept | {"engine": "fast"}, in_full)


def _changes(first: StudyTable, last: StudyTable, valuer: _Valuer) -> list[_Change]:
    changes = []
    current = first
    before = valuer.capitals(first)
    pending = []
    for step in tracked(STEPS, "Changing the study step by step"):
        pending.append(step)
        is_last = step == STEPS[-1]
        trial = last if is_last else _advanced(current, last, pending)  # risks come and go in the last step
        try:
            after = valuer.capitals(trial)
        except InputError:
            if is_last:
                raise
            continue  # such as a new prior that has no meaning for the old model: the two steps are taken together
        changes.append(_Change(" and ".join(pending), _changed_keys(current, trial), _minus(after, before)))
        current, before = trial, after
        pending = []
    return changes


def _advanced(current: StudyTable, last: StudyTable, steps: Sequence[str]) -> StudyTable:
    """`current`, with the keys of these steps as they are in `last`."""

    def merged(old: StudyTable, new: StudyTable) -> StudyTable:
        kept = {key: value for key, value in old.items() if _STEP_OF.get(key, "model") not in steps}
        return kept | {key: value for key, value in new.items() if _STEP_OF.get(key, "model") in steps}

    trial = dict(current)
    trial["risks"] = {name: merged(table, last["risks"].get(name, table)) for name, table in current["risks"].items()}
    if "judgements" in steps:
        trial["level"] = last["level"]
    if "dependence" in current and "dependence" in last and current["risks"].keys() == last["risks"].keys():
        trial["dependence"] = merged(current["dependence"], last["dependence"])
    return trial


def _hashed(source: StudyTable) -> StudyTable:
    return Inputs.gather(source, Path()).hashed_source


def _changed_keys(old: StudyTable, new: StudyTable) -> list[str]:
    def flat(source: StudyTable) -> StudyTable:
        tables = {f"risks.{name}": table for name, table in source["risks"].items()}
        tables["dependence"] = source.get("dependence", {})
        keys = {f"{place}.{key}": digest(value) for place, table in tables.items() for key, value in table.items()}
        return keys | {"level": source["level"]}

    before, after = flat(_hashed(old)), flat(_hashed(new))
    return [key for key in {**before, **after} if before.get(key) != after.get(key)]


def _minus(first: Capitals, second: Capitals) -> Capitals:
    return {name: first.get(name, 0.0) - second.get(name, 0.0) for name in {**first, **second}}


def _capitals(stored: Results) -> tuple[Capitals, Capitals]:
    """The modelled figures, and those that stand after overrides."""
    results = typed(stored)
    with reading_stored(stored):
        modelled: Capitals = {name: or_nan(risk.headline_statement.capital) for name, risk in results.risks.items()}
    if results.total:
        modelled[None] = results.total.capital
    return modelled, modelled | {override.risk: override.capital for override in results.overrides}


@dataclass(eq=False)
class _Valuer:
    """The headline figures of a study, with no work done twice."""

    workers: Workers
    allow_code: bool
    fitted: dict[str, FittedRisk] = field(default_factory=dict)
    totals: dict[str, float] = field(default_factory=dict)

    def capitals(self, source: StudyTable) -> Capitals:
        study = parse_study(source, Path(), {}, allow_code=self.allow_code)
        tables = _hashed(source)["risks"]
        keys = {name: digest([name, source["level"], sorted(table.items())]) for name, table in tables.items()}
        for name, plan in study.risks.items():
            if keys[name] not in self.fitted:
                self.fitted[keys[name]] = self._fit(plan, study.settings)
        risks = {name: self.fitted[key] for name, key in keys.items()}
        found: Capitals = {
            name: float(each.risk.terms.capital(each.assessment.statements[each.headline].loss))
            for name, each in risks.items()
        }
        if study.total:
            key = digest([keys, source.get("dependence")])
            if key not in self.totals:
                self.totals[key] = simulate_total(study.total, StudyRun(study, self.workers, risks)).capital
            found[None] = self.totals[key]
        return found

    def _fit(self, plan: RiskPlan, settings: Settings) -> FittedRisk:
        risk, options = plan.risk, plan.options
        if options.headline != ("R10" if options.robustness else "A10"):
            return assessed(posterior_of(risk, settings), replace(options, simulations=0), settings, self.workers)
        average = predictive_average(risk, options.robustness, risk_seed(risk, settings), settings.draws)
        assessment = Assessment(None, average)
        set_of_models = "the set" if options.robustness else ""
        assessment.add(*bayesian_statements(average, Wording(risk, settings.level), set_of_models))
        return FittedRisk(risk, options, settings, average.posteriors[0], assessment, self.workers)
