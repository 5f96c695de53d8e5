"""Why the capital changed between two runs: the old study is turned into the new one, a group of keys at a time."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bayes_tail.capital.sensitivity import predictive_average
from bayes_tail.capital.statements.assessment import Assessment
from bayes_tail.capital.statements.bayesian import bayesian_statements
from bayes_tail.capital.statements.wording import Words
from bayes_tail.core.display import Shown
from bayes_tail.core.errors import InputError
from bayes_tail.core.parallel import Workers
from bayes_tail.core.progress import tracked
from bayes_tail.core.records import plain
from bayes_tail.core.seeds import child_seed
from bayes_tail.study import storage
from bayes_tail.study.audit.reproduction import stored_study
from bayes_tail.study.fitted import FittedRisk, fit_risk
from bayes_tail.study.inputs import Inputs, digest, with_full_paths
from bayes_tail.study.plan import RiskPlan, Settings, parse_study
from bayes_tail.study.results.stored import Content, Results
from bayes_tail.study.runner import StudyRun
from bayes_tail.study.sections.total import simulated
from bayes_tail.study.syntax import read_source

MOVEMENT_FORMAT = 1
STEPS = ("data", "judgements", "model", "exposure")
_STEP_OF = {
    key: step
    for step, keys in {
        "data": "data values n sum_of_squares sample_mean observations_per_year observed_years past_exposure revalue "
        "policy_limit reporting_threshold",
        "judgements": "level experts pooling prior bounds weights window threshold thresholds mean statement known",
        "exposure": "exposure future_exposure loss_cap unit",
    }.items()
    for key in keys.split()
}  # every other key belongs to the model
_UNUSED = ("simulations", "sensitivity", "calibration", "backtest", "cte_cap")

Source = dict[str, Any]
Capitals = dict[str | None, float]  # by risk, with the total under None


@dataclass(frozen=True, eq=False, repr=False)
class Movement(Content, Shown):
    """For each risk and for the total: the "old" capital, the change in each of the "steps", and the "new" capital."""

    def table(self) -> Any:
        """A DataFrame with a column for each risk, in which the rows above "new" add up to it."""
        import pandas as pd

        columns = {**self["risks"], **({"total": self["total"]} if self["total"] else {})}
        return pd.DataFrame({name: {"old": x["old"], **x["steps"], "new": x["new"]} for name, x in columns.items()})

    def _shown(self) -> list[Any]:
        alarm = "Not converged: a sampler failed its checks in one of these runs." * (not self["converged"])
        return ["The change in capital, step by step.", self.table(), alarm]


def movement(old_folder: str | Path, new_folder: str | Path, workers: Workers) -> Movement:
    old, new = storage.load(old_folder), storage.load(new_folder)
    first, last = _source(old), _source(new)
    valuer = _Valuer(workers)
    steps: list[dict[str, Any]] = []
    names, current, before = [], first, valuer.capitals(first)
    start = before
    for step in tracked(STEPS, "Changing the study step by step"):
        names.append(step)
        trial = _advanced(current, last, names, final=step == STEPS[-1])
        try:
            after = valuer.capitals(trial)
        except InputError:
            if step == STEPS[-1]:
                raise
            continue  # such as a new prior that has no meaning for the old model: the two steps are taken together
        steps.append(
            {"step": " and ".join(names), "keys": _changed_keys(current, trial), "change": _minus(after, before)}
        )
        names, current, before = [], trial, after
    (old_model, old_shown), (new_model, new_shown) = _stored(old), _stored(new)
    rest = _minus(_minus(new_model, before), _minus(old_model, start))
    steps.append({"step": "sampling and software", "keys": [], "change": rest})
    steps.append(
        {"step": "overrides", "keys": [], "change": _minus(_minus(new_shown, new_model), _minus(old_shown, old_model))}
    )

    def table(name: str | None) -> dict[str, Any]:
        changes = {step["step"]: step["change"].get(name, 0.0) for step in steps}
        latest = new if name in new_shown else old
        unit = (latest["total"] if name is None else latest["risks"][name])["unit"]
        return {"old": old_shown.get(name), "steps": changes, "new": new_shown.get(name), "unit": unit}

    runs = {"old": old, "new": new}
    content = {
        "format": MOVEMENT_FORMAT,
        "runs": {age: {"title": run["title"], "created": run["provenance"]["created"]} for age, run in runs.items()},
        "risks": {name: table(name) for name in {**old["risks"], **new["risks"]}},
        "total": table(None) if None in {*old_shown, *new_shown} else None,
        "changed_keys": {step["step"]: step["keys"] for step in steps if step["keys"]},
        "converged": old.converged and new.converged,
    }
    return Movement(plain(content))


def _source(results: Results) -> Source:
    path = stored_study(results)
    source = with_full_paths(read_source(path)[0], path.parent)
    if not source.get("risks"):
        raise InputError(f"{results.folder}: this study has no risks, so it has no capital to compare.")
    risks = {
        name: {key: x for key, x in table.items() if key not in _UNUSED} for name, table in source["risks"].items()
    }
    kept = {key: source[key] for key in ("level", "unit", "dependence") if key in source}
    # Covers leave the gross figure as it is. One seed for both sides keeps chance out of the steps.
    return kept | ({"total": {}} if "total" in results else {}) | {"risks": risks, "engine": "fast"}


def _advanced(current: Source, last: Source, steps: list[str], *, final: bool) -> Source:
    """`current`, with the keys of these steps as they are in `last`. Risks come and go with the exposure."""
    if final:
        return last

    def merged(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
        kept = {key: value for key, value in old.items() if _STEP_OF.get(key, "model") not in steps}
        return kept | {key: value for key, value in new.items() if _STEP_OF.get(key, "model") in steps}

    risks = {name: merged(table, last["risks"].get(name, table)) for name, table in current["risks"].items()}
    trial = current | {"risks": risks} | ({"level": last["level"]} if "judgements" in steps else {})
    if "dependence" in current and "dependence" in last and current["risks"].keys() == last["risks"].keys():
        trial["dependence"] = merged(current["dependence"], last["dependence"])
    return trial


def _identity(value: Any, key: str = "") -> str:
    """The same for equal keys and equal file contents, wherever the files are."""
    inputs = Inputs.gather({key: value}, Path())
    return digest(
        [str(inputs.source).replace(name, hashed) for name, hashed in inputs.hashes().items()] or inputs.source
    )


def _changed_keys(old: Source, new: Source) -> list[str]:
    def flat(source: Source) -> dict[str, str]:
        tables = {f"risks.{name}": table for name, table in source["risks"].items()}
        tables |= {"dependence": source.get("dependence", {})}
        keys = {f"{place}.{key}": _identity(x, key) for place, table in tables.items() for key, x in table.items()}
        return keys | {"level": str(source["level"])}

    before, after = flat(old), flat(new)
    return [key for key in {**before, **after} if before.get(key) != after.get(key)]


def _minus(first: Capitals, second: Capitals) -> Capitals:
    return {name: first.get(name, 0.0) - second.get(name, 0.0) for name in {**first, **second}}


def _stored(results: Results) -> tuple[Capitals, Capitals]:
    """The modelled figures, and those that stand after overrides."""
    modelled: Capitals = {
        name: risk["statements"][risk["headline"]]["capital"] for name, risk in results["risks"].items()
    }
    modelled |= {None: results["total"]["capital"]} if "total" in results else {}
    return modelled, modelled | {override["risk"]: override["capital"] for override in results["overrides"]}


@dataclass(eq=False)
class _Valuer:
    """The headline figures of a study, with no work done twice."""

    workers: Workers
    fitted: dict[str, FittedRisk] = field(default_factory=dict)
    totals: dict[str, float] = field(default_factory=dict)

    def capitals(self, source: Source) -> Capitals:
        study = parse_study(source, Path())
        run, keys = StudyRun(study, self.workers), []
        for name, plan in study.risks.items():
            keys.append(
                digest([name, source["level"], {k: _identity(x, k) for k, x in sorted(source["risks"][name].items())}])
            )
            if keys[-1] not in self.fitted:
                self.fitted[keys[-1]] = self._fit(plan, study.settings)
            run.risks[name] = self.fitted[keys[-1]]
        found: Capitals = {
            name: float(each.risk.terms.capital(each.assessment.statements[each.headline].loss))
            for name, each in run.risks.items()
        }
        if "total" in study.sections:
            key = digest([keys, source.get("dependence")])
            if key not in self.totals:
                self.totals[key] = simulated(study.sections["total"], run)[0].capital
            found[None] = self.totals[key]
        return found

    def _fit(self, plan: RiskPlan, settings: Settings) -> FittedRisk:
        options = plan.options
        if options.headline != ("R10" if options.robustness else "A10"):
            return fit_risk(
                dataclasses.replace(plan, options=dataclasses.replace(options, simulations=0)), settings, self.workers
            )
        average = predictive_average(
            plan.risk, options.robustness, child_seed(settings.seed, "risk", plan.risk.name), settings.draws
        )
        assessment = Assessment(None, average)
        assessment.add(
            *bayesian_statements(average, Words(plan.risk, settings.level), "the set" * bool(options.robustness))
        )
        return FittedRisk(plan, settings, average.posteriors[0], assessment, self.workers)
