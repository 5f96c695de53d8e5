"""Statements G, A1 to A5, A8 and A9 for the data, in words and numbers."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from bayes_tail.capital.amber import AmberProcedures, Usable
from bayes_tail.capital.refits import LIKELIHOOD, REFERENCE, is_pivotal
from bayes_tail.capital.statement import CONFIDENCE, Statement
from bayes_tail.capital.truths import Truth
from bayes_tail.capital.tuning import Rule
from bayes_tail.capital.wording import Words, listing
from bayes_tail.elicitation.terms import figure, percent
from bayes_tail.errors import InputError
from bayes_tail.frequentist.estimate import Estimate
from bayes_tail.frequentist.likelihood import Optimum, quantile_limits
from bayes_tail.inference.posterior import shift_for_error
from bayes_tail.risks.base import Risk
from bayes_tail.risks.resolution import refuse_improper_posterior

METHODS = {
    LIKELIHOOD: "maximum likelihood",
    "moments": "the method of moments",
    "l-moments": "L-moments",
    REFERENCE: "the predictive bound under reference priors",
}
NO_DATA = "No figure: this is a claim about estimates from data, and there are too few observations to make one."
NO_TAIL = "No figure: at this level the quantile is not beyond the threshold or the middle of the data."
NO_BULK = (
    "No figure: this claim can be made good only by refitting thousands of simulated histories, and this model is "
    "too slow or too dependent on its past for that."
)


def green_statement(known: Risk, words: Words) -> Statement:
    fixed = known.target.fixed
    parameters = known.target.parameters_at(np.empty((0, 1)))
    loss = float(np.ravel(known.target.law(parameters).quantile(words.level))[0])
    stated = listing(f"{name} {figure(value)}" for name, value in fixed.items())
    text = (
        f"If {words.model} is right, with exactly {stated}, there is a {words.chance} chance that "
        f"{words.risk.outcome} is worse than {words.show(loss)}. It averages over chance alone, and estimates nothing."
    )
    return Statement("G", text, loss)


def plug_in_statements(loss: float, method: str, words: Words) -> list[Statement]:
    """A1 and A4."""
    if math.isnan(loss):
        text = f"No figure: {METHODS[method]} gives no regular estimate for these data."
        return [Statement(code, text) for code in ("A1", "A4")]
    unused = " It makes no use of the experts." * bool(words.risk.experts)
    first = (
        f"If {words.model} is right, and its estimates by {METHODS[method]} are exact, there is a "
        f"{words.chance} chance that {words.risk.outcome} is worse than {words.show(loss)}. It leaves out the error in "
        f"those estimates, so in practice it is passed more often.{unused}"
    )
    fourth = (
        f"If {words.model} is right, the method that gives {words.show(loss)} would reach the true {words.point} "
        f"with unlimited data{', provided that the moments it uses are finite' * (method != LIKELIHOOD)}. "
        f"That says nothing of its error with {words.risk.count:,} observations."
    )
    return [
        Statement("A1", first, loss, extras={"method": method}),
        Statement("A4", fourth, loss, extras={"method": method}),
    ]


def interval_statement(
    limits: tuple[float, float], exactly: bool, how: str, words: Words, afterword: str = ""
) -> Statement:
    text = (
        f"If {words.model} is right, ranges made in this way hold the true {words.point} in "
        f"{'exactly' if exactly else 'about'} {percent(CONFIDENCE)} of histories. This one runs "
        f"{words.between(limits)}. It comes from {how}, and is about the method, not about this one range.{afterword}"
    )
    return Statement("A5", text, interval=limits, extras={"method": how})


def profile_statement(estimate: Estimate, words: Words) -> Statement:
    optimum, unheld = estimate.optimum, estimate.optimum.target.unheld()
    freed = unheld and Optimum(unheld, unheld.summit(unheld.likelihood_objective()))
    if freed and words.risk.basis != "observation":  # a year's figure turns on the rate as much as on the tail
        optimum, freed = freed, None
    lower, upper = (float(end[0]) for end in quantile_limits(optimum, words.level, CONFIDENCE))
    if math.isnan(lower) or math.isnan(upper):
        cause = "gives no limits here" if estimate.exists else "has no regular maximum for these data"
        return Statement("A5", f"No figure: the profile likelihood {cause}.")
    afterword = ""
    if freed:
        wider = tuple(float(end[0]) for end in quantile_limits(freed, words.level, CONFIDENCE))
        afterword = " By convention it takes the rate of passing the threshold as known"
        afterword += (
            "."
            if np.isnan(wider).any()
            else f"; allowing for its error, it runs {words.between((wider[0], wider[1]))}."
        )
    return interval_statement((lower, upper), False, "the profile likelihood", words, afterword)


def procedure_statements(procedures: AmberProcedures, data: Usable, words: Words) -> list[Statement]:
    """A2, A3, A8 and A9; and A5 where it is exact."""
    found = [*_unbiased(procedures, data, words), *_bounds(procedures, data, words)]
    if data.refits.exact or (is_pivotal(data.target) and _reference_is_proper(data)):
        lower, upper = data.refits.confidence_limits()[:, 0].tolist()
        closed = "the non-central t" if "loc" in data.target.coordinates else "the chi-square distribution"
        found.append(interval_statement((lower, upper), True, closed if data.refits.exact else "a pivot", words))
    return found


def applied(rule: Rule, data: Usable) -> tuple[float, tuple[float, ...]]:
    """The figure, and the Monte Carlo error that its tuning leaves."""
    loss = float(rule(data)[0])
    return loss, (rule.error * abs(loss - float(np.ravel(data.centre_and_spread[0])[0])),) * bool(rule.error)


def shapes_tried(truths: Iterable[Truth]) -> str:
    """Such as "df from 3 to 100"."""
    values: dict[str, list[float]] = {}
    for truth in truths:
        for shape in (x for x in truth.target.family.shapes if x.name not in truth.target.fixed):
            values.setdefault(shape.name, []).append(truth.parameters[shape.name])
    return listing(f"{name} from {min(seen):g} to {max(seen):g}" for name, seen in values.items())


def _unbiased(procedures: AmberProcedures, data: Usable, words: Words) -> list[Statement]:
    scale = " (on the scale of log returns)" * words.risk.terms.simple_returns
    tried = shapes_tried(procedures.tuned_on)
    found = []
    for code in ("A2", "A3"):
        rule = procedures.rules.get(code)
        loss, errors = applied(rule, data) if rule else (math.nan, ())
        if rule is None or math.isnan(loss):
            cause = (
                "the history is too long to simulate" if rule is None else "the estimate does not exist for these data"
            )
            found.append(Statement(code, f"No figure: {cause}, so there is nothing to correct for bias."))
            continue
        exact = rule.method == "unbiased"
        how = "the sample mean and standard deviation, corrected exactly" if exact else METHODS[rule.method]
        if not exact:
            how += f", corrected by a bootstrap over {tried}" if tried else ", corrected by a simulated pivot"
        about = "close to " * bool(tried)
        text = (
            f"If {words.model} is right, the method that gives {words.show(loss)} is {about}right on average over "
            f"repeated histories{scale}. It uses {how}. Being right on average does not limit how often it is passed."
        )
        if code == "A3":
            rivals = listing(METHODS[method] for method in procedures.rivals.get("A3", ()))
            among = "of all such methods" if exact else f"of those compared ({rivals}, each corrected)"
            text = (
                f"If {words.model} is right, the method that gives {words.show(loss)} is {about}right on average, and "
                f"varies least from history to history {among}. It uses {how}."
            )
        found.append(Statement(code, text, loss, errors=errors, extras={"method": rule.method}))
    return found


def _reference_is_proper(data: Usable) -> bool:
    try:
        refuse_improper_posterior(data.target.reference())
    except InputError:
        return False
    return True


def _bounds(procedures: AmberProcedures, data: Usable, words: Words) -> list[Statement]:
    rule = procedures.rules.get("A8")
    loss, errors = applied(rule, data) if rule and _reference_is_proper(data) else (math.nan, ())
    if rule is None or math.isnan(loss):
        text = "No figure: without informative priors, these data are too few or too tied to bound the next outcome."
        return [Statement(code, text) for code in ("A8", "A9")]
    tried = shapes_tried(procedures.tuned_on)
    if data.refits.exact:
        often, how = f"exactly {words.chance}", "Student's t prediction limit"
    else:
        reference = data.refits.reference
        sampling = shift_for_error(reference.predictive, float(data.by(REFERENCE)[0]), reference.bound_error())
        errors = (math.hypot(sampling, *errors),)
        often, how = f"{'exactly' if is_pivotal(data.target) else 'about'} {words.chance}", METHODS[REFERENCE]
        if rule.coefficients:
            often, how = f"at most about {words.chance}", f"{how}, adjusted by simulation"
    scope = f" (tested with {tried})" * bool(tried)
    claim = (
        f"If {words.model} is right, then whatever its parameters{scope}, a bound made in this way is passed by "
        f"{words.risk.outcome} {often} of the time"
    )
    eighth = (
        f"{claim}. For these data it is {words.show(loss)}. It uses {how}, and averages over histories as well as "
        "over the future. It leaves out the chance that the model is wrong."
    )
    lowest, rivals = procedures.rules["A9"], procedures.rivals["A9"]
    least, least_errors = applied(lowest, data)
    if lowest is rule:
        lowest, least, least_errors = rule, loss, errors
    names = [how if method == REFERENCE else f"{METHODS[method]}, raised until it holds" for method in rivals]
    among = (
        f"Of the methods compared ({'; '.join(names)}), the lowest on average is {names[rivals.index(lowest.method)]}"
    )
    ninth = f"{claim}, as for A8. {among if len(rivals) > 1 else 'No rival was compared, so the method is that of A8'}"
    return [
        Statement("A8", eighth, loss, errors=errors, extras={"method": rule.method}),
        Statement(
            "A9",
            f"{ninth}. It gives {words.show(least)}.",
            least,
            errors=least_errors,
            extras={"method": lowest.method},
        ),
    ]
