"""A study, read and checked. Nothing is fitted until all of it is known to be valid."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bayes_tail.capital.statements.options import StatementKeys, StatementOptions
from bayes_tail.core.errors import InputError, Notice, located
from bayes_tail.core.schema import refuse_unknown_keys
from bayes_tail.data.source import DataSource, read_observations
from bayes_tail.elicitation.pooling import with_files_read
from bayes_tail.risks.base import Risk
from bayes_tail.risks.extremes.revaluation import with_index_read
from bayes_tail.risks.registry import kind_of, refuse_foreign_keys
from bayes_tail.study import parts
from bayes_tail.study.judgements import Governance
from bayes_tail.study.settings import STUDY_FORMAT as STUDY_FORMAT
from bayes_tail.study.settings import Settings
from bayes_tail.study.syntax import read_source


@dataclass(frozen=True, eq=False)
class RiskPlan:
    risk: Risk
    options: StatementOptions
    analyses: Mapping[str, Any]  # the plan of each analysis that applies

    @classmethod
    def of(cls, risk: Risk, keys: Mapping[str, Any]) -> RiskPlan:
        """`keys` are those of a risk's table that ask for results, as opposed to describing the risk."""
        refuse_unknown_keys(keys, list(result_keys()))
        options = StatementOptions.of(risk, _only(keys, tuple(StatementKeys.model_fields)))
        plans = {name: part.parse(_only(keys, part.KEYS), risk) for name, part in parts.analyses().items()}
        return cls(risk, options, {name: plan for name, plan in plans.items() if plan is not None})


@dataclass(frozen=True, eq=False)
class Study:
    settings: Settings
    risks: Mapping[str, RiskPlan]
    folder: Path = Path()  # file names are relative to this
    source: Mapping[str, Any] = field(default_factory=dict)  # the study file's own content
    sections: Mapping[str, Any] = field(default_factory=dict)  # the plan of each section that applies
    notices: tuple[Notice, ...] = ()
    governance: Governance = field(default_factory=Governance)


def result_keys() -> tuple[str, ...]:
    return tuple(
        dict.fromkeys([*StatementKeys.model_fields, *(key for part in parts.analyses().values() for key in part.KEYS)])
    )


def read_study(path: str | Path, applications: Any = None, **overrides: Any) -> Study:
    """Read a study file and its data. `overrides` replace top-level settings, except where they are None."""
    path = Path(path)
    source, notices = read_source(path)
    with located(str(path)):
        return replace(parse_study(source, path.parent, **overrides), notices=notices)


def parse_study(source: Mapping[str, Any], folder: Path, applications: Any = None, **overrides: Any) -> Study:
    sections = parts.sections()
    own = tuple(Settings.model_fields)
    Settings.parse(_only(source, ("format",)))
    refuse_unknown_keys(
        source,
        [
            *own,
            "risks",
            *parts.applications(),
            *Governance.model_fields,
            *(key for part in sections.values() for key in part.KEYS),
        ],
    )
    settings = Settings.parse(_only(source, own) | {key: x for key, x in overrides.items() if x is not None})
    tables = source.get("risks", {})
    if not isinstance(tables, Mapping) or not all(isinstance(table, Mapping) for table in tables.values()):
        raise InputError(
            "risks: each risk is a table with a name of its own. Start it with a line like [risks.equity]."
        )
    risks = {}
    for name, table in tables.items():
        with located(f"risks.{name}"):
            risks[name] = parse_risk(name, {"unit": settings.unit, **table}, folder)
    study = Study(settings, risks, folder, source)
    plans = {name: part.parse(_only(source, part.KEYS), study) for name, part in sections.items()}
    plans = {name: plan for name, plan in plans.items() if plan is not None}
    plans |= {key: load().parse(source[key], study) for key, load in parts.applications().items() if key in source}
    if not risks and not plans:
        raise InputError("the study has nothing to run. Add a risk, or start from a template with bayes-tail init.")
    governance = Governance.of(_only(source, tuple(Governance.model_fields)), risks, has_total="total" in plans)
    return replace(study, sections=plans, governance=governance)


def parse_risk(name: str, table: Mapping[str, Any], folder: Path) -> RiskPlan:
    if "model" not in table:
        refuse_unknown_keys(table, [*table.keys() - {key for key in table if _is_near_model(key)}, "model"])
        raise InputError('the key model is required. Add a line such as model = "normal".')
    if "name" in table or not name.strip():
        raise InputError("a risk takes its name from its heading, as in [risks.equity], and from nowhere else.")
    kind, asked = kind_of(table["model"]), result_keys()
    refuse_foreign_keys(table["model"], table, also=asked)
    keys = {key: value for key, value in table.items() if key not in asked}
    if isinstance(keys.get("data"), str):
        keys["data"] = {"file": keys["data"]}
    if isinstance(keys.get("data"), Mapping):
        source = DataSource.parse(keys["data"], "data")
        keys["data"] = read_observations(source, folder, _companions(table))
    if "pooling" in keys:
        keys["pooling"] = with_files_read(keys["pooling"], folder)
    if "revalue" in keys:
        keys["revalue"] = with_index_read(keys["revalue"], folder)
    return RiskPlan.of(kind(name=name, **keys), _only(table, asked))


def _companions(table: Mapping[str, Any]) -> tuple[str, ...]:
    """The further columns that the risk, or any member of its robustness set, calls for."""
    members = table.get("robustness")
    members = members.get("members") if isinstance(members, Mapping) else members
    tables = [
        table,
        *({**table, **x} for x in (members if isinstance(members, list) else ()) if isinstance(x, Mapping)),
    ]
    return tuple(dict.fromkeys(column for keys in tables for column in kind_of(keys["model"]).companion_columns(keys)))


def _is_near_model(key: str) -> bool:
    return len(set(key.lower()) ^ set("model")) <= 1


def _only(table: Mapping[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: table[key] for key in keys if key in table}
