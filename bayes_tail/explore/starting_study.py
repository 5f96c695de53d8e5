"""The starting study that a diagnosis leads to."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.data.years import gaps
from bayes_tail.explore.clustering import implied_run, intervals_index
from bayes_tail.explore.findings import Findings
from bayes_tail.explore.history import History
from bayes_tail.explore.reference_classes import are_loss_ratios, kind_for
from bayes_tail.explore.tail import suits_maxima
from bayes_tail.risks.base import Risk
from bayes_tail.risks.families.risk import FamilyRisk
from bayes_tail.risks.families.signs import Sign

_FEWEST_FOR_GARCH, _FEWEST_FOR_THRESHOLD, _FEWEST_FOR_STATES, _FEWEST_FOR_BACKTEST = 250, 100, 40, 500
_MOST_FOR_SERIES = 50_000  # a longer series is fitted on its latest part, so that the first run is quick
_PLAIN_KEY = re.compile(r"[A-Za-z0-9_-]+")

Line = tuple[str, object, str]  # a key, its value and a comment
Check = Callable[[dict[str, object]], Risk]  # describes the risk of a table of keys, or refuses it

_OTHER_SEVERITIES: Line = ("robustness", ["lognormal", "weibull", "pareto"], "other models that might be the true one")
_OTHER_RATIOS: Line = ("robustness", ["lognormal", "gamma", "student-t"], "other models that might be the true one")


@dataclass(frozen=True)
class ModelProposal:
    reason: str
    keys: list[Line]
    options: list[Line] = field(default_factory=list)  # written as comments, to be switched on
    warnings: list[Notice] = field(default_factory=list)  # one for each key that the data seem to call for

    @property
    def model(self) -> str:
        return str(self.keys[0][1])


def propose(history: History, findings: Findings, check: Check) -> ModelProposal:
    """The first proposal that suits the findings, and whose table of keys `check` does not refuse."""
    refusals = []
    for proposal in _proposals(history, findings):
        try:
            completed = _with_peers(history, _with_observation_keys(history, proposal, check), check)
        except InputError as error:
            refusals.append(f" The {proposal.model} model was passed over: {error}")
        else:
            return replace(completed, reason=completed.reason + "".join(refusals))
    reason = "No model suits these data, so a normal holds the place. Do not rely on its figures."
    return ModelProposal(reason + "".join(refusals), [("model", "normal", "")])


def _described(history: History, keys: list[Line], check: Check) -> Risk:
    return check({"data": history.data, "values": history.terms.values} | {key: value for key, value, _ in keys})


def _with_peers(history: History, proposal: ModelProposal, check: Check) -> ModelProposal:
    """With a reference class that the model can take: in use if the data's names call for it, and else an option."""
    kind = kind_for(history, proposal.model)
    if kind is None:
        return proposal
    try:
        _described(history, [*proposal.keys, ("peers", kind.reference_class, "")], check)
    except InputError:
        return proposal
    if not kind.is_named_by(history):
        line = ("peers", kind.reference_class, f"if these are {kind.description}, learn from others")
        return replace(proposal, options=[line, *proposal.options])
    line = ("peers", kind.reference_class, f"right if these are {kind.description}; otherwise remove it")
    reason = (
        f"{proposal.reason} Going by their name, these are {kind.description}, so the prior and the allowance for "
        f"change over time come from the reference class {kind.reference_class}."
    )
    return replace(proposal, reason=reason, keys=[*proposal.keys, line])


def _with_observation_keys(history: History, proposal: ModelProposal, check: Check) -> ModelProposal:
    """With each key that the data seem to call for, and that the model can take."""
    keys, warnings = list(proposal.keys), []
    risk = _described(history, keys, check)
    signs: list[Sign] = list(history.signs_of_keys)
    if isinstance(risk, FamilyRisk):
        signs += risk.signs_of_keys()
    for sign in {sign.key: sign for sign in signs}.values():
        line = (sign.key, sign.value, f"right if {sign.condition}; otherwise remove it")
        if sign.key not in (key for key, _, _ in keys):
            try:
                _described(history, [*keys, line], check)
            except InputError:
                continue
            keys.append(line)
        if sign.key != "policy_limit":  # of which the history itself warns
            warnings.append(Notice(sign.code, f"{sign.message} The starting study has that line."))
    return replace(proposal, keys=keys, warnings=warnings)


