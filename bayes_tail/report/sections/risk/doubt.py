"""How far the priors and weights can be wrong before the Bayesian figures move."""

from __future__ import annotations

from bayes_tail.capital.results.doubt import DoubtedFigure, PriorDoubt
from bayes_tail.core.formatting import figure, percent
from bayes_tail.report.document import Block, Heading, Number, Table, Text
from bayes_tail.report.numbers import number, number_span, with_unit
from bayes_tail.study.results.risk import RiskResult
from bayes_tail.study.results.study import StudyResults

_ABOUT = {"member-weights": "The members' weights alone", "expert-weights": "The experts' weights alone"}
_MEANING = (
    "Judgement is wrong by a factor of two if something that it made as likely as something else, before the data, "
    "should have been twice as likely. That may be a value of the parameters, an expert's view or a member of the set."
)
_CAPTION = (
    "Each range runs from the least to the most capital under every prior that is within that factor of the stated "
    "one, so it is a worst case. It does not reach values that the priors rule out, or other models."
)


def risk_blocks(risk: RiskResult, results: StudyResults) -> list[Block]:
    doubt = risk.prior_doubt
    if doubt is None:
        return []
    move = percent(doubt.move)
    columns = ["Figure", "In doubt", with_unit("Capital", risk.unit)]
    columns += [f"If wrong by a factor of {figure(each.factor)}" for each in doubt.figures[0].ranges]
    columns += [f"Factor for a fall of {move}", f"Factor for a rise of {move}"]
    table = Table(columns, [_row(each, risk) for each in doubt.figures], _CAPTION)
    return [Heading("If the priors are wrong"), Text(_MEANING), Text(_verdict(doubt)), table]


def _verdict(doubt: PriorDoubt) -> str:
    """For statement 10, which is the last that doubts everything."""
    tenth = [each for each in doubt.figures if each.about == "priors"][-1]
    move = percent(doubt.move)
    rise, fall = _factor(tenth.factor_to_rise), _factor(tenth.factor_to_fall)
    return (
        f"For {tenth.statement} to rise by {move}, the judgement would have to be wrong by a factor of {rise}, in the "
        f"most damaging way. For it to fall by {move}, the factor is {fall}. The nearer a factor is to one, the more "
        "the figure rests on judgement."
    )


def _row(doubted: DoubtedFigure, risk: RiskResult) -> list[str]:
    digits = risk.terms.digits
    everything = "Priors and weights" if risk.robustness or len(risk.experts) > 1 else "Priors"
    return [
        f"{doubted.statement}, {doubted.end} end" if doubted.end else doubted.statement,
        _ABOUT.get(doubted.about, everything),
        number(doubted.capital, digits),
        *(number_span(each.lower, each.upper, digits) for each in doubted.ranges),
        _factor(doubted.factor_to_fall),
        _factor(doubted.factor_to_rise),
    ]


def _factor(factor: float | None) -> Number:
    return Number("over a hundred", None) if factor is None else number(factor, 2)
