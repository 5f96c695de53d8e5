"""Statements R1 to R5, R8 and R9 for the data, in words and numbers; and the table of the members."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_tail.capital.robustness.sets import Member, groups_of
from bayes_tail.capital.robustness.weighing import Weighed
from bayes_tail.capital.statements.amber import FittedHistories
from bayes_tail.capital.statements.amber_statements import NO_DATA, applied, profile_interval, shapes_tried
from bayes_tail.capital.statements.red import BY_AIC, BY_DISTANCE, RedProcedures, SetRefits
from bayes_tail.capital.statements.statement import CONFIDENCE, Statement, interval_entry
from bayes_tail.capital.statements.wording import Words, beside_the_eighth, listing
from bayes_tail.core.formatting import percent
from bayes_tail.frequentist.estimate import Estimate
from bayes_tail.frequentist.goodness import distances

_TUNED = ("R2", "R3", "R8", "R9")
_FALLBACKS = {"R3": "R2", "R9": "R8"}
_IF_IN_SET = "If the truth is any member of the set"


def _scores(estimates: Sequence[Estimate | None]) -> dict[str, list[float]]:
    """Each member's distance and AIC; NaN where there is none."""
    scores: dict[str, list[float]] = {BY_DISTANCE: [], BY_AIC: []}
    for each in estimates:
        distance = aic = math.nan
        if each is not None and each.exists:
            target = each.optimum.target
            transforms = target.transforms(each.parameters)
            distance = math.nan if transforms is None else float(distances(transforms)["kolmogorov_smirnov"])
            aic = each.aic
        scores[BY_DISTANCE].append(distance)
        scores[BY_AIC].append(aic)
    return scores


def _comparable(members: Sequence[Member]) -> list[list[int]]:
    """The numbers of the members whose likelihoods cover the same observations: one window, and one threshold."""
    groups: dict[tuple[int, str], list[int]] = {}
    for window, numbers in enumerate(groups_of(members)):
        for number in numbers:
            groups.setdefault((window, members[number].risk.target.evidence_about[0]), []).append(number)
    return list(groups.values())


def selection_statements(
    members: Sequence[Member], estimates: Sequence[Estimate | None], selection: str, words: Words
) -> list[Statement]:
    """R1 and R4."""
    names, scores, groups = [member.name for member in members], _scores(estimates), _comparable(members)
    if np.isnan(scores[BY_AIC]).all():
        text = "No figure: no member has a regular maximum-likelihood estimate." if any(estimates) else NO_DATA
        return [Statement(code, text) for code in ("R1", "R4")]
    if (np.isnan(scores[selection]) != np.isnan(scores[BY_AIC])).any():
        selection = BY_AIC  # some member has no distance, and would lose by default

    def chosen(measure: str) -> tuple[float, int]:
        # Scores compare only on the same data, so each group has its winner, and the most severe of those is taken.
        scored = [[i for i in group if not math.isnan(scores[measure][i])] for group in groups]
        winners = [min(group, key=scores[measure].__getitem__) for group in scored if group]
        return max((fit.quantile_loss(words.level), i) for i in winners if (fit := estimates[i]))

    (loss, first), (limit, fourth) = chosen(selection), chosen(BY_AIC)
    measure = "AIC" if selection == BY_AIC else "Kolmogorov-Smirnov distance"
    apart = " among those that model the same observations, and is the most severe such winner" * (len(groups) > 1)
    texts = (
        f"Of the members, {names[first]} fits best by {measure}{apart}. If it is right, and its estimates are exact, "
        f"there is a {words.chance} chance that {words.risk.outcome} is worse than {words.show(loss)}. It leaves out "
        "the error in both the choice and the estimates.",
        f"{_IF_IN_SET}, the best fit of the member with the least AIC would reach the true {words.point} with "
        f"unlimited data. Today that member is {names[fourth]}, and it gives {words.show(limit)}."
        + f" It fits best{apart}."
        * bool(apart),
    )
    return [
        Statement("R1", texts[0], loss, extras={"member": names[first]}),
        Statement("R4", texts[1], limit, extras={"member": names[fourth]}),
    ]


def _interval(limits: tuple[float, float], how: str, words: Words) -> Statement:
    text = (
        f"{_IF_IN_SET}, ranges made in this way hold the true {words.point} in about {percent(CONFIDENCE)} of "
        f"histories or more. This one runs {words.between(limits)}. It {how}."
    )
    return Statement("R5", text, interval=limits)


def untuned_statements(estimates: Sequence[Estimate | None], words: Words, reason: str) -> list[Statement]:
    """R2, R3, R5, R8 and R9 for a set that cannot be refitted in bulk."""
    fitted = [each for each in estimates if each is not None]
    if not fitted:
        return [Statement(code, NO_DATA) for code in (*_TUNED, "R5")]
    limits = np.array([profile_interval(each, words.level, freed=True) for each in fitted])
    interval = Statement("R5", "No figure: some member has no profile-likelihood interval.")
    if not np.isnan(limits).any() and len(fitted) == len(estimates):
        ends = float(limits[:, 0].min()), float(limits[:, 1].max())
        interval = _interval(ends, "spans the profile-likelihood intervals of all the members", words)
    return [interval, *(Statement(code, reason) for code in _TUNED)]