def _proposals(history: History, findings: Findings) -> Iterator[ModelProposal]:
    if history.is_banded:
        yield _banded(history)
        return
    signs = findings.clustering.signs
    chosen = findings.start.chosen
    two_sided = history.terms.values != "losses" or np.mean(history.losses < 0) > 0.2
    if _are_counts(history) and signs and len(history) >= _FEWEST_FOR_STATES:
        reason = "These are counts that depend on earlier ones, so they are modelled as moving between two states."
        yield ModelProposal(reason, [("model", "poisson-hmm", ""), ("states", 2, "")], _undated_options(history))
    if two_sided and "sizes" in signs and len(history) >= _FEWEST_FOR_GARCH and not history.are_events:
        yield _garch(history, findings)
    if are_loss_ratios(history):
        reason = "A loss ratio is a year's total, above zero and skewed, so a lognormal is fitted to all of them."
        yield ModelProposal(reason, [("model", "lognormal", "")], [_OTHER_RATIOS, *_undated_options(history)])
    if history.is_yearly and suits_maxima(history):
        yield _maxima(history, findings)
    if chosen and history.terms.compounding and chosen.value >= 0:
        chosen = None  # the study would read a positive threshold as the size of a fall
    if chosen and (history.are_events or len(history) >= (_FEWEST_FOR_GARCH if two_sided else _FEWEST_FOR_THRESHOLD)):
        yield _threshold(history, findings, chosen.value)
    if history.are_events or (not two_sided and len(history) >= _FEWEST_FOR_THRESHOLD):
        yield _threshold(history, findings, "auto")
    if any(sign.key == "reporting_threshold" for sign in history.signs_of_keys):
        reason = "There are too few losses for a tail of their own, so a lognormal is fitted to all that were reported."
        yield ModelProposal(reason, [("model", "lognormal", "")], [_OTHER_SEVERITIES, *_undated_options(history)])
    if suits_maxima(history) and history.dates is None:
        yield _maxima(history, findings)
    if suits_maxima(history) and np.mean(history.losses == 0) > 0.3:
        yield _threshold(history, findings, 0.0)
    heavy = findings.tail.verdict in ("heavy", "heavier-than-normal")
    for model in ("student-t", "normal") if heavy else ("normal",):
        reason = (
            f"The whole distribution is modelled, as {'a Student-t' if model != 'normal' else 'a normal'}. The data "
            "cannot settle the family, so a robustness set stands beside it and gives the headline figure."
        )
        keys: list[Line] = [("model", model, ""), ("robustness", ["normal", "student-t", "logistic"], "")]
        yield ModelProposal(reason, keys, _undated_options(history))


def _banded(history: History) -> ModelProposal:
    is_positive = history.worst_first[-1] > 0
    keys: list[Line] = [
        ("model", "lognormal" if is_positive else "student-t", ""),
        ("bands", True, "the column counts the losses in each band; if it holds single losses, make this false"),
    ]
    reason = "The data are counts of losses in bands, so a whole distribution is fitted to the share in each band."
    return ModelProposal(reason, keys, [_OTHER_SEVERITIES] if is_positive else [])


def _are_counts(history: History) -> bool:
    whole = suits_maxima(history) and not history.are_events and not np.any(history.losses % 1)
    return whole and bool(re.search("count|number|frequency", history.plain.name, re.IGNORECASE))


def _undated_options(history: History) -> list[Line]:
    return [] if history.per_year else [("observations_per_year", 1, "state it, to have return periods in years")]


def _garch(history: History, findings: Findings) -> ModelProposal:
    keys: list[Line] = [("model", "garch", ""), ("shocks", "student-t", "")]
    options: list[Line] = [("tail", 0.05, "a generalised Pareto tail on the worst 5% of the shocks")]
    options.append(("asymmetric", True, "lets a loss raise volatility more than a gain does, as it does for equities"))
    if "values" in findings.clustering.signs:
        keys.append(("ma", True, "each value depends on the one before"))
    if len(history) > _MOST_FOR_SERIES:
        keys.append(("window", {"last": _MOST_FOR_SERIES}, "remove this to fit all of the history"))
    annual = ("basis", "annual-total", "the figure is for the whole of next year")
    if history.per_year:
        keys.append(annual)
    else:
        options += [("observations_per_year", 252, "with the next line, for a one-year figure"), annual]
    if len(history) >= _FEWEST_FOR_BACKTEST:
        options.append(("backtest", {"basis": "observation", "level": 0.99}, "test its forecasts"))
    reason = "The size of the swings clusters, so a GARCH model carries today's volatility into the forecast."
    return ModelProposal(reason, keys, options)


