"""Statements G, A1 to A5, A8 and A9 for the data, in words and numbers. `procedures.amber` has the methods."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayes_tail.capital.codes import CONFIDENCE
from bayes_tail.capital.procedures.amber import (
    LONGEST_HISTORY,
    AmberProcedures,
    has_matching_prior,
    is_roughly_matched,
)
from bayes_tail.capital.procedures.measures import beside
from bayes_tail.capital.procedures.procedure import Blend, Scaled, figure_and_error
from bayes_tail.capital.procedures.refits import EXACTLY_UNBIASED, LIKELIHOOD, REFERENCE, FittedHistories, is_pivotal
from bayes_tail.capital.procedures.true_models import TrueModel, free_shapes
from bayes_tail.capital.statements.statement import Statement, capital_interval, withheld
from bayes_tail.capital.statements.wording import Wording, beside_the_eighth, carried_by_a_few, listing, mixture
from bayes_tail.core.errors import InputError
from bayes_tail.core.formatting import figure, percent
from bayes_tail.frequentist.estimate import Estimate
from bayes_tail.frequentist.likelihood import small_sample_limits
from bayes_tail.risks.loss_target import LossTarget

_PROFILE = "the profile likelihood"
_METHODS = {
    LIKELIHOOD: "maximum likelihood",
    "moments": "the method of moments",
    "l-moments": "L-moments",
    REFERENCE: "the predictive bound under reference priors",
}
# Observations below which the end of the shape's range makes a roughly matched bound too safe (docs/validation.md)
_TOO_SAFE_BELOW = 20


@dataclass(frozen=True, eq=False)
class Refitted:
    """A model's procedures, and the user's own history, ready for every method that a simulated one gets."""

    procedures: AmberProcedures
    data: FittedHistories

    @property
    def reference_is_proper(self) -> bool:
        try:
            self.data.target.reference().refuse_improper_posterior()
        except InputError:
            return False
        return True

    def figure_and_error(self, code: str) -> tuple[float, float]:
        return figure_and_error(self.procedures.by_code[code], self.data)


def green_statement(known: LossTarget, words: Wording) -> Statement:
    parameters = known.parameters_at(np.empty((0, 1)))
    loss = float(np.ravel(known.distribution(parameters).quantile(words.level))[0])
    stated = listing(f"{name} {figure(value)}" for name, value in known.fixed.items())
    text = (
        f"If {words.model} is right, with exactly {stated}, there is {words.chance_of_worse(loss)}. "
        "It averages over chance alone, and estimates nothing."
    )
    return Statement("G", text, loss)


def plug_in_statements(loss: float, method: str, words: Wording) -> list[Statement]:
    """A1 and A4."""
    if math.isnan(loss):
        return withheld(("A1", "A4"), f"{_METHODS[method]} gives no regular estimate for these data")
    first = (
        f"If {words.model} is right, and its estimates by {_METHODS[method]} are exact, there is "
        f"{words.chance_of_worse(loss)}. It leaves out the error in those estimates, so in practice it is exceeded "
        "more often."
    )
    if words.risk.experts:
        first += " It makes no use of the experts."
    provided = "" if method == LIKELIHOOD else ", provided that the moments it uses are finite"
    fourth = (
        f"If {words.model} is right, the method that gives {words.show(loss)} would reach the true {words.point} "
        f"with unlimited data{provided}. That says nothing of its error with {words.risk.count:,} observations."
    )
    return [Statement("A1", first, loss, method=method), Statement("A4", fourth, loss, method=method)]


# A5


def interval_statement(estimate: Estimate, refitted: Refitted | None, words: Wording) -> Statement:
    """A5. `refitted` is None for a model that cannot be refitted in bulk."""
    fifth = (_interval_of_reference(refitted, words) if refitted else None) or _profile_interval(estimate, words)
    if fifth.is_complete and words.risk.basis == "observation" and estimate.optimum.target.unheld() is not None:
        text = f"{fifth.text} It allows for the error in the rate of exceeding the threshold."
        return replace(fifth, text=text, with_rate_error=capital_interval(fifth.interval, words.risk.terms))
    return fifth


def _interval_of_reference(refitted: Refitted, words: Wording) -> Statement | None:
    data, shares = refitted.data, refitted.procedures.interval_shares
    if shares is None or not (data.refits.exact or refitted.reference_is_proper):
        return None
    lower, upper = refitted.procedures.limits(data)[:, 0].tolist()
    if math.isnan(lower + upper):
        return None
    if data.refits.exact:
        how = "the non-central t" if "loc" in data.target.coordinates else "the chi-square distribution"
        return _interval((lower, upper), "exactly", how, words)
    if is_pivotal(data.target):
        fifth = _interval((lower, upper), "exactly", "a pivot", words)
    else:
        fifth = _interval((lower, upper), "about", "the posterior under reference priors", words)
    return replace(fifth, errors=tuple(map(data.refits.reference.limit_error, shares)))


def _profile_interval(estimate: Estimate, words: Wording) -> Statement:
    optimum = estimate.optimum
    lower, upper = small_sample_limits(optimum, words.level, CONFIDENCE, optimum.target.count)[:, 0].tolist()
    if math.isnan(lower) or math.isnan(upper):
        cause = "gives no limits here" if estimate.exists else "has no regular maximum for these data"
        return withheld(["A5"], f"{_PROFILE} {cause}")[0]
    return _interval((lower, upper), "at least about", _PROFILE, words)


def _interval(limits: tuple[float, float], often: str, how: str, words: Wording) -> Statement:
    text = (
        f"If {words.model} is right, ranges made in this way hold the true {words.point} in "
        f"{often} {percent(CONFIDENCE)} of histories. This one runs {words.between(limits)}. "
        f"It comes from {how}, and is about the method, not about this one range."
    )
    return Statement("A5", text, interval=limits, method=how)


# A2, A3, A8 and A9


def tuned_statements(refitted: Refitted, words: Wording) -> list[Statement]:
    return [_unbiased("A2", refitted, words), _unbiased("A3", refitted, words), *_bounds(refitted, words)]


def _unbiased(code: str, refitted: Refitted, words: Wording) -> Statement:
    procedures = refitted.procedures
    procedure = procedures.by_code.get(code)
    if procedure is None:
        cause = "too many simulated histories like this one have no estimate"
        if procedures.target.count > LONGEST_HISTORY:
            cause = "the history is too long to simulate"
        return withheld([code], f"{cause}, so the bias cannot be measured")[0]
    if code in procedures.too_mild:
        has_median = beside(code) in procedures.by_code and refitted.reference_is_proper
        median = refitted.figure_and_error(beside(code)) if has_median else (math.nan, math.nan)
        return withheld_mean(code, procedures.too_mild[code], median, "about as often too mild as too severe", words)
    loss, error = refitted.figure_and_error(code)
    if math.isnan(loss):
        reason = "the estimate does not exist for these data, so there is nothing to correct for bias"
        return withheld([code], reason)[0]

    tried = shapes_tried(procedures.tuned_on)
    correction = f"corrected by a bootstrap over {tried}" if tried else "corrected by a simulated pivot"
    among = "of all such methods"
    if isinstance(procedure, Blend):
        method = heaviest(procedure.shares)
        how = f"{mixture(procedure.shares, _METHODS)}, {correction}"
        among = f"of all blends of {listing(_METHODS[each] for each in procedure.parts)}"
    elif isinstance(procedure, Scaled):
        method = procedure.method.name
        how = f"{_METHODS[method]}, {correction}"
    else:
        method = EXACTLY_UNBIASED
        how = "the sample mean and standard deviation, corrected exactly"
    right = "close to right" if tried else "right"
    text = f"If {words.model} is right, the method that gives {words.show(loss)} is {right} {words.on_average}"
    if code == "A2":
        text += (
            f" over repeated histories. It uses {how}. Being right on average does not limit how often it is exceeded."
        )
    else:
        text += f", and varies least from history to history {among}. It uses {how}."
    return Statement(code, text, loss, errors=(error,) if error else (), method=method)


def _bounds(refitted: Refitted, words: Wording) -> list[Statement]:
    procedures, target = refitted.procedures, refitted.data.target
    has_bound = "A8" in procedures.by_code and refitted.reference_is_proper
    loss, error = refitted.figure_and_error("A8") if has_bound else (math.nan, math.nan)
    if math.isnan(loss):
        too_few = "without informative priors, these data are too few or too tied to bound the next outcome"
        return withheld(("A8", "A9"), too_few)

    how = _METHODS[REFERENCE]
    if procedures.are_exact:
        how = "Student's t prediction limit"
        holds = _holds(words, "exactly")
    elif not has_matching_prior(target):
        how += ", adjusted by simulation"
        holds = _holds(words, "at most about", procedures.tuned_on)
    elif is_roughly_matched(target):
        holds = _holds(words, "at most about")
    else:
        holds = _holds(words, "exactly" if is_pivotal(target) else "about")
    text = (
        f"{holds}.{too_safe(procedures)} For these data it is {words.show(loss)}. It uses {how}, and averages over "
        "histories as well as over the future. It leaves out the chance that the model is wrong."
    )
    eighth = Statement("A8", text, loss, errors=(error,) if error else (), method=REFERENCE)

    mildest = procedures.by_code["A9"]
    assert isinstance(mildest, Blend)
    if mildest.shares[REFERENCE] < 1:  # a rival is raised at each trial shape, with some to spare
        holds = _holds(words, "at most about", procedures.tuned_on)
    loss, error = refitted.figure_and_error("A9")
    rivals = {method: f"{_METHODS[method]} raised until it holds" for method in mildest.parts if method != REFERENCE}
    choice = choice_of_mildest(mildest.shares, {REFERENCE: "the method of A8", **rivals})
    text = f"{holds}, as for A8. {choice} It gives {words.show(loss)}.{beside_the_eighth(loss, eighth.loss, 'A8')}"
    return [eighth, Statement("A9", text, loss, errors=(error,) if error else (), method=heaviest(mildest.shares))]


def _holds(words: Wording, often: str, tested_on: Iterable[TrueModel] = ()) -> str:
    tried = shapes_tried(tested_on)
    scope = f" (tested with {tried})" if tried else ""
    return (
        f"If {words.model} is right, then whatever its parameters{scope}, a bound made in this way is exceeded by "
        f"{words.risk.outcome} {often} {words.chance} of the time"
    )


# Shared with the red statements


def withheld_mean(code: str, too_mild: float, median: tuple[float, float], claim: str, words: Wording) -> Statement:
    """Statement 2 or 3 where a few histories carry the mean. `median` is the figure to give instead, and its error."""
    statement = replace(withheld([code], carried_by_a_few(too_mild))[0], is_carried_by_a_few=True)
    if math.isnan(median[0]):
        return statement
    text = f"{statement.text} The median-unbiased figure, which is {claim}, is {words.show(median[0])}."
    return replace(statement, text=text, median_unbiased=median)


def too_safe(procedures: AmberProcedures) -> str:
    """A sentence for a bound that is exceeded much less often than it allows, or else ""."""
    target = procedures.target
    if target.count < _TOO_SAFE_BELOW and has_matching_prior(target) and is_roughly_matched(target):
        return " With so few observations it errs on the safe side, and a light tail exceeds it much less often."
    return ""


def choice_of_mildest(shares: Mapping[str, float], names: Mapping[str, str]) -> str:
    """For statements 9 and R3. The first method is the standard, and the others are its rivals."""
    standard, *rivals = shares
    if not rivals:
        return f"No rival was compared, so it uses {names[standard]}."
    compared = f"It was compared with {listing(names[rival] for rival in rivals)}."
    if shares[standard] == 1:
        return f"{compared} No rival was milder under every truth tried, so it uses {names[standard]}."
    return f"{compared} As a rival was milder under every truth tried, it uses {mixture(shares, names)}."


def heaviest(shares: Mapping[str, float]) -> str:
    return max(shares, key=shares.__getitem__)


def shapes_tried(truths: Iterable[TrueModel]) -> str:
    """Such as "df from 3 to 100"."""
    values: dict[str, list[float]] = {}
    for truth in truths:
        for shape in free_shapes(truth.target):
            values.setdefault(shape.name, []).append(truth.parameters[shape.name])
    return listing(f"{name} from {min(seen):g} to {max(seen):g}" for name, seen in values.items())
