"""Robustness sets: the models, priors, experts and windows that might each be the true one."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import model_validator

from bayes_tail.capital.robustness.members import Member, MemberTable, member_from
from bayes_tail.core.errors import InputError, located, suggestion
from bayes_tail.core.schema import Keys
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.base import ModelEntry, Risk
from bayes_tail.risks.protocols import PointwiseLikelihood
from bayes_tail.risks.registry import entry_of, models

_DF_FROM_4 = {"bounds": {"df": {"lower": 4}}}
_SYMMETRIC: list[str | MemberTable] = ["normal", {"model": "student-t", **_DF_FROM_4}, "logistic", "laplace"]
NAMED_SETS: dict[str, list[str | MemberTable]] = {
    "symmetric": _SYMMETRIC,
    "skewed": [*_SYMMETRIC, {"model": "skew-t", **_DF_FROM_4}, {"model": "pearson-iv", **_DF_FROM_4}, "normal-gpd"],
    "serial": [*_SYMMETRIC, "ar1"],
    "claims": ["lognormal", "gamma", "weibull", "pareto", "burr", "lognormal-gpd"],
    "maxima": ["gev", "gumbel"],
    "excesses": ["gpd", "exponential"],
}
EACH_EXPERT = "experts"
MOST_MEMBERS = 50
Weighting = Literal["marginal-likelihood", "stacking", "prior"]

_KEEP_STATED_WEIGHTS = 'keep the stated weights with weighting = "prior"'
_SAME_TO = 1e-9  # relative, for observations that have been through a logarithm and back


class Robustness(Keys):
    """A list of members, or the name of a set, is short for a table with only `members`."""

    members: tuple[Any, ...]
    weighting: Weighting | None = None
    selection: Literal["kolmogorov-smirnov", "aic"] = "kolmogorov-smirnov"

    @classmethod
    def of(cls, given: object) -> Robustness:
        return cls.parse(given if isinstance(given, Mapping | cls) else {"members": given}, "robustness")

    @property
    def has_ready_made_member(self) -> bool:
        return any(isinstance(each, Risk) or (isinstance(each, Mapping) and "risk" in each) for each in self.members)

    @model_validator(mode="before")
    @classmethod
    def _one_as_many(cls, given: Any) -> Any:
        is_one = isinstance(given, Mapping) and isinstance(given.get("members"), str | Risk)
        return {**given, "members": [given["members"]]} if is_one else given


def members_of(risk: Risk, robustness: Robustness, like: Iterable[Risk] = ()) -> list[Member]:
    """Refuses members that cannot hold the data, or cannot be weighed as the set asks.

    The models of the risks in `like` are known by name, even in a worker whose registry does not have them.
    """
    carried = {each.model: each._entry for each in (*like, risk)}
    with located("robustness"):
        tables: list[MemberTable] = []
        for given in robustness.members:
            for table in _expand(given, [expert.name for expert in risk.experts], carried):
                if table not in tables:  # named sets may overlap
                    tables.append(table)
        if not 0 < len(tables) <= MOST_MEMBERS:
            fault = f"has more than {MOST_MEMBERS} members" if tables else "is empty"
            raise InputError(
                f"the set {fault}. List some models, name a set ({', '.join(NAMED_SETS)}), or remove the key."
            )
        members = _numbered([member_from(table, risk, carried) for table in tables])
        _refuse_incomparable(members, robustness)
    total = sum(member.weight for member in members)
    return [replace(member, weight=member.weight / total) for member in members]


def models_in(given: object) -> list[str]:
    """The models that a set names."""
    members = [] if given is None else [each for each in Robustness.of(given).members if each != EACH_EXPERT]
    with located("robustness"):
        return [table["model"] for each in members for table in _expand(each, [], {}) if "model" in table]


def _expand(given: object, experts: Sequence[str], carried: Mapping[str, ModelEntry]) -> list[MemberTable]:
    if isinstance(given, Mapping):
        return [given]
    if isinstance(given, Risk):
        return [{"risk": given}]
    if not isinstance(given, str):
        raise InputError(f"a member is the name of a model, a table of keys or a risk, not {given!r}.")
    if given == EACH_EXPERT:
        if not experts:
            raise InputError("the set 'experts' has one member for each expert, and there are none. Add experts.")
        return [{"name": name, "experts": [name]} for name in experts]
    if given in NAMED_SETS:
        return [table for member in NAMED_SETS[given] for table in _expand(member, experts, carried)]
    try:
        return [{"model": (carried.get(given) or entry_of(given)).name}]
    except InputError:
        choices = [*models(), *NAMED_SETS, EACH_EXPERT]
        raise InputError(f"'{given}' is no model or named set. {suggestion(given, choices)}") from None


def _numbered(members: Sequence[Member]) -> list[Member]:
    """With a number after each name that several members share."""
    names = [member.name for member in members]
    numbered = list(members)
    for place, name in enumerate(names):
        if names.count(name) > 1:
            numbered[place] = replace(members[place], name=f"{name} {names[: place + 1].count(name)}")
    return numbered


# Which members can be compared, and how


def weighting_of(members: Sequence[Member], robustness: Robustness) -> Weighting:
    """The stated weighting, or else the first of these that can be done: marginal likelihood, stacking, prior."""
    have_data = any(member.risk.count for member in members)
    if not all(member.has_likelihood for member in members):
        return robustness.weighting or ("stacking" if have_data and len(members) > 1 else "prior")
    if not have_data:
        return "prior"
    return robustness.weighting or ("stacking" if clashing_priors(members) else "marginal-likelihood")


def share_one_history(risks: Iterable[Risk]) -> bool:
    """Whether all have the same data, before any window is cut from them."""
    first, *others = (np.empty(0) if risk.data is None else risk.data.values for risk in risks)
    return all(np.array_equal(first, other, equal_nan=True) for other in others)


def groups_of(members: Sequence[Member]) -> list[list[int]]:
    """The numbers of the members that see the same window of the data. The data weigh members only within a group."""
    if not all(member.has_likelihood for member in members):  # such a set is weighed as a whole, or not at all
        return [list(range(len(members)))]
    groups: list[list[int]] = []
    for number, member in enumerate(members):
        for group in groups:
            if np.array_equal(members[group[0]].risk.series.values, member.risk.series.values):
                group.append(number)
                break
        else:
            groups.append([number])
    return groups


def _rivals(members: Sequence[Member]) -> Iterator[tuple[Member, Member]]:
    """The first of each group, with each of the others in it."""
    for first, *others in groups_of(members):
        for other in others:
            yield members[first], members[other]


def clashing_priors(members: Sequence[Member]) -> str:
    """If two marginal likelihoods carry different arbitrary constants, a sentence that says which; otherwise ""."""
    for first, other in _rivals(members):
        improper = [", ".join(sorted(member.likelihood.improper_priors)) or "none" for member in (first, other)]
        if improper[0] != improper[1]:
            return (
                f"'{first.name}' and '{other.name}' cannot be compared by marginal likelihood, because their improper "
                f"priors differ ({improper[0]}; against {improper[1]})."
            )
    return ""


def _refuse_incomparable(members: Sequence[Member], robustness: Robustness) -> None:
    weighting = weighting_of(members, robustness)
    if robustness.weighting == "prior":
        return
    unfit = [member for member in members if not member.has_likelihood]
    if unfit and weighting == "prior":
        return
    if unfit and weighting == "marginal-likelihood":
        raise InputError(
            f"'{unfit[0].name}' has no marginal likelihood that bayes-tail can work out. Set weighting = \"stacking\", "
            f"or {_KEEP_STATED_WEIGHTS}."
        )
    if not unfit and not share_one_history(member.risk for member in members):
        raise InputError(
            "the members have different data, so the data cannot weigh them. "
            f"Give them the same, or {_KEEP_STATED_WEIGHTS}."
        )
    for first, other in _rivals(members):
        _refuse_other_observations(first, other)
    if weighting == "marginal-likelihood" and (clash := clashing_priors(members)):
        raise InputError(f'{clash} Give them proper priors, or set weighting = "stacking".')


def _refuse_other_observations(first: Member, other: Member) -> None:
    (kind, losses), (other_kind, other_losses) = _evidence(first), _evidence(other)
    if kind != other_kind:
        difference = f"one models {kind} and the other {other_kind}"
    elif np.shape(losses) != np.shape(other_losses) or not np.allclose(losses, other_losses, rtol=_SAME_TO, atol=0):
        difference = "their likelihoods are of different observations"
    else:
        return
    raise InputError(
        f"'{first.name}' and '{other.name}' cannot be compared: {difference}. Remove one, or {_KEEP_STATED_WEIGHTS}."
    )


def _evidence(member: Member) -> tuple[str, Array]:
    target = member.risk.target
    if isinstance(target, PointwiseLikelihood) and (member.has_likelihood or np.size(target.evidence_about[1])):
        return target.evidence_about
    raise InputError(
        f"'{member.name}' has no likelihood for each observation, so the data cannot weigh it. "
        f"Remove it, or {_KEEP_STATED_WEIGHTS}."
    )
