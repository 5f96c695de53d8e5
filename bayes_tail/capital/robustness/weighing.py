"""The members of a set, fitted and weighed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayes_tail.capital.robustness.sets import Member, Robustness, clashing_priors, explain_clash, groups_of
from bayes_tail.capital.statements.bayesian import Average
from bayes_tail.core.errors import Notice, located
from bayes_tail.core.progress import tracked
from bayes_tail.core.seeds import child_seed
from bayes_tail.inference.evidence import log_evidence, stacking
from bayes_tail.inference.posterior import Posterior, sample
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.base import Risk

_NOISY_LOG_EVIDENCE = 0.1
_UNRELIABLE_PARETO_K = 0.7
_DESCRIPTIVE = {"window", "not-annual", "expert-centre"}  # these only restate how a member was set up


@dataclass(frozen=True, eq=False)
class Weighed:
    members: Sequence[Member]
    average: Average
    weighting: str
    scores: list[dict[str, Any]]  # for each member: its marginal likelihood or its leave-one-out density
    notices: list[Notice]


def weighting_of(members: Sequence[Member], robustness: Robustness) -> str:
    if members[0].risk.count == 0:
        return "prior"
    return robustness.weighting or ("stacking" if clashing_priors(members) else "marginal-likelihood")


def evidence_weights(members: Sequence[Member], robustness: Robustness) -> Array | None:
    """The stated weights, if marginal likelihoods alone update them: only then can the average be refitted in bulk."""
    simple = weighting_of(members, robustness) == "marginal-likelihood" and len(groups_of(members)) == 1
    return np.array([member.weight for member in members]) if simple else None


def member_notices(risk: Risk, members: Sequence[Member], level: float) -> list[Notice]:
    """What the other members' models say against the data, and the risk's own does not."""
    said = {notice.code for notice in risk.notices(level)} | _DESCRIPTIVE
    return [
        Notice(notice.code, f"Member {member.name}: {notice.message}")
        for member in members
        if member.risk is not risk
        for notice in member.risk.notices(level)
        if notice.code not in said
    ]


def weigh(own: Posterior, members: Sequence[Member], robustness: Robustness, seed: int) -> Weighed:
    posteriors, notices = [], []
    for member in tracked(members, "Fitting the robustness set"):
        if member.risk is own.risk:
            posteriors.append(own)
            continue
        draws = max(own.diagnostics.draws, 4000)
        posteriors.append(sample(member.risk, engine="fast", seed=child_seed(seed, member.name), draws=draws))
        notices += [Notice(x.code, f"Member {member.name}: {x.message}") for x in posteriors[-1].sample.notices]
    weighting, groups = weighting_of(members, robustness), groups_of(members)
    if weighting == "stacking" and robustness.weighting is None and (clash := clashing_priors(members)):
        notices.append(Notice("weights-by-stacking", f"{explain_clash(*clash)} Stacking was used instead."))
    if len(groups) > 1 and weighting != "prior":
        message = "The data cannot choose between windows, so each window keeps the stated weight of its members."
        notices.append(Notice("window-weights", message))
    weights, errors = np.array([member.weight for member in members]), np.zeros(len(members))
    scores: list[dict[str, Any]] = [{} for _ in members]
    for group in (group for group in groups if len(group) > 1 and weighting != "prior"):
        if weighting == "stacking":
            with located("robustness"):
                shares, found = stacking([posteriors[number] for number in group])
        else:
            logs, errors[group] = np.array([log_evidence(members[i].risk.target, child_seed(seed, i)) for i in group]).T
            shares = special.softmax(logs + np.log(weights[group]))
            found = [{"log_evidence": x, "log_evidence_se": e} for x, e in zip(logs, errors[group], strict=True)]
        weights[group] = shares * weights[group].sum()
        for number, figures in zip(group, found, strict=True):
            scores[number] = figures
    if weighting == "stacking" and np.ptp([member.weight for member in members]) > 0 and len(groups) == 1:
        notices.append(Notice("stated-weights-unused", "Stacking takes no account of the members' stated weights."))
    for member, score in zip(members, scores, strict=True):
        if (
            score.get("log_evidence_se", 0) > _NOISY_LOG_EVIDENCE
            or score.get("worst_pareto_k", 0) > _UNRELIABLE_PARETO_K
        ):
            notices.append(Notice("rough-weight", f"The weight of member {member.name} is only roughly estimated."))
    return Weighed(members, Average(posteriors, weights.tolist(), errors.tolist()), weighting, scores, notices)
