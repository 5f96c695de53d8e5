"""Statements R1 to R5, R8 and R9 for the data, in words and numbers. `procedures.red` has the methods."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayes_tail.capital.codes import CONFIDENCE
from bayes_tail.capital.procedures.red import BY_AIC, BY_DISTANCE, FittedSet, RedProcedures
from bayes_tail.capital.robustness.members import Member
from bayes_tail.capital.robustness.sets import groups_of
from bayes_tail.capital.statements.amber import applied, profile_interval, shapes_tried
from bayes_tail.capital.statements.statement import Statement, withheld
from bayes_tail.capital.statements.wording import NO_DATA, Wording, beside_the_eighth, listing
from bayes_tail.core.formatting import percent
from bayes_tail.frequentist.estimate import Estimate, kolmogorov_smirnov

_TUNED = ("R2", "R3", "R8", "R9")
_FALLBACKS = {"R3": "R2", "R9": "R8"}
_IF_IN_SET = "If the truth is any member of the set"
_TOO_FEW_FITS = "too few of the members' fits exist, for these data or for simulated ones"


def selection_statements(
    members: Sequence[Member], estimates: Sequence[Estimate | None], selection: str, words: Wording
) -> list[Statement]:
    """R1 and R4."""
    fits = {number: estimate for number, estimate in enumerate(estimates) if estimate and estimate.exists}
    if not fits:
        reason = "no member has a regular maximum-likelihood estimate" if any(estimates) else NO_DATA
        return withheld(("R1", "R4"), reason)
    scores = {
        BY_AIC: {number: fit.aic for number, fit in fits.items()},
        BY_DISTANCE: {number: kolmogorov_smirnov(fit) for number, fit in fits.items()},
    }
    if any(map(math.isnan, scores[selection].values())):
        selection = BY_AIC  # some member has no distance, and would lose by default

    # Scores compare only on the same data, so each group has its winner, and the most severe of those is taken.
    groups = _comparable(members)

    def chosen(score: Mapping[int, float]) -> tuple[float, str]:
        fitted_groups = [[number for number in group if number in fits] for group in groups]
        winners = [min(group, key=score.__getitem__) for group in fitted_groups if group]
        loss, number = max((fits[number].quantile_loss(words.level), number) for number in winners)
        return loss, members[number].name

    among = ""
    if len(groups) > 1:
        among = " among those that model the same observations, and is the most severe such winner"

    loss, name = chosen(scores[selection])
    measure = "AIC" if selection == BY_AIC else "Kolmogorov-Smirnov distance"
    text = (
        f"Of the members, {name} fits best by {measure}{among}. If it is right, and its estimates are exact, there is "
        f"{words.chance_of_worse(loss)}. It leaves out the error in both the choice and the estimates."
    )
    first = Statement("R1", text, loss, member=name)

    loss, name = chosen(scores[BY_AIC])
    text = (
        f"{_IF_IN_SET}, the best fit of the member with the least AIC would reach the true {words.point} with "
        f"unlimited data. Today that member is {name}, and it gives {words.show(loss)}."
    )
    if among:
        text += f" It fits best{among}."
    return [first, Statement("R4", text, loss, member=name)]


def _comparable(members: Sequence[Member]) -> list[list[int]]:
    """The numbers of the members whose likelihoods cover the same observations: one window, and one threshold."""
    groups: dict[tuple[int, str], list[int]] = {}
    for window, numbers in enumerate(groups_of(members)):
        for number in numbers:
            groups.setdefault((window, members[number].likelihood.evidence_about[0]), []).append(number)
    return list(groups.values())


def untuned_statements(estimates: Sequence[Estimate | None], words: Wording, reason: str) -> list[Statement]:
    """For a set that cannot be tuned: R5 spans the members' own intervals, and R2, R3, R8 and R9 are withheld."""
    fitted = [estimate for estimate in estimates if estimate is not None]
    if not fitted:
        return withheld((*_TUNED, "R5"), NO_DATA)
    limits = np.array([profile_interval(estimate, words.level, with_rate_error=True) for estimate in fitted])
    if np.isnan(limits).any() or len(fitted) < len(estimates):
        return [*withheld(["R5"], "some member has no profile-likelihood interval"), *withheld(_TUNED, reason)]
    union = float(limits[:, 0].min()), float(limits[:, 1].max())
    fifth = _interval(union, "spans the profile-likelihood intervals of all the members", words)
    return [fifth, *withheld(_TUNED, reason)]


