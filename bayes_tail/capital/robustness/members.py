"""One member of a robustness set: the risk with some keys changed, or another risk that is given whole."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import Field

from bayes_tail.core.errors import InputError, located, suggestion
from bayes_tail.core.schema import Keys, checked, refuse_unknown_keys
from bayes_tail.risks.base import ModelEntry, Risk, likelihood_of
from bayes_tail.risks.extremes.gpd import GpdRisk
from bayes_tail.risks.families.knowledge import OBSERVATION_KEYS
from bayes_tail.risks.families.normal import NormalRisk
from bayes_tail.risks.families.risk import FamilyRisk
from bayes_tail.risks.garch.risk import GarchRisk
from bayes_tail.risks.loss_target import LossTarget
from bayes_tail.risks.outside.risk import PymcRisk
from bayes_tail.risks.outside.source import ModelSource
from bayes_tail.risks.peers.borrowing import for_another_model
from bayes_tail.risks.registry import entry_of, refuse_foreign_keys

MemberTable = Mapping[str, Any]  # as the user wrote it

_TERMS = ("values", "basis", "exposure", "unit", "worst_possible")  # what a figure means, which members must share
# A member that ignored one of these would model other observations than the risk does.
_DESCRIBE_THE_DATA = ("blocks", "decluster", "revalue", "loss_cap", "covariates", *OBSERVATION_KEYS)
_SHARED_PARAMETERS = ("loc", "exceedance_probability")  # these mean the same in families with one anchor


class _Label(Keys):
    name: str = ""
    weight: float = Field(1.0, gt=0)


@dataclass(frozen=True, eq=False)
class Member:
    name: str
    risk: Risk
    weight: float  # before the data; the weights of a set add up to 1

    @property
    def has_likelihood(self) -> bool:
        return isinstance(self.risk.target, LossTarget)

    @property
    def likelihood(self) -> LossTarget:
        return likelihood_of(self.risk, "comparing members")


def member_from(table: MemberTable, risk: Risk, carried: Mapping[str, ModelEntry]) -> Member:
    """`carried` has the models that need no looking up in the registry."""
    if "risk" in table:
        return _ready_made(table, risk)
    model = table.get("model", risk.model)
    with located(f"member '{table.get('name', model)}'"):
        label = _label(table)
        entry = carried[model] if isinstance(model, str) and model in carried else entry_of(model)
        own = {key: value for key, value in table.items() if key not in ("model", "name", "weight")}
        if own.keys() - set(entry.kind.keys()):
            refuse_foreign_keys(model, table, also=("weight",))
        if shared := [key for key in ("data", *_TERMS) if key in own]:
            raise InputError(
                f"members share the risk's {shared[0]}, or their figures could not be compared. Remove it."
            )
        member = risk if model == risk.model and not own else _derived(risk, entry, own)
    return Member(label.name or _name(member, table), member, label.weight)


def _label(table: MemberTable) -> _Label:
    return _Label.parse({key: table[key] for key in _Label.model_fields if key in table})


def _ready_made(table: MemberTable, risk: Risk) -> Member:
    member = table["risk"]
    if not isinstance(member, Risk):
        raise InputError(f"a member's key risk takes a risk from Python, not {member!r}. To name a model, use model.")
    with located(f"member '{table.get('name', member.model)}'"):
        refuse_unknown_keys(table, ["risk", *_Label.model_fields])
        label = _label(table)
        theirs, ours = _keys_of(member), _keys_of(risk)
        for key in _TERMS:
            if theirs[key] != ours[key]:
                raise InputError(
                    f"its {key} is {theirs[key]!r} and the risk's is {ours[key]!r}, so their figures could not be "
                    f"compared. Give both the same {key}."
                )
        paces = member.outcomes_per_year, risk.outcomes_per_year
        if paces[0] and paces[1] and paces[0] != paces[1]:
            raise InputError(
                f"it has {paces[0]:g} outcomes a year and the risk has {paces[1]:g}, so they predict different things. "
                "Give both the same observations_per_year."
            )
    return Member(label.name or member.model, member, label.weight)


def _derived(risk: Risk, entry: ModelEntry, own: dict[str, Any]) -> Risk:
    is_code = entry.name != risk.model and issubclass(entry.kind, PymcRisk)
    keys = _given_to_code(risk, own.get("source")) if is_code else _inherited(risk, entry)
    start_keeps_its_meaning = isinstance(risk, GarchRisk) == issubclass(entry.kind, GarchRisk)
    if isinstance(keys.get("start"), int | float) and "start" not in own and not start_keeps_its_meaning:
        raise InputError(
            f"start = {keys['start']:g} is a state in a hidden Markov model and a volatility in GARCH. Give this "
            "member a start of its own."
        )
    if "experts" in own:
        own["experts"] = [_expert(risk, each) for each in checked(list[Any], own["experts"], "experts")]
        if "pooling" in keys:
            keys["pooling"] = None
    for key in own.keys() & {"prior", "bounds"}:
        own[key] = {**keys.get(key, {}), **checked(dict[str, Any], own[key], key)}
    return risk.with_keys(**keys | own) if entry.name == risk.model else entry.describe(**keys | own)


def _keys_of(risk: Risk) -> dict[str, Any]:
    return {key: vars(risk)[key] for key in risk.keys() if key != "model"}  # noqa: SIM118


def _inherited(risk: Risk, entry: ModelEntry) -> dict[str, Any]:
    """The risk's keys that carry over to another model."""
    given = _keys_of(risk)
    if entry.name == risk.model:
        return given
    if risk.data is None and len(risk.series) and risk.values != "prices":  # they are inside the user's own model
        given["data"] = risk.terms.from_loss(risk.losses)
    keys = {key: given[key] for key in entry.kind.keys() if key in given}  # noqa: SIM118
    if isinstance(risk, NormalRisk) and risk.n:
        raise InputError("it needs the observations, and the risk has only their sum of squares. Give the data.")
    if isinstance(risk, GpdRisk) != issubclass(entry.kind, GpdRisk):
        raise InputError(
            "a model of the excesses over a threshold and a model of every observation cannot be compared. Use gpd "
            "with exponential, or join a tail to whole distributions as normal-gpd or lognormal-gpd."
        )
    if ignored := [key for key in _DESCRIBE_THE_DATA if given.get(key) and key not in keys]:
        raise InputError(f"it cannot allow for {ignored[0]}, so it would model other observations. Remove the member.")
    alike = isinstance(risk, FamilyRisk) and entry.family is not None and entry.family.anchor == risk.family.anchor
    for key in keys.keys() & {"peers", "drift"}:
        keys[key] = for_another_model(keys[key], entry.name, entry.family)
    if "peers" in keys and keys["peers"] is None:
        keys["size"] = None
        keys["drift"] = None if keys["drift"] is True else keys["drift"]
    shared = _SHARED_PARAMETERS if alike else ()
    for key in ("prior", "bounds"):
        keys[key] = {name: stated for name, stated in keys[key].items() if name in shared}
    return keys


