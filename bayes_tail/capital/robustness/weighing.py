"""The members of a set, fitted and weighed.

By marginal likelihood, a member's weight is in proportion to its prior weight times the probability that it gave to
the data (Hoeting, Madigan, Raftery and Volinsky 1999, Bayesian model averaging: a tutorial). By stacking, the weights
maximise the sum over the observations of the log of the weighted leave-one-out densities (Yao, Vehtari, Simpson and
Gelman 2018, Using stacking to average Bayesian predictive distributions).
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_tail.capital.average import Average
from bayes_tail.capital.robustness.members import Member
from bayes_tail.capital.robustness.sets import Robustness, Weighting, clashing_priors, groups_of, weighting_of
from bayes_tail.core.errors import Notice, located
from bayes_tail.core.progress import tracked
from bayes_tail.core.seeds import child_seed
from bayes_tail.inference.evidence import log_evidence, stacking
from bayes_tail.inference.posterior import Posterior, sample
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.base import Risk

_FEWEST_DRAWS = 4000  # for a member, however few the risk itself has
_NOISY_LOG_EVIDENCE = 0.1  # a standard error that leaves the weight uncertain by a tenth of itself
_UNRELIABLE_PARETO_K = 0.7  # the usual limit for leave-one-out densities (Vehtari, Gelman and Gabry 2017)
_DESCRIPTIVE = {"window", "not-annual", "expert-centre"}  # these notices only restate how a member was set up

Scores = dict[str, float]  # a member's marginal likelihood or leave-one-out density, under the keys of `MemberResult`


@dataclass(frozen=True, eq=False)
class WeighedSet:
    members: Sequence[Member]
    average: Average
    weighting: Weighting
    scores: list[Scores]
    notices: list[Notice]


def weigh(own: Posterior, members: Sequence[Member], robustness: Robustness, seed: int) -> WeighedSet:
    """`own` is the posterior of the risk that the set belongs to."""
    posteriors = []
    notices = []
    for member in tracked(members, "Fitting the robustness set"):
        if member.risk is own.risk:
            posteriors.append(own)
        else:
            draws = max(own.diagnostics.draws, _FEWEST_DRAWS)
            posteriors.append(sample(member.risk, engine="fast", seed=child_seed(seed, member.name), draws=draws))
            notices += _about(member, posteriors[-1].sample.notices)

    weighting = weighting_of(members, robustness)
    weights = np.array([member.weight for member in members])
    scores: list[Scores] = [{} for _ in members]
    for group in groups_of(members):
        if len(group) == 1 or weighting == "prior":
            continue
        if weighting == "stacking":
            with located("robustness"):
                shares, found = stacking([posteriors[number] for number in group])
        else:
            shares, found = _by_marginal_likelihood(members, group, seed)
        weights[group] = shares * weights[group].sum()
        for number, figures in zip(group, found, strict=True):
            scores[number] = figures

    errors = [figures.get("log_evidence_se", 0.0) for figures in scores]
    notices += _weighting_notices(members, robustness, scores)
    return WeighedSet(members, Average(posteriors, weights.tolist(), errors), weighting, scores, notices)


def _by_marginal_likelihood(members: Sequence[Member], group: list[int], seed: int) -> tuple[Array, list[Scores]]:
    found = [log_evidence(members[number].likelihood, child_seed(seed, number)) for number in group]
    log_prior_weights = np.log([members[number].weight for number in group])
    shares = special.softmax(np.array([log for log, _ in found]) + log_prior_weights)
    return shares, [{"log_evidence": log, "log_evidence_se": error} for log, error in found]


def evidence_weights(members: Sequence[Member], robustness: Robustness) -> Array | None:
    """The stated weights, if marginal likelihoods alone update them: only then can the average be refitted in bulk."""
    if weighting_of(members, robustness) == "marginal-likelihood" and len(groups_of(members)) == 1:
        return np.array([member.weight for member in members])
    return None


def _weighting_notices(members: Sequence[Member], robustness: Robustness, scores: Sequence[Scores]) -> list[Notice]:
    weighting = weighting_of(members, robustness)
    has_windows = len(groups_of(members)) > 1
    notices = []
    if weighting == "stacking" and robustness.weighting is None:
        unfit = [member.name for member in members if not member.has_likelihood]
        cause = f"'{unfit[0]}' has no marginal likelihood." if unfit else clashing_priors(members)
        notices.append(Notice("weights-by-stacking", f"{cause} Stacking was used instead."))
    if has_windows and weighting != "prior":
        message = "The data cannot choose between windows, so each window keeps the stated weight of its members."
        notices.append(Notice("window-weights", message))
    if weighting == "stacking" and not has_windows and len({member.weight for member in members}) > 1:
        notices.append(Notice("stated-weights-unused", "Stacking takes no account of the members' stated weights."))
    for member, figures in zip(members, scores, strict=True):
        is_noisy = figures.get("log_evidence_se", 0) > _NOISY_LOG_EVIDENCE
        if is_noisy or figures.get("worst_pareto_k", 0) > _UNRELIABLE_PARETO_K:
            notices.append(Notice("rough-weight", f"The weight of member {member.name} is only roughly estimated."))
    return notices


def member_notices(risk: Risk, members: Sequence[Member], level: float) -> list[Notice]:
    """What the other members' models say against the data, and the risk's own does not."""
    said = {notice.code for notice in risk.notices(level)} | _DESCRIPTIVE
    notices = []
    for member in members:
        if member.risk is not risk:
            notices += _about(member, [notice for notice in member.risk.notices(level) if notice.code not in said])
    return notices


def _about(member: Member, notices: Iterable[Notice]) -> list[Notice]:
    return [Notice(notice.code, f"Member {member.name}: {notice.message}") for notice in notices]
