"""Statements G, A1 to A5, A8 and A9 for the data, in words and numbers. `procedures.amber` has the methods."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from bayes_tail.capital.codes import CONFIDENCE
from bayes_tail.capital.procedures.amber import AmberProcedures
from bayes_tail.capital.procedures.refits import EXACTLY_UNBIASED, LIKELIHOOD, REFERENCE, FittedHistories, is_pivotal
from bayes_tail.capital.procedures.true_models import TrueModel, free_shapes
from bayes_tail.capital.procedures.tuning import FittedBatch, Procedure
from bayes_tail.capital.statements.statement import Statement, capital_interval, withheld
from bayes_tail.capital.statements.wording import Wording, beside_the_eighth, listing
from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.formatting import figure, percent
from bayes_tail.frequentist.estimate import Estimate
from bayes_tail.frequentist.likelihood import Optimum, quantile_limits
from bayes_tail.inference.posterior import shift_for_error
from bayes_tail.risks.loss_target import LossTarget

PROFILE = "the profile likelihood"
_METHODS = {
    LIKELIHOOD: "maximum likelihood",
    "moments": "the method of moments",
    "l-moments": "L-moments",
    REFERENCE: "the predictive bound under reference priors",
}
_MUCH_WIDER = 1.2  # times the width of A5, from which the error in a threshold's exceedance rate earns a warning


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


def exact_interval_statement(data: FittedHistories, words: Wording) -> Statement | None:
    """A5, where a closed form or a pivot gives it exactly."""
    if data.refits.exact:
        how = "the non-central t" if "loc" in data.target.coordinates else "the chi-square distribution"
    elif is_pivotal(data.target) and _reference_is_proper(data):
        how = "a pivot"
    else:
        return None
    lower, upper = data.refits.confidence_limits()[:, 0].tolist()
    return _interval((lower, upper), "exactly", how, words)


def profile_statement(estimate: Estimate, words: Wording) -> Statement:
    """A5 for any other model."""
    is_annual = words.risk.basis != "observation"  # a year's figure turns on the rate as much as on the tail
    limits = profile_interval(estimate, words.level, with_rate_error=is_annual)
    if np.isnan(limits).any():
        cause = "gives no limits here" if estimate.exists else "has no regular maximum for these data"
        return withheld(["A5"], f"{PROFILE} {cause}")[0]
    if is_annual or estimate.optimum.target.unheld() is None:
        return _interval(limits, "about", PROFILE, words)
    provided = ", and the rate of exceeding the threshold is exactly as observed"
    statement = _interval(limits, "about", PROFILE, words, provided)
    wider = profile_interval(estimate, words.level, with_rate_error=True)
    if np.isnan(wider).any():
        return statement
    text = f"{statement.text} Allowing for the error in that rate, it runs {words.between(wider)}."
    return replace(statement, text=text, with_rate_error=capital_interval(wider, words.risk.terms))


def profile_interval(estimate: Estimate, level: float, *, with_rate_error: bool) -> tuple[float, float]:
    """The classical fit takes the rate of exceeding a threshold as known, unless its error is asked for."""
    optimum = estimate.optimum
    if with_rate_error and (freed := optimum.target.unheld()) is not None:
        optimum = Optimum(freed, freed.maximise(freed.likelihood_objective()))
    lower, upper = quantile_limits(optimum, level, CONFIDENCE)
    return float(lower[0]), float(upper[0])


def narrow_interval_notices(fifth: Statement, words: Wording) -> list[Notice]:
    """Where taking the rate as known makes A5 much too narrow."""
    wider = fifth.with_rate_error
    if wider is None:
        return []
    mild, severe = (float(words.risk.terms.from_loss(end)) for end in fifth.interval)
    width = math.inf if wider.lower is None or wider.upper is None else wider.upper - wider.lower
    if not width > _MUCH_WIDER * abs(severe - mild):
        return []
    message = (
        "A5 takes the rate of exceeding the threshold as known, which here makes it much too narrow. "
        "Use the wider range in its text, or A7."
    )
    return [Notice("narrow-interval", message)]


def _interval(limits: tuple[float, float], often: str, how: str, words: Wording, provided: str = "") -> Statement:
    text = (
        f"If {words.model} is right{provided}, ranges made in this way hold the true {words.point} in "
        f"{often} {percent(CONFIDENCE)} of histories. This one runs {words.between(limits)}. "
        f"It comes from {how}, and is about the method, not about this one range."
    )
    return Statement("A5", text, interval=limits, method=how)


# A2 and A3


def unbiased_statements(procedures: AmberProcedures, data: FittedHistories, words: Wording) -> list[Statement]:
    return [_unbiased(code, procedures, data, words) for code in ("A2", "A3")]


def _unbiased(code: str, procedures: AmberProcedures, data: FittedHistories, words: Wording) -> Statement:
    procedure = procedures.by_code.get(code)
    if procedure is None:
        return withheld([code], "the history is too long to simulate, so there is nothing to correct for bias")[0]
    loss, errors = applied(procedure, data)
    if math.isnan(loss):
        reason = "the estimate does not exist for these data, so there is nothing to correct for bias"
        return withheld([code], reason)[0]

    tried = shapes_tried(procedures.tuned_on)
    if procedure.method == EXACTLY_UNBIASED:
        how = "the sample mean and standard deviation, corrected exactly"
        among = "of all such methods"
    else:
        correction = f"a bootstrap over {tried}" if tried else "a simulated pivot"
        how = f"{_METHODS[procedure.method]}, corrected by {correction}"
        among = f"of those compared ({listing(_METHODS[each] for each in procedures.compared['A3'])}, each corrected)"
    right = "close to right" if tried else "right"
    text = f"If {words.model} is right, the method that gives {words.show(loss)} is {right} {words.on_average}"
    if code == "A2":
        text += (
            f" over repeated histories. It uses {how}. Being right on average does not limit how often it is exceeded."
        )
    else:
        text += f", and varies least from history to history {among}. It uses {how}."
    return Statement(code, text, loss, errors=errors, method=procedure.method)


# A8 and A9


def bound_statements(procedures: AmberProcedures, data: FittedHistories, words: Wording) -> list[Statement]:
    too_few = "without informative priors, these data are too few or too tied to bound the next outcome"
    bound = procedures.by_code.get("A8")
    if bound is None or not _reference_is_proper(data):
        return withheld(("A8", "A9"), too_few)
    loss, errors = applied(bound, data)
    if math.isnan(loss):
        return withheld(("A8", "A9"), too_few)

    if data.refits.exact:
        how = "Student's t prediction limit"
        holds = _holds(words, "exactly")
    else:
        reference = data.refits.reference
        sampling_error = shift_for_error(reference.predictive, float(data.by(REFERENCE)[0]), reference.bound_error())
        errors = (math.hypot(sampling_error, *errors),)
        if bound.coefficients:
            how = f"{_METHODS[REFERENCE]}, adjusted by simulation"
            holds = _holds(words, "at most about", procedures.tuned_on)
        else:
            how = _METHODS[REFERENCE]
            holds = _holds(words, "exactly" if is_pivotal(data.target) else "about")
    text = (
        f"{holds}. For these data it is {words.show(loss)}. It uses {how}, and averages over histories as well as "
        "over the future. It leaves out the chance that the model is wrong."
    )
    eighth = Statement("A8", text, loss, errors=errors, method=bound.method)

    mildest = procedures.by_code["A9"]
    if mildest is not bound:  # a rival is raised at each trial shape, with some to spare
        holds = _holds(words, "at most about", procedures.tuned_on)
        loss, errors = applied(mildest, data)
    if math.isnan(loss):
        text = (
            f"No figure: {_METHODS[mildest.method]}, the mildest on average, gives no estimate for these data. Use A8."
        )
    else:
        choice = _choice_of_bound(mildest, procedures.compared["A9"], how)
        text = f"{holds}, as for A8. {choice}. It gives {words.show(loss)}.{beside_the_eighth(loss, eighth.loss, 'A8')}"
    return [eighth, Statement("A9", text, loss, errors=errors, method=mildest.method)]


def _holds(words: Wording, often: str, tested_on: Iterable[TrueModel] = ()) -> str:
    tried = shapes_tried(tested_on)
    scope = f" (tested with {tried})" if tried else ""
    return (
        f"If {words.model} is right, then whatever its parameters{scope}, a bound made in this way is exceeded by "
        f"{words.risk.outcome} {often} {words.chance} of the time"
    )


def _choice_of_bound(mildest: Procedure, compared: tuple[str, ...], method_of_a8: str) -> str:
    if len(compared) == 1:
        return "No rival was compared, so the method is that of A8"
    names = {method: f"{_METHODS[method]}, scaled until it holds" for method in compared} | {REFERENCE: method_of_a8}
    return f"Of the methods compared ({'; '.join(names.values())}), the mildest on average is {names[mildest.method]}"


def _reference_is_proper(data: FittedHistories) -> bool:
    try:
        data.target.reference().refuse_improper_posterior()
    except InputError:
        return False
    return True


# Shared with the red statements


def applied(procedure: Procedure, data: FittedBatch) -> tuple[float, tuple[float, ...]]:
    """The figure for the data, and the Monte Carlo error that its tuning leaves, if it was tuned."""
    loss = float(procedure(data)[0])
    if not procedure.error:
        return loss, ()
    centre = float(np.ravel(data.centre_and_spread[0])[0])
    return loss, (procedure.error * abs(loss - centre),)


def shapes_tried(truths: Iterable[TrueModel]) -> str:
    """Such as "df from 3 to 100"."""
    values: dict[str, list[float]] = {}
    for truth in truths:
        for shape in free_shapes(truth.target):
            values.setdefault(shape.name, []).append(truth.parameters[shape.name])
    return listing(f"{name} from {min(seen):g} to {max(seen):g}" for name, seen in values.items())
