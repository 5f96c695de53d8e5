"""From the tables of a study file to its plan."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from bayes_tail.capital.statements.options import StatementKeys, StatementOptions
from bayes_tail.core.errors import InputError, located
from bayes_tail.core.schema import refuse_unknown_keys
from bayes_tail.data.source import DataSource, read_observations
from bayes_tail.risks.base import Risk
from bayes_tail.risks.registry import entry_of, refuse_foreign_keys
from bayes_tail.study.analyses import backtest, calibration, experts, losses, peers, regimes, scenarios, sensitivity
from bayes_tail.study.application import Calculations
from bayes_tail.study.files import companion_columns, refuse_code, with_files_read
from bayes_tail.study.judgements import Governance
from bayes_tail.study.plan import RiskPlan, Study
from bayes_tail.study.sections.total import parse_total
from bayes_tail.study.sections.workshop import parse_workshop
from bayes_tail.study.settings import Settings, StudyTable
from bayes_tail.study.syntax import read_source

ANALYSES = (
    experts.ANALYSIS,
    scenarios.ANALYSIS,
    peers.ANALYSIS,
    losses.ANALYSIS,
    regimes.ANALYSIS,
    backtest.ANALYSIS,
    calibration.ANALYSIS,
    sensitivity.ANALYSIS,
)
# The keys of a risk's table that ask for results, as opposed to describing the risk.
RESULT_KEYS = tuple(dict.fromkeys([*StatementKeys.model_fields, *(key for each in ANALYSES for key in each.keys)]))
SECTION_KEYS = ("workshop", "dependence", "total")
MOST_RISKS = 200  # each has a chapter of the report, and all their draws are held in memory together


def read_study(path: str | Path, applications: Calculations, *, allow_code: bool = False, **overrides: object) -> Study:
    """Read a study file and its data. `overrides` replace top-level settings, except where they are None."""
    path = Path(path)
    source, notices = read_source(path)
    with located(str(path)):
        study = parse_study(source, path.parent, applications, allow_code=allow_code, **overrides)
    return replace(study, notices=notices)


def parse_study(
    source: StudyTable, folder: Path, applications: Calculations, *, allow_code: bool = False, **overrides: object
) -> Study:
    Settings.parse(_only(source, ["format"]))  # a later format would explain any unknown key
    known = [*Settings.model_fields, "risks", *Governance.model_fields, *SECTION_KEYS, *applications]
    refuse_unknown_keys(source, known)
    replaced = {key: value for key, value in overrides.items() if value is not None}
    settings = Settings.parse({**_only(source, Settings.model_fields), **replaced})
    risks = _parse_risks(source.get("risks", {}), settings, folder, allow_code)
    study = Study(settings, risks, folder, source)
    study = replace(study, workshop=parse_workshop(study), total=parse_total(study))
    plans = {key: load().parse(source[key], study) for key, load in applications.items() if key in source}
    if not (risks or plans or study.workshop):
        raise InputError("the study has nothing to run. Add a risk, or start from a template with bayes-tail init.")
    governance = Governance.of(_only(source, Governance.model_fields), risks, has_total=study.total is not None)
    return replace(study, applications=plans, governance=governance)


def _parse_risks(tables: object, settings: Settings, folder: Path, allow_code: bool) -> dict[str, RiskPlan]:
    if not isinstance(tables, Mapping) or not all(isinstance(table, Mapping) for table in tables.values()):
        raise InputError(
            "risks: each risk is a table with a name of its own. Start it with a line like [risks.equity]."
        )
    if len(tables) > MOST_RISKS:
        raise InputError(
            f"risks: a study can hold {MOST_RISKS} risks, and this has {len(tables):,}. Group them, or split the study."
        )
    if not allow_code:
        refuse_code(tables)
    risks = {}
    for name, table in tables.items():
        with located(f"risks.{name}"):
            risks[name] = parse_risk(name, {"unit": settings.unit, **table}, folder, allow_code=allow_code)
    return risks


def parse_risk(name: str, table: StudyTable, folder: Path, *, allow_code: bool = False) -> RiskPlan:
    if "model" not in table:
        refuse_unknown_keys(table, [*(key for key in table if not _is_near_model(key)), "model"])
        raise InputError('the key model is required. Add a line such as model = "normal".')
    if "name" in table or not name.strip():
        raise InputError("a risk takes its name from its heading, as in [risks.equity], and from nowhere else.")
    entry = entry_of(table["model"])
    refuse_foreign_keys(entry.name, table, also=RESULT_KEYS)
    table = with_files_read(table, folder, allow_code=allow_code)
    data = table.get("data")
    if isinstance(data, str):
        data = {"file": data}
    if isinstance(data, Mapping):
        data = read_observations(DataSource.parse(data, "data"), folder, companion_columns(table))
    keys = {key: value for key, value in table.items() if key not in (*RESULT_KEYS, "model", "data")}
    return plan_risk(entry.describe(data, name=name, **keys), _only(table, RESULT_KEYS))


def plan_risk(risk: Risk, asked: StudyTable) -> RiskPlan:
    """`asked` holds any of `RESULT_KEYS`."""
    refuse_unknown_keys(asked, list(RESULT_KEYS))
    options = StatementOptions.of(risk, _only(asked, StatementKeys.model_fields))
    steps, uses_workers = [], False
    for analysis in ANALYSES:
        if step := analysis.prepare(_only(asked, analysis.keys), risk):
            steps.append(step)
            uses_workers |= analysis.uses_workers
    return RiskPlan(risk, options, tuple(steps), uses_workers)


def _is_near_model(key: str) -> bool:
    return len(set(key.lower()) ^ set("model")) <= 1


def _only(table: StudyTable, keys: Iterable[str]) -> StudyTable:
    return {key: table[key] for key in keys if key in table}
