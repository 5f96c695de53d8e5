"""Statements G, A1 to A5, A8 and A9 for the data, in words and numbers."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from bayes_tail.capital.calibration.true_models import TrueModel
from bayes_tail.capital.statements.amber import AmberProcedures, FittedHistories
from bayes_tail.capital.statements.refits import LIKELIHOOD, REFERENCE, is_pivotal
from bayes_tail.capital.statements.statement import CONFIDENCE, Statement, interval_entry
from bayes_tail.capital.statements.tuning import Rule
from bayes_tail.capital.statements.wording import Words, beside_the_eighth, listing
from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.formatting import figure, percent
from bayes_tail.frequentist.estimate import Estimate
from bayes_tail.frequentist.likelihood import Optimum, quantile_limits
from bayes_tail.inference.posterior import shift_for_error
from bayes_tail.risks.base import Risk
from bayes_tail.risks.families.resolution import refuse_improper_posterior

METHODS = {
    LIKELIHOOD: "maximum likelihood",
    "moments": "the method of moments",
    "l-moments": "L-moments",
    REFERENCE: "the predictive bound under reference priors",
}
PROFILE = "the profile likelihood"
_FREED = "with_rate_error"
_MUCH_WIDER = 1.2
NO_DATA = "No figure: this is a claim about estimates from data, and there are too few observations to make one."
NO_TAIL = "No figure: at this level the quantile is not beyond the threshold or the middle of the data."
NO_BULK = (
    "No figure: this claim can be made good only by refitting thousands of simulated histories, and this model is "
    "too slow or too dependent on its past for that."
)


def green_statement(known: Risk, words: Words) -> Statement:
    fixed = known.target.fixed
    parameters = known.target.parameters_at(np.empty((0, 1)))
    loss = float(np.ravel(known.target.distribution(parameters).quantile(words.level))[0])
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


def _interval(limits: tuple[float, float], often: str, how: str, words: Words, provided: str = "") -> Statement:
    text = (
        f"If {words.model} is right{provided}, ranges made in this way hold the true {words.point} in "
        f"{often} {percent(CONFIDENCE)} of histories. This one runs {words.between(limits)}. "
        f"It comes from {how}, and is about the method, not about this one range."
    )
    return Statement("A5", text, interval=limits, extras={"method": how})


def profile_interval(estimate: Estimate, level: float, *, freed: bool) -> tuple[float, float]:
    """The classical fit takes the rate of passing a threshold as known; `freed` allows for its error."""
    unheld = estimate.optimum.target.unheld() if freed else None
    optimum = estimate.optimum if unheld is None else Optimum(unheld, unheld.maximise(unheld.likelihood_objective()))
    lower, upper = quantile_limits(optimum, level, CONFIDENCE)
    return float(lower[0]), float(upper[0])


def profile_statement(estimate: Estimate, words: Words) -> Statement:
    annual = words.risk.basis != "observation"  # a year's figure turns on the rate as much as on the tail
    limits = profile_interval(estimate, words.level, freed=annual)
    if np.isnan(limits).any():
        cause = "gives no limits here" if estimate.exists else "has no regular maximum for these data"
        return Statement("A5", f"No figure: the profile likelihood {cause}.")
    if annual or estimate.optimum.target.unheld() is None:
        return _interval(limits, "about", PROFILE, words)
    found = _interval(limits, "about", PROFILE, words, ", and the rate of passing the threshold is exactly as observed")
    wider = profile_interval(estimate, words.level, freed=True)
    if np.isnan(wider).any():
        return found
    text = f"{found.text} Allowing for the error in that rate, it runs {words.between(wider)}."
    return replace(found, text=text, extras={**found.extras, _FREED: interval_entry(wider, words.risk.terms)})


def narrow_interval_notices(fifth: Statement, words: Words) -> list[Notice]:
    """Where taking the rate as known makes A5 much too narrow."""
    if _FREED not in fifth.extras:
        return []
    held, freed = interval_entry(fifth.interval, words.risk.terms), fifth.extras[_FREED]
    if not freed["upper"] - freed["lower"] > _MUCH_WIDER * (held["upper"] - held["lower"]):
        return []
    message = (
        "A5 takes the rate of passing the threshold as known, which here makes it much too narrow. "
        "Use the wider range in its text, or A7."
    )
    return [Notice("narrow-interval", message)]


def procedure_statements(procedures: AmberProcedures, data: FittedHistories, words: Words) -> list[Statement]:
    """A2, A3, A8 and A9; and A5 where it is exact."""
    found = [*_unbiased(procedures, data, words), *_bounds(procedures, data, words)]
    if data.refits.exact or (is_pivotal(data.target) and _reference_is_proper(data)):
        lower, upper = data.refits.confidence_limits()[:, 0].tolist()
        closed = "the non-central t" if "loc" in data.target.coordinates else "the chi-square distribution"
        found.append(_interval((lower, upper), "exactly", closed if data.refits.exact else "a pivot", words))
    return found


def applied(rule: Rule, data: FittedHistories) -> tuple[float, tuple[float, ...]]:
    """The figure, and the Monte Carlo error that its tuning leaves."""
    loss = float(rule(data)[0])
    return loss, (rule.error * abs(loss - float(np.ravel(data.centre_and_spread[0])[0])),) * bool(rule.error)


def shapes_tried(truths: Iterable[TrueModel]) -> str:
    """Such as "df from 3 to 100"."""
    values: dict[str, list[float]] = {}
    for truth in truths:
        for shape in (x for x in truth.target.family.shapes if x.name not in truth.target.fixed):
            values.setdefault(shape.name, []).append(truth.parameters[shape.name])
    return listing(f"{name} from {min(seen):g} to {max(seen):g}" for name, seen in values.items())


def _unbiased(procedures: AmberProcedures, data: FittedHistories, words: Words) -> list[Statement]:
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
        claim = (
            f"If {words.model} is right, the method that gives {words.show(loss)} is {'close to ' * bool(tried)}right"
        )
        text = (
            f"{claim} {words.on_average} over repeated histories. It uses {how}. "
            "Being right on average does not limit how often it is passed."
        )
        if code == "A3":
            rivals = listing(METHODS[method] for method in procedures.rivals.get("A3", ()))
            among = "of all such methods" if exact else f"of those compared ({rivals}, each corrected)"
            text = f"{claim} {words.on_average}, and varies least from history to history {among}. It uses {how}."
        found.append(Statement(code, text, loss, errors=errors, extras={"method": rule.method}))
    return found


def _reference_is_proper(data: FittedHistories) -> bool:
    try:
        refuse_improper_posterior(data.target.reference())
    except InputError:
        return False
    return True


def _bounds(procedures: AmberProcedures, data: FittedHistories, words: Words) -> list[Statement]:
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
    scope = f" (tested with {tried})" * bool(tried and rule.coefficients)
    text = (
        f"{_holds(words, often, scope)}. For these data it is {words.show(loss)}. It uses {how}, and averages over "
        "histories as well as over the future. It leaves out the chance that the model is wrong."
    )
    eighth = Statement("A8", text, loss, errors=errors, extras={"method": rule.method})
    mildest, rivals = procedures.rules["A9"], procedures.rivals["A9"]
    if mildest is not rule:  # a rival is raised at each trial shape, with some to spare
        often, scope = f"at most about {words.chance}", f" (tested with {tried})" * bool(tried)
        loss, errors = applied(mildest, data)
    names = {x: how if x == REFERENCE else f"{METHODS[x]}, scaled until it holds" for x in rivals}
    among = f"Of the methods compared ({'; '.join(names.values())}), the mildest on average is {names[mildest.method]}"
    among = among if len(rivals) > 1 else "No rival was compared, so the method is that of A8"
    text = (
        f"{_holds(words, often, scope)}, as for A8. {among}. It gives {words.show(loss)}."
        f"{beside_the_eighth(loss, eighth.loss, 'A8')}"
    )
    if math.isnan(loss):
        text = (
            f"No figure: {METHODS[mildest.method]}, the mildest on average, gives no estimate for these data. Use A8."
        )
    return [eighth, Statement("A9", text, loss, errors=errors, extras={"method": mildest.method})]


def _holds(words: Words, often: str, scope: str) -> str:
    return (
        f"If {words.model} is right, then whatever its parameters{scope}, a bound made in this way is passed by "
        f"{words.risk.outcome} {often} of the time"
    )