def _maxima(history: History, findings: Findings) -> ModelProposal:
    keys: list[Line] = [("model", "gev", "")]
    options: list[Line] = [("robustness", ["gev", "gumbel"], "other models that might be the true one")]
    if history.dates is None:
        keys.append(("basis", "observation", 'if each row is the worst of a year, make this "annual-maximum"'))
        reason = (
            "There are too few losses for a threshold, so a GEV, whose tail may be light or heavy, is fitted to all."
        )
        return ModelProposal(reason, keys, options)
    if findings.trend.verdict == "trend":
        next_year = int(str(history.dates[-1])[:4]) + 1
        options.insert(0, ("covariates", {"loc": ["time"], "at": {"time": next_year}}, "follow the trend"))
    reason = (
        "There is one loss a year. Each is taken as the worst of its year, which calls for a GEV. If they are yearly "
        "totals, another family may suit them better."
    )
    return ModelProposal(reason, keys, options)


def _threshold(history: History, findings: Findings, threshold: float | str) -> ModelProposal:
    signs = findings.clustering.signs
    terms = history.terms
    keys: list[Line] = [("model", "gpd", "")]
    options: list[Line] = []
    if threshold == "auto":
        reason = "No one threshold stands out, so generalised Pareto tails are averaged over several."
        keys.append(("threshold", threshold, ""))
    elif threshold == 0:
        reason = "Many observations show no loss, so a generalised Pareto distribution is fitted to the rest."
        keys.append(("threshold", threshold, ""))
    else:
        reason = "A generalised Pareto tail is fitted beyond the threshold that the diagnosis found."
        keys.append(("threshold", threshold, 'or "auto", to make the choice part of the uncertainty'))
    if history.are_events and suits_maxima(history):
        reason += " The rows are events, so a model of their number gives the total of a year."
        keys.append(("basis", "annual-total", 'or "annual-maximum", for the largest loss of a year'))
        varies = "counts" in signs
        remark = "the yearly counts vary more than Poisson counts do" if varies else ""
        keys.append(("frequency", "negative-binomial" if varies else "poisson", remark))
        options.append(
            ("loss_cap", _rounded(10 * history.worst_first[0]), "the most that one loss can cost; an example")
        )
    elif history.dates is not None:
        keys.append(("basis", "annual-maximum", "the figure is for the worst observation of a year"))
        loss = None if isinstance(threshold, str) else float(terms.to_loss(threshold))
        if loss is not None and "extremes" in signs and intervals_index(history.losses, loss) < 1:
            keys.append(("decluster", {"run": implied_run(history.losses, loss)}, "a cluster counts as one event"))
    else:
        reason += " With no dates, the figure is for one observation, not for a year."
        options.append(("observed_years", 10, "state the true span, with the next line, for a one-year figure"))
        options.append(("basis", "annual-maximum", 'or "annual-total" if the rows are claims'))
    if history.dates is not None and gaps(history.dates):
        options.append(("observed_years", len(history.whole_years) or 1, "the record has gaps: state its true length"))
    return ModelProposal(reason, keys, options)


def _rounded(number: float) -> float:
    return float(f"{number:.1g}")


def study_text(
    history: History, findings: Findings, proposal: ModelProposal, data: Mapping[str, object], study_format: int
) -> str:
    """The study file. `data` is the risk's table of that name."""
    name = history.plain.name
    notes = [proposal.reason]
    if findings.trend.verdict == "trend":
        notes.append(f"The model ignores a trend. {findings.trend.text}")
    lines = ["# A starting study from bayes-tail diagnose. Check each line before you rely on it."]
    for note in notes:
        printable = "".join(mark if mark.isprintable() else " " for mark in note)
        lines += ["#", *(f"# {line}" for line in textwrap.wrap(printable, 100))]
    settings: list[Line] = [
        ("format", study_format, ""),
        ("title", name, ""),
        ("level", 0.995, "a 1-in-200"),
        ("seed", 1, ""),
    ]
    shared: list[Line] = [("data", data, ""), ("values", history.terms.values, "")]
    if history.terms.compounding:
        shared.append(("exposure", 100, "the amount held; capital is the fall times this"))
    unit = _line("unit", "GBP m", "the label of money in the report")
    lines += [*(_line(*key) for key in settings), f"# {unit}", "", f"[risks.{_key(name)}]"]
    lines += [_line(*key) for key in (*shared, *proposal.keys)]
    if proposal.options:
        lines += ["", *(f"# {_line(*key)}" for key in proposal.options)]
    return "\n".join(lines) + "\n"


def _line(key: str, value: object, comment: str) -> str:
    return f"{key} = {_inline(value)}" + (f"   # {comment}" if comment else "")


def _key(name: str) -> str:
    return name if _PLAIN_KEY.fullmatch(name) else _inline(name)


def _inline(value: object) -> str:
    import tomli_w

    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{_key(key)} = {_inline(item)}' for key, item in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    return tomli_w.dumps({"x": value}).removeprefix("x = ").removesuffix("\n")
