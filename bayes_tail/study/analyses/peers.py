"""What a risk took from its peers, what its drift adds, and the track record of figures that were set in that way."""

from __future__ import annotations

import functools
import math

from bayes_tail.capital.statements.wording import listing
from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.formatting import percent
from bayes_tail.core.records import or_nan
from bayes_tail.core.schema import checked
from bayes_tail.inference.peers import credibility, drift_result, peer_notices
from bayes_tail.risks.base import Risk
from bayes_tail.risks.extremes.gpd import GpdRisk
from bayes_tail.risks.families.risk import FamilyRisk
from bayes_tail.risks.peers.results import MethodScore, TrackRecord
from bayes_tail.study.analyses.analysis import Analysis, Step
from bayes_tail.study.fitted import FittedRisk
from bayes_tail.study.results.peers import RealRate
from bayes_tail.study.results.risk import AnalysisResults
from bayes_tail.study.settings import StudyTable

_PREDICTIVE = ("A10", "R10")
_BAYESIAN = (*_PREDICTIVE, "A6", "R6", "A7", "R7")
_FEWEST_EXPECTED = 3  # exceedances. With fewer, a right method has none more often than 1 time in 20.
_MUCH_SHORTER = 0.75  # of the length of the histories in a record


def _prepare(keys: StudyTable, risk: Risk) -> Step | None:
    with_record = checked(bool, keys.get("track_record", True), "track_record")
    if keys.get("track_record") and not _has_peers(risk):
        raise InputError("track_record is that of a risk's peers, and this has none. Add peers, or use backtest.")
    if not isinstance(risk, FamilyRisk) or (risk.peers is None and not risk.drift):
        return None
    return functools.partial(_run, with_record)


def _has_peers(risk: Risk) -> bool:
    return isinstance(risk, FamilyRisk) and risk.peers is not None


def _run(with_record: bool, fitted: FittedRisk) -> AnalysisResults:
    drift, peers = drift_result(fitted.posterior, fitted.level), credibility(fitted.posterior)
    notices = _unused_notices(fitted)
    if peers is None:
        return AnalysisResults(drift=drift, warnings=notices)
    notices += peer_notices(peers)
    record = real_rate = None
    if with_record:
        try:
            record = _track_record(fitted)
        except InputError as error:
            reason = str(error).partition(". ")[0]
            notices.append(Notice("no-track-record", f"The peers give no track record: {reason}."))
    if record is not None and fitted.headline in _PREDICTIVE:
        real_rate, too_often = _real_rate(fitted, record)
        notices += too_often
    peers = peers.model_copy(update={"track_record": record})
    return AnalysisResults(peers=peers, drift=drift, real_rate=real_rate, warnings=notices)


def _track_record(fitted: FittedRisk) -> TrackRecord:
    from bayes_tail.capital.backtest.panel import track_record

    # The study's seed, not the risk's, so that risks with the same peers show the same record.
    record = track_record(fitted.risk, fitted.level, fitted.settings.seed)
    if record is None:
        raise InputError(f"the reference class has none for the {fitted.risk.label} model")
    return record


def _unused_notices(fitted: FittedRisk) -> list[Notice]:
    """Where the headline owes less to the peers or the drift than the study file suggests."""
    if fitted.headline not in _BAYESIAN:
        message = f"The headline, {fitted.headline}, uses neither peers nor drift. Only the Bayesian statements do."
        return [Notice("peers-unused", message)]
    alone = [member.name for member in fitted.options.members if not _has_peers(member.risk)]
    if alone and _has_peers(fitted.risk):
        message = f"Some members of the set have no peers, and rest on this risk's own data: {listing(alone)}."
        return [Notice("members-without-peers", message)]
    return []


def _real_rate(fitted: FittedRisk, record: TrackRecord) -> tuple[RealRate, list[Notice]]:
    risk = fitted.risk
    assert isinstance(risk, FamilyRisk)
    method = "peers without drift" if risk.borrowed.drift is None else "peers"
    scores = [each for each in record.scores if each.method == method]
    score = min(scores, key=lambda each: abs(math.log((1 - each.level) / (1 - fitted.level))))
    error = score.rate_se if or_nan(score.rate_se) > 0 else None
    sentences = [_rate_in_words(record, score, error, of_claims=isinstance(risk, GpdRisk))]
    if (alone := record.score("alone", score.level)) and alone.rate + score.rate > 0:
        sentences.append(f"Set from each history alone, they were exceeded {percent(alone.rate, 2)} of the time.")
    if score.level != fitted.level:
        sentences.append("There is no record at this study's own level.")
    if untested := _untested(fitted, risk, record):
        sentences.append(f"The record does not test {listing(untested)}.")
    found = RealRate(
        method=method,
        level=score.level,
        forecasts=score.forecasts,
        rate=score.rate,
        rate_se=error,
        text=" ".join(sentences),
    )
    if not or_nan(score.rate_lower) > 1 - score.level:
        return found, []
    message = (
        f"Among the peers, figures set in this way were exceeded {percent(score.rate, 2)} of the time, which is more "
        f"than chance explains if the true rate is {percent(1 - score.level)}. The figure may be too mild."
    )
    return found, [Notice("track-record-failed", message)]


def _rate_in_words(record: TrackRecord, score: MethodScore, error: float | None, *, of_claims: bool) -> str:
    subject = "figures for a single claim" if of_claims else "figures"
    often = f"were exceeded {percent(score.rate, 2)} of the time" if score.rate else "were never exceeded"
    if error is not None:
        often += f" (standard error {percent(error, 2)})"
    text = (
        f"In a test on {record.series:,} histories (the peers) from {record.first_year} to {record.last_year}, "
        f"{score.forecasts:,} {subject} set in this way {often}, against the {percent(1 - score.level)} intended."
    )
    # A figure for a claim is scored on many claims, so the number of figures understates the evidence.
    is_few = not of_claims and score.forecasts * (1 - score.level) < _FEWEST_EXPECTED
    if is_few or score.rate_se is None:
        text += " That is too little evidence to test so rare a figure."
    return text


def _untested(fitted: FittedRisk, risk: FamilyRisk, record: TrackRecord) -> list[str]:
    """The record is of the one model, with its peers and nothing else."""
    is_in_headline = {
        "the experts' answers": bool(risk.experts),
        "the stated priors": bool(risk.stated_priors or risk.bounds),
        "the stated drift": risk.borrowed.drift is not None and risk.borrowed.drift_source != "peers",
        "the covariates": bool(risk.design.at),
        "the other models of the set": fitted.headline == "R10",
        "a history as short as this one": risk.borrower.count < _MUCH_SHORTER * record.window,
        # Claims are forecast from others of their own year.
        "change from one year to the next": isinstance(risk, GpdRisk),
        "the step from single claims to a year": isinstance(risk, GpdRisk) and risk.basis != "observation",
    }
    return [part for part, is_in in is_in_headline.items() if is_in]


ANALYSIS = Analysis(_prepare, keys=("track_record",))