def tuned_statements(procedures: RedProcedures, rng: np.random.Generator, words: Wording) -> list[Statement]:
    """R2, R3, R5, R8 and R9."""
    data = procedures.fit_data(rng)
    found = {statement.code: statement for statement in withheld((*_TUNED, "R5"), _TOO_FEW_FITS)}
    if fifth := _tuned_interval(procedures, data, words):
        found["R5"] = fifth
    for code in _TUNED:
        if code not in procedures.by_code:
            continue
        loss, errors = applied(procedures.by_code[code], data)
        if not math.isnan(loss):
            found[code] = replace(_worded(code, loss, found["R8"].loss, procedures, words), errors=errors)
        elif code in _FALLBACKS and (other := found[_FALLBACKS[code]]).is_complete:
            text = f"The method chosen for {code} has no figure for these data, so this is {other.code}. {other.text}"
            found[code] = replace(other, code=code, text=text)
    return list(found.values())


def _tuned_interval(procedures: RedProcedures, data: FittedSet, words: Wording) -> Statement | None:
    if procedures.limits is None:
        return None
    lower, upper = (float(limit(data)[0]) for limit in procedures.limits)
    if math.isnan(lower) or math.isnan(upper):
        return None
    how = f"is drawn round {procedures.describe(procedures.limits[0].method)}, as widely as the worst member needs"
    return _interval((lower, upper), how, words)


def _interval(limits: tuple[float, float], how: str, words: Wording) -> Statement:
    text = (
        f"{_IF_IN_SET}, ranges made in this way hold the true {words.point} in about {percent(CONFIDENCE)} of "
        f"histories or more. This one runs {words.between(limits)}. It {how}."
    )
    return Statement("R5", text, interval=limits)


def _worded(code: str, loss: float, eighth: float, procedures: RedProcedures, words: Wording) -> Statement:
    """One of R2, R3, R8 and R9. `eighth` is the figure of R8, which R9 is set beside."""
    how = procedures.describe(procedures.by_code[code].method)
    shown = words.show(loss)
    tried = shapes_tried(procedures.tuned_on)
    scope = f" The claim is tested with {tried} only." if tried else ""
    prudent = f"{_IF_IN_SET}, the method that gives {shown} is right or too severe {words.on_average}"
    holds = f"a bound made in this way is exceeded by {words.risk.outcome} at most {words.chance} of the time"
    if code == "R2":
        text = (
            f"{prudent} over repeated histories. "
            f"It scales {how} until that is just so for the least favourable member.{scope}"
        )
    elif code == "R3":
        text = (
            f"{prudent}. So are the {procedures.compared['R3'] - 1} rivals compared, but each of those overshoots by "
            f"more for some member. It scales {how}."
        )
    elif code == "R8":
        binding = procedures.binding
        assert binding is not None
        text = (
            f"{_IF_IN_SET}, whatever its parameters, {holds}. For these data it is {shown}. It scales {how} until "
            f"that is just so for the binding member, which is {binding.label}.{scope} It leaves out models outside "
            "the set."
        )
        return Statement(code, text, loss, method=how, binding=binding.name, binding_truth=binding.label)
    else:
        best_for = listing(truth.label for truth in procedures.r9_is_mildest_for)
        also = f", and the mildest for {best_for}" if best_for else ""
        text = (
            f"{_IF_IN_SET}, {holds}, as for R8. Of the {procedures.compared['R9']} such methods compared, scaling "
            f"{how} is the mildest on average over the members{also}. It gives {shown}."
            f"{beside_the_eighth(loss, eighth, 'R8')}"
        )
    return Statement(code, text, loss, method=how)


def allowing_for_unfitted(statement: Statement, unfitted: Mapping[str, float]) -> Statement:
    """`unfitted` has the predictive figure of each member whose best fit does not exist, and so played no part."""
    if not unfitted or not statement.is_complete:
        return statement
    absent = f"{listing(unfitted)} has no regular maximum-likelihood estimate for these data"
    if max(unfitted.values()) > max(statement.losses):
        return withheld([statement.code], f"{absent}, and its own predictive figure is more severe than the rest give")[
            0
        ]
    return replace(statement, text=f"{statement.text} The member {absent}, so the figure rests on the others.")
