"""Robustness sets: the models, priors, experts and windows that might each be the true one."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import Field, model_validator

from bayes_tail.core.errors import InputError, located, suggestion
from bayes_tail.core.schema import Keys, checked
from bayes_tail.risks.base import Risk
from bayes_tail.risks.families.risk import FamilyRisk
from bayes_tail.risks.registry import MODELS, family_of, kind_of, refuse_foreign_keys

_DF_FROM_4 = {"bounds": {"df": {"lower": 4}}}
_SYMMETRIC = ["normal", {"model": "student-t", **_DF_FROM_4}, "logistic", "laplace"]
NAMED_SETS: dict[str, list[Any]] = {
    "symmetric": _SYMMETRIC,
    "skewed": [*_SYMMETRIC, {"model": "skew-t", **_DF_FROM_4}, {"model": "pearson-iv", **_DF_FROM_4}, "normal-gpd"],
    "serial": [*_SYMMETRIC, "ar1"],
    "claims": ["lognormal", "gamma", "weibull", "pareto", "burr", "lognormal-gpd"],
    "maxima": ["gev", "gumbel"],
    "excesses": ["gpd", "exponential"],
}
EACH_EXPERT = "experts"
MOST_MEMBERS = 50
_SHARED_BY_ALL = ("data", "values", "basis", "exposure", "unit")
# A member that ignored one of these would model other observations than the risk does.
_DESCRIBE_THE_DATA = ("blocks", "decluster", "revalue", "policy_limit", "reporting_threshold", "loss_cap", "covariates")
_SHARED_PARAMETERS = ("loc", "exceedance_probability")  # these mean the same in families of one kind


class Robustness(Keys):
    """A list of members, or the name of a set, is short for a table with only `members`."""

    members: tuple[Any, ...]
    weighting: Literal["marginal-likelihood", "stacking", "prior"] | None = None
    selection: Literal["kolmogorov-smirnov", "aic"] = "kolmogorov-smirnov"

    @classmethod
    def of(cls, given: Any) -> Robustness:
        return cls.parse(given if isinstance(given, Mapping | cls) else {"members": given}, "robustness")

    @model_validator(mode="before")
    @classmethod
    def _one_as_many(cls, given: Any) -> Any:
        one = isinstance(given, Mapping) and isinstance(given.get("members"), str)
        return {**given, "members": [given["members"]]} if one else given


class _Label(Keys):
    name: str = ""
    weight: float = Field(1.0, gt=0)


@dataclass(frozen=True, eq=False)
class Member:
    name: str
    risk: Risk
    weight: float  # before the data; the weights of a set add up to 1


def members_of(risk: Risk, robustness: Robustness) -> list[Member]:
    """Each member is the risk with some keys changed. Refuses members that cannot hold the data or be compared."""
    with located("robustness"):
        tables = [table for entry in robustness.members for table in _expand(risk, entry)]
        tables = [table for i, table in enumerate(tables) if table not in tables[:i]]  # named sets may overlap
        if not 0 < len(tables) <= MOST_MEMBERS:
            raise InputError(
                f"the set {'is empty' if not tables else f'has more than {MOST_MEMBERS} members'}. List some models, "
                f"name a set ({', '.join(NAMED_SETS)}), or remove the key."
            )
        members = [_member(risk, table) for table in tables]
        _refuse_incomparable(members, robustness)
    names = [member.name for member in members]
    total = sum(member.weight for member in members)
    numbered = [f"{x} {names[: i + 1].count(x)}" if names.count(x) > 1 else x for i, x in enumerate(names)]
    return [Member(name, each.risk, each.weight / total) for name, each in zip(numbered, members, strict=True)]


def models_in(given: Any) -> list[str]:
    """The models that a set names."""
    entries = [] if given is None else [entry for entry in Robustness.of(given).members if entry != EACH_EXPERT]
    with located("robustness"):
        return [table["model"] for entry in entries for table in _expand(None, entry) if "model" in table]


def _expand(risk: Risk | None, entry: Any) -> list[Mapping[str, Any]]:
    if isinstance(entry, Mapping):
        return [entry]
    if not isinstance(entry, str):
        raise InputError(f"a member is the name of a model or a table of keys, not {entry!r}.")
    if entry == EACH_EXPERT:
        if risk is None or not risk.experts:
            raise InputError("the set 'experts' has one member for each expert, and there are none. Add experts.")
        return [{"name": expert.name, "experts": [expert.name]} for expert in risk.experts]
    if entry in NAMED_SETS:
        return [table for member in NAMED_SETS[entry] for table in _expand(risk, member)]
    if entry not in MODELS:
        raise InputError(
            f"'{entry}' is no model or named set. {suggestion(entry, [*MODELS, *NAMED_SETS, EACH_EXPERT])}"
        )
    return [{"model": entry}]


def _member(risk: Risk, table: Mapping[str, Any]) -> Member:
    model = table.get("model", risk.model)
    with located(f"member '{table.get('name', model)}'"):
        label = _Label.parse({key: table[key] for key in _Label.model_fields if key in table})
        refuse_foreign_keys(model, table, also=("weight",))
        own = {key: value for key, value in table.items() if key not in ("model", "name", "weight")}
        for key in own.keys() & set(_SHARED_BY_ALL):
            raise InputError(f"members share the risk's {key}, or their figures could not be compared. Remove it.")
        keys = _inherited(risk, model)
        if isinstance(keys.get("start"), int | float) and kind_of(model) is not type(risk) and "start" not in own:
            raise InputError(
                f"start = {keys['start']:g} is a state in a hidden Markov model and a volatility in GARCH. Give this "
                "member a start of its own."
            )
        if "experts" in own:
            own["experts"] = [_expert(risk, entry) for entry in checked(list[Any], own["experts"], "experts")]
            keys.pop("pooling", None)
        for key in own.keys() & {"prior", "bounds"}:
            own[key] = {**keys[key], **checked(dict[str, Any], own[key], key)}
        member = risk if model == risk.model and not own else kind_of(model)(model, **keys | own)
    return Member(label.name or _name(member, table), member, label.weight)


def _inherited(risk: Risk, model: str) -> dict[str, Any]:
    kind = kind_of(model)
    given = {key.name: getattr(risk, key.name) for key in dataclasses.fields(risk) if key.name != "model"}
    keys = {key: value for key, value in given.items() if key in kind.keys()}  # noqa: SIM118
    if getattr(risk, "n", None) and "n" not in keys:
        raise InputError("it needs the observations, and the risk has only their sum of squares. Give the data.")
    if getattr(risk, "threshold", None) is not None and "threshold" not in keys:
        raise InputError(_TAIL_BESIDE_WHOLE)
    if "threshold" in kind.keys() and "threshold" not in given:  # noqa: SIM118
        raise InputError(_TAIL_BESIDE_WHOLE)
    stated = [key.name for key in dataclasses.fields(risk) if key.name in _DESCRIBE_THE_DATA and given[key.name]]
    for key in (key for key in stated if key not in keys):
        raise InputError(f"it cannot allow for {key}, so it would model other observations. Remove the member.")
    if model != risk.model:
        alike = isinstance(risk, FamilyRisk) and issubclass(kind, FamilyRisk)
        shared = _SHARED_PARAMETERS if alike and family_of(model).anchor == family_of(risk.model).anchor else ()
        keys |= {key: {name: x for name, x in keys[key].items() if name in shared} for key in ("prior", "bounds")}
    return keys


_TAIL_BESIDE_WHOLE = (
    "a model of the excesses over a threshold and a model of every observation cannot be compared. Use gpd with "
    "exponential, or join a tail to whole distributions as normal-gpd or lognormal-gpd."
)


def _expert(risk: Risk, entry: Any) -> Any:
    by_name = {expert.name: expert for expert in risk.experts}
    if isinstance(entry, str) and entry not in by_name:
        raise InputError(f"the risk has no expert '{entry}'. {suggestion(entry, by_name)}")
    return by_name[entry] if isinstance(entry, str) else entry


def _name(member: Risk, table: Mapping[str, Any]) -> str:
    signs = {"lower": "at least", "upper": "at most"}
    details = [
        f"{name} {signs[end]} {x:g}" for name in table.get("bounds", ()) for end, x in member.bounds[name].items()
    ]
    details += [
        f"{key} {value}"
        for key, value in table.items()
        if key not in ("weight", "model") and isinstance(value, int | float | str)
    ]
    details += [str(member.window)] * ("window" in table) + [f"own prior on {name}" for name in table.get("prior", ())]
    details += [" and ".join(expert.name for expert in member.experts) or "no experts"] * ("experts" in table)
    details += ["with covariates" if table["covariates"] else "no covariates"] if "covariates" in table else []
    return f"{member.model} ({', '.join(details)})" if details else member.model


def groups_of(members: Sequence[Member]) -> list[list[int]]:
    """The numbers of the members that model the same observations."""
    groups: list[list[int]] = []
    for number, member in enumerate(members):
        seen = member.risk.series.values
        group = next((g for g in groups if np.array_equal(members[g[0]].risk.series.values, seen)), None)
        groups.append([number]) if group is None else group.append(number)
    return groups


def clashing_priors(members: Sequence[Member]) -> tuple[Member, Member] | None:
    """Two members whose marginal likelihoods carry different arbitrary constants, if there are any."""
    for first, *others in ([members[number] for number in group] for group in groups_of(members)):
        for other in others:
            if first.risk.target.improper_priors != other.risk.target.improper_priors:
                return first, other
    return None


def explain_clash(first: Member, second: Member) -> str:
    vague = [", ".join(sorted(member.risk.target.improper_priors)) or "none" for member in (first, second)]
    return (
        f"'{first.name}' and '{second.name}' cannot be compared by marginal likelihood, because their improper priors "
        f"differ ({vague[0]}; against {vague[1]})."
    )


def _refuse_incomparable(members: Sequence[Member], robustness: Robustness) -> None:
    if robustness.weighting == "prior":
        return
    for first, *others in ([members[number] for number in group] for group in groups_of(members)):
        about = first.risk.target.evidence_about
        for other in others:
            theirs = other.risk.target.evidence_about
            if about[0] != theirs[0] or not np.array_equal(about[1], theirs[1]):
                raise InputError(
                    f"'{first.name}' and '{other.name}' cannot be compared: one models {about[0]} and the other "
                    f'{theirs[0]}. Remove one, or keep the stated weights with weighting = "prior".'
                )
    if robustness.weighting == "marginal-likelihood" and (clash := clashing_priors(members)):
        raise InputError(f'{explain_clash(*clash)} Give them proper priors, or set weighting = "stacking".')
