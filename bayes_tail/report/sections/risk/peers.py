"""What a risk took from its peers, what change over time adds, and the track record."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

from bayes_tail.capital.statements.wording import listing
from bayes_tail.core.formatting import one_in, percent
from bayes_tail.report.document import Block, Heading, Number, Table, Text
from bayes_tail.report.numbers import decimals, number, share, whole
from bayes_tail.risks.peers.moves import LEVEL_MOVE, SPREAD_MOVE
from bayes_tail.risks.peers.results import DriftResult, MethodScore, PeersResult, TrackRecord
from bayes_tail.study.results.risk import RiskResult
from bayes_tail.study.results.study import StudyResults

_METHODS = {
    "peers": "With peers and drift",
    "peers without drift": "With peers, without drift",
    "alone": "The same model alone",
    "index flood": "Index-flood pooling",
}


def risk_blocks(risk: RiskResult, results: StudyResults) -> list[Block]:
    blocks: list[Block] = []
    if risk.peers:
        blocks += [Heading("What the peers add"), _panel(risk.peers), *_credibility(risk.peers, risk)]
    if risk.drift:
        blocks += [Heading("Change over time"), *_drift(risk.drift, risk)]
    if risk.peers and risk.peers.track_record:
        blocks += [Heading("Track record among the peers"), *_track_record(risk.peers.track_record, risk)]
    return blocks


def real_rates(results: StudyResults) -> list[Block]:
    """To stand beside the study's headline. Risks that share a record share a paragraph."""
    names_by_text = defaultdict(list)
    for name, risk in results.risks.items():
        if risk.real_rate:
            names_by_text[risk.real_rate.text].append(name)
    blocks: list[Block] = []
    for text, names in names_by_text.items():
        subject = "Track record"
        if len(results.risks) > 1 or results.total:
            subject += f" for {listing(names)}"
        if results.total:
            subject += ", not for the total"
        elif any(map(results.override_of, names)):
            subject += " of the modelled figure"
        blocks.append(Text(f"{subject}. {text}"))
    return blocks


def _panel(peers: PeersResult) -> Text:
    fit = peers.fit
    source = f"the reference class {peers.reference_class}" if peers.reference_class else "a table of peers"
    text = (
        f"The prior was learnt from {source}: {fit.series:,} series, with {fit.observations:,} values from "
        f"{fit.first_year} to {fit.last_year}."
    )
    if fit.left_out is not None:
        text += f" The series {fit.left_out} is this risk's own, and was left out so as not to count twice."
    if fit.size:
        text += " It allows for the size of each series."
    if peers.credit:
        text += f" {peers.credit}"
    return Text(text)


def _credibility(peers: PeersResult, risk: RiskResult) -> list[Block]:
    if peers.credibility is None or peers.typicality is None:
        return [Text("Experts or stated priors settle every parameter that the peers could, so they set no prior.")]
    weight = "a weight" if len(peers.traits) == 1 else "an average weight"
    verdict = "unlike its peers: only" if peers.is_unlike else "not unusual among its peers:"
    text = (
        f"In the parameters below, this risk's own data got {weight} of {share(peers.credibility, 2)}, and the peers "
        f"the rest. The series is {verdict} {share(peers.typicality, 2)} of them lie farther from their centre."
    )
    rows = [
        [
            each.description.replace("_", " "),
            _with_range(*each.peers),
            _with_range(*each.own),
            share(each.credibility, 2),
            share(each.rank, 2),
        ]
        for each in peers.traits
    ]
    columns = ["Learnt from the peers", "Among the peers", "This risk", "Weight of own data", "Peers below this risk"]
    caption = (
        "Medians, with ranges that hold nine tenths of the probability. The weight is the credibility: the part of a "
        "shift in the peers' centre that this risk's estimate would not follow. No other parameter has its prior from "
        "the peers."
    )
    if risk.robustness:
        caption += f" This is for the {risk.label} model, and not for the whole set."
    return [Text(text), Table(columns, rows, caption)]


def _with_range(lower: float, median: float, upper: float) -> Number:
    return Number(f"{number(median, 3)} ({number(lower, 3)} to {number(upper, 3)})", median)


def _drift(drift: DriftResult, risk: RiskResult) -> list[Block]:
    sources = {
        "peers": "was learnt from the errors of the peers' past forecasts",
        "reference class": f"is taken from the reference class {drift.reference_class}",
        "judgement": "is a judgement",
    }
    show = risk.terms.show_money
    text = (
        f"Next year need not be like the history. How far it may move (the drift) {sources[drift.source]}. The "
        f"capital under A10 is {show(drift.capital)} with that drift, and {show(drift.capital_without)} without."
    )
    moves: Mapping[str, tuple[str, str, float, float]] = {
        LEVEL_MOVE: (
            "Level",
            "Towards worse outcomes, in scales; for a model of positive losses, in standard deviations of their logs",
            drift.level,
            drift.level_sd,
        ),
        SPREAD_MOVE: ("Spread", "The logarithm of the factor by which it widens", drift.spread, drift.spread_sd),
    }
    rows = [
        [title, meaning, decimals(mean), decimals(sd)]
        for name, (title, meaning, mean, sd) in moves.items()
        if name in risk.priors
    ]
    if not rows:
        return [Text(text)]
    caption = "Each move is listed among the parameters. The history says nothing of it, so its posterior is its prior."
    return [Text(text), Table(["Move", "Measured as", "Mean", "Standard deviation"], rows, caption)]


def _track_record(record: TrackRecord, risk: RiskResult) -> list[Block]:
    by_method: dict[str, list[MethodScore]] = defaultdict(list)
    for score in record.scores:  # in rising order of level
        by_method[score.method].append(score)
    text = (
        f"Each of {record.series:,} series was fitted on {record.window:,} of its values at a time, and learnt from "
        f"the others only what came in earlier years. The forecasts cover {record.years:,} years, from "
        f"{record.first_year} to {record.last_year}. They are statement A10 of the {risk.label} model, with no experts."
    )
    rows = [
        [_METHODS.get(method, method), whole(scores[-1].forecasts), *map(_rate, scores), _pinball(scores[-1])]
        for method, scores in by_method.items()
    ]
    chances = [1 - score.level for score in next(iter(by_method.values()))]
    columns = ["Method", "Forecasts", *(f"Aim: {percent(chance)}" for chance in chances), "Pinball loss"]
    caption = (
        "How often each method's figures were exceeded, with standard errors from a bootstrap over years, since "
        "series share their bad years. The commoner events test more sharply. The pinball loss is that of the "
        f"{one_in(chances[-1])} over that of the model alone. It charges for excess capital too, and lower is better."
    )
    stressed = [list(by_method).index(risk.real_rate.method)] if risk.real_rate else []
    return [Text(text), Table(columns, rows, caption, stressed)]


def _rate(score: MethodScore) -> Number:
    return _with_error(share(score.rate, 2), share(score.rate_se, 2))


def _pinball(score: MethodScore) -> Number:
    return _with_error(decimals(score.pinball_ratio), decimals(score.pinball_ratio_se))


def _with_error(estimate: Number, error: Number) -> Number:
    """An error of 0 is no measure: the bootstrap had nothing to vary."""
    return Number(f"{estimate} ({error})", estimate.value) if error.value else estimate
