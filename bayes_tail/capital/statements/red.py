"""Statements R1 to R5, R8 and R9 for the data, in words and numbers. `procedures.red` has the methods."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayes_tail.capital.codes import CONFIDENCE
from bayes_tail.capital.procedures.measures import beside
from bayes_tail.capital.procedures.procedure import Blend, figure_and_error, versions_of, with_error
from bayes_tail.capital.procedures.red import (
    AIC_AVERAGE,
    AMBER_PARTNERS,
    BY_AIC,
    BY_DISTANCE,
    ENVELOPE,
    GREATEST,
    FittedSet,
    RedProcedures,
)
from bayes_tail.capital.procedures.true_models import TrueModel, nearest_trial
from bayes_tail.capital.robustness.members import Member
from bayes_tail.capital.robustness.sets import groups_of
from bayes_tail.capital.statements import amber
from bayes_tail.capital.statements.statement import Statement, withheld
from bayes_tail.capital.statements.wording import NO_DATA, Wording, beside_the_eighth, listing
from bayes_tail.core.formatting import percent
from bayes_tail.frequentist.estimate import Estimate, kolmogorov_smirnov

_IF_IN_SET = "If the truth is any member of the set"
_RIVALS = {
    AIC_AVERAGE: "the members' best fits averaged by AIC and raised until they hold",
    ENVELOPE: "the most severe of the members' best fits, raised until it holds",
}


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


def interval_statement(fifths: Sequence[tuple[str, Statement]], words: Wording) -> Statement:
    """R5, from each member's name and its A5. A range that holds a member's own covers at least as often under it."""
    if absent := [(name, fifth) for name, fifth in fifths if np.isnan(fifth.interval).any()]:
        return _for_want_of("R5", *absent[0])
    ends = np.array([fifth.interval for _, fifth in fifths])
    errors = np.array([fifth.errors or (0.0, 0.0) for _, fifth in fifths])
    versions = np.array([list(map(versions_of, *own)) for own in zip(ends[..., None], errors, strict=True)])
    lower, lower_error = with_error(versions[:, 0].min(axis=0))
    upper, upper_error = with_error(versions[:, 1].max(axis=0))
    text = (
        f"{_IF_IN_SET}, ranges made in this way hold the true {words.point} in about {percent(CONFIDENCE)} of "
        f"histories or more. This one runs {words.between((lower, upper))}. It spans the members' own A5s."
    )
    return Statement("R5", text, interval=(lower, upper), errors=(lower_error, upper_error) if errors.any() else ())


def _for_want_of(code: str, member: str, own: Statement) -> Statement:
    return Statement(code, own.text.replace("No figure: ", f"No figure: the member {member} has no {own.code}, as ", 1))


@dataclass(frozen=True, eq=False)
class RefittedSet:
    """Gives R2, R3, R8 and R9."""

    procedures: RedProcedures
    members: Mapping[int, amber.Refitted]  # the distinct ones, by their numbers
    fitted: Sequence[TrueModel]  # every member at its fit
    words: Wording

    def statements(self) -> list[Statement]:
        own = {
            number: {each.code: each for each in amber.tuned_statements(self.members[number], self.words)}
            for number in self.procedures.widest
        }
        found: dict[str, Statement] = {}
        for code, partner in AMBER_PARTNERS.items():
            partners = {number: statements[partner] for number, statements in own.items()}
            absent = [number for number, each in partners.items() if not each.is_complete]
            if code in self.procedures.too_mild:
                found[code] = self._withheld_mean(code)
            elif absent:
                found[code] = _for_want_of(code, self.procedures.names[absent[0]], partners[absent[0]])
            elif code in ("R2", "R3"):
                found[code] = self._prudent(code)
            elif code == "R8":
                found[code] = self._eighth(binding=max(partners, key=lambda number: partners[number].loss))
            else:
                found[code] = self._ninth(found["R8"].loss)
        return list(found.values())

    def _figure_and_error(self, code: str) -> tuple[float, float]:
        data = FittedSet({number: member.data for number, member in self.members.items()})
        return figure_and_error(self.procedures.by_code[code], data)

    def _withheld_mean(self, code: str) -> Statement:
        is_proper = all(self.members[number].reference_is_proper for number in self.procedures.widest)
        has_median = is_proper and beside(code) in self.procedures.by_code
        median = self._figure_and_error(beside(code)) if has_median else (math.nan, math.nan)
        claim = "too mild in at most about half of histories under every member"
        return amber.withheld_mean(code, self.procedures.too_mild[code], median, claim, self.words)

    def _prudent(self, code: str) -> Statement:
        loss, error = self._figure_and_error(code)
        method, choice = self._choice(code)
        tried = amber.shapes_tried(self.procedures.truths)
        right = "close to right" if tried else "right"
        text = (
            f"{_IF_IN_SET}, the method that gives {self.words.show(loss)} is {right} or too severe "
            f"{self.words.on_average} over repeated histories. {choice}"
        )
        if tried:
            text += f" The claim is tested with {tried} only."
        return Statement(code, text, loss, errors=(error,), method=method)

    def _eighth(self, binding: int) -> Statement:
        loss, error = self._figure_and_error("R8")
        method, choice = self._choice("R8")
        name = self.procedures.names[binding]
        text = (
            f"{_IF_IN_SET}, whatever its parameters, {self._holds}.{amber.too_safe(self.members[binding].procedures)} "
            f"{choice} For these data that is the A8 of {name}, {self.words.show(loss)}."
        )
        if nested := [self.procedures.names[each] for each in self.members if each not in self.procedures.widest]:
            text += f" A special case of another member adds nothing, so it does without {listing(nested)}."
        eighth = Statement("R8", f"{text} It leaves out models outside the set.", loss, errors=(error,), method=method)
        truth = nearest_trial(self.fitted[binding], self.procedures.tuned_on[binding])
        return replace(eighth, binding=name, binding_truth=truth.label)

    def _ninth(self, eighth: float) -> Statement:
        loss, error = self._figure_and_error("R9")
        method, choice = self._choice("R9")
        text = (
            f"{_IF_IN_SET}, {self._holds}, as for R8. {choice} It gives {self.words.show(loss)}."
            f"{beside_the_eighth(loss, eighth, 'R8')}"
        )
        return Statement("R9", text, loss, errors=(error,), method=method)

    @property
    def _holds(self) -> str:
        words = self.words
        return f"a bound made in this way is exceeded by {words.risk.outcome} at most about {words.chance} of the time"

    def _choice(self, code: str) -> tuple[str, str]:
        """The name of a statement's main method, and a sentence on how it came to be used."""
        names = {GREATEST: f"the most severe of the members' own {AMBER_PARTNERS[code]}s", **_RIVALS}
        procedure = self.procedures.by_code[code]
        if not isinstance(procedure, Blend):
            return names[GREATEST], f"It takes {names[GREATEST]}."
        return names[amber.heaviest(procedure.shares)], amber.choice_of_mildest(procedure.shares, names)