def tuned_statements(procedures: RedProcedures, rng: np.random.Generator, words: Words) -> list[Statement]:
    """R2, R3, R5, R8 and R9."""
    data: Any = SetRefits(
        [FittedHistories(procedures.targets[number], words.level, rng) for number in procedures.classical]
    )
    findings, tried = procedures.findings, shapes_tried(procedures.tuned_on)
    scope = f" The claim is tested with {tried} only." * bool(tried)
    failed = "No figure: too few of the members' fits exist, for these data or for simulated ones."
    found = {code: Statement(code, failed) for code in (*_TUNED, "R5")}
    ends = [float(rule(data)[0]) for rule in procedures.limits]
    if ends and not np.isnan(ends).any():
        how = f"is drawn round {procedures.describe(procedures.limits[0].method)}, as widely as the worst member needs"
        found["R5"] = _interval((ends[0], ends[1]), how, words)
    for code in (code for code in _TUNED if code in procedures.rules):
        rule = procedures.rules[code]
        loss, errors = applied(rule, data)
        if math.isnan(loss) and code in _FALLBACKS and found[_FALLBACKS[code]].is_complete:
            other = found[_FALLBACKS[code]]
            text = f"The method chosen for {code} has no figure for these data, so this is {other.code}. {other.text}"
            found[code] = replace(other, code=code, text=text)
        if math.isnan(loss):
            continue
        how, shown, extras = procedures.describe(rule.method), words.show(loss), {}
        holds = f"a bound made in this way is passed by {words.risk.outcome} at most {words.chance} of the time"
        prudent = f"{_IF_IN_SET}, the method that gives {shown} is right or too severe {words.on_average}"
        if code == "R2":
            text = (
                f"{prudent} over repeated histories. "
                f"It scales {how} until that is just so for the least favourable member.{scope}"
            )
        elif code == "R3":
            text = (
                f"{prudent}. So are the {len(findings['R3']) - 1} rivals compared, but each of those overshoots by "
                f"more for some member. It scales {how}."
            )
        elif code == "R8":
            extras = {"binding": findings["R8"][1], "binding_truth": findings["R8"][0]}
            text = (
                f"{_IF_IN_SET}, whatever its parameters, {holds}. For these data it is {shown}. It scales {how} until "
                f"that is just so for the binding member, which is {findings['R8'][0]}.{scope} It leaves out models "
                "outside the set."
            )
        else:
            named = f", and the mildest for {listing(findings['R9'])}" * bool(findings["R9"])
            text = (
                f"{_IF_IN_SET}, {holds}, as for R8. Of the {len(findings['R9 rivals'])} such methods compared, scaling "
                f"{how} is the mildest on average over the members{named}. It gives {shown}."
                f"{beside_the_eighth(loss, found['R8'].loss, 'R8')}"
            )
        found[code] = Statement(code, text, loss, errors=errors, extras={"method": how, **extras})
    return list(found.values())


def mindful_of_missing(statement: Statement, missing: Mapping[str, float]) -> Statement:
    """`missing` has the predictive figure of each member whose best fit does not exist, and so played no part."""
    if not missing or not statement.is_complete:
        return statement
    absent = f"{listing(missing)} has no regular maximum-likelihood estimate for these data"
    if max(missing.values()) > max(statement.losses):
        return Statement(
            statement.code, f"No figure: {absent}, and its own predictive figure is more severe than the rest give."
        )
    return replace(statement, text=f"{statement.text} The member {absent}, so the figure rests on the others.")


def member_table(weighed: Weighed, estimates: Sequence[Estimate | None], words: Words) -> dict[str, Any]:
    terms, average, scores = words.risk.terms, weighed.average, _scores(estimates)
    members, bounds = {}, []
    for number, (member, posterior) in enumerate(zip(weighed.members, average.posteriors, strict=True)):
        bounds.append(float(posterior.predictive.quantile(words.level)))
        estimate, weight = estimates[number], average.weights[number]
        others = sum((w * e) ** 2 for w, e in zip(average.weights, average.log_weight_errors, strict=True))
        own = average.log_weight_errors[number]
        members[member.name] = {
            "model": member.risk.model,
            "n": member.risk.count,
            "prior_weight": member.weight,
            "weight": weight,
            "weight_mc_error": weight * math.sqrt(max(others + own**2 * (1 - 2 * weight), 0)),
            "value": terms.from_loss(bounds[-1]),
            "capital": terms.capital(bounds[-1]),
            "plug_in_capital": terms.capital(estimate.quantile_loss(words.level)) if estimate else None,
            "kolmogorov_smirnov": scores[BY_DISTANCE][number],
            "aic": estimate.aic if estimate else None,
            "bic": estimate.bic if estimate else None,
            **weighed.scores[number],
            "priors": member.risk.target.describe_priors(),
            "posterior": posterior.sample.summary(),
            "diagnostics": posterior.diagnostics.to_dict(),
        }
    envelope = interval_entry((min(bounds), max(bounds)), terms)
    return {"weighting": weighed.weighting, "members": members, "envelope": envelope}