def _given_to_code(risk: Risk, source: object) -> dict[str, Any]:
    """The user's code states its own priors. It gets the data only if they need no adjusting, which it would miss."""
    given = _keys_of(risk)
    keys = {key: given[key] for key in (*_TERMS, "name")} | {"observations_per_year": risk.outcomes_per_year}
    takes_data = source is not None and ModelSource.of(source).takes_data
    if takes_data and not any(given.get(key) for key in _DESCRIBE_THE_DATA):
        keys |= {"data": risk.data, "window": risk.window}
    return keys


def _expert(risk: Risk, given: object) -> object:
    if not isinstance(given, str):
        return given
    by_name = {expert.name: expert for expert in risk.experts}
    if given not in by_name:
        raise InputError(f"the risk has no expert '{given}'. {suggestion(given, by_name)}")
    return by_name[given]


def _name(member: Risk, table: MemberTable) -> str:
    """Such as "student-t (df at least 4)"."""
    signs = {"lower": "at least", "upper": "at most"}
    details = []
    for name in table.get("bounds", ()):
        details += [f"{name} {signs[end]} {bound:g}" for end, bound in member.bounds[name].items()]
    for key, value in table.items():
        if key not in ("weight", "model") and isinstance(value, int | float | str):
            details.append(f"{key} {value}")
    if "window" in table:
        details.append(str(member.window))
    details += [f"own prior on {name}" for name in table.get("prior", ())]
    if "experts" in table:
        details.append(" and ".join(expert.name for expert in member.experts) or "no experts")
    if "covariates" in table:
        details.append("with covariates" if table["covariates"] else "no covariates")
    return f"{member.model} ({', '.join(details)})" if details else member.model
