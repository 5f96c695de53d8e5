"""The register of judgements, the overrides, and the things that move the capital most."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from bayes_tail.capital.statements.wording import listing
from bayes_tail.core.errors import Notice
from bayes_tail.core.formatting import figure, percent
from bayes_tail.core.records import or_nan
from bayes_tail.portfolio.results import DependenceResult, TotalComparison, TotalResult
from bayes_tail.risks.base import Risk
from bayes_tail.risks.extremes.gpd import GpdRisk
from bayes_tail.risks.extremes.history.risk import HistoryRisk
from bayes_tail.risks.loss_target import LossTarget
from bayes_tail.risks.peers.borrowing import reference_class
from bayes_tail.risks.peers.results import DriftResult, PeersResult
from bayes_tail.risks.scenarios.risk import ScenarioRisk
from bayes_tail.study.fitted import FittedRisk
from bayes_tail.study.judgements import Governance, Judgement
from bayes_tail.study.results.register import Effect, ExcludedRisk, Mover, Override, Register, RegisterRow
from bayes_tail.study.results.risk import RiskResult
from bayes_tail.study.run import StudyRun

_MOVERS = 3
_BY_CHANCE = 0.05
_NOT_RIVALS = ("total", "sum", "worst-case")  # the study's own figure, and bounds


def register_of(
    run: StudyRun, risks: Mapping[str, RiskResult], total: TotalResult | None, dependence: DependenceResult | None
) -> tuple[Register, list[Notice]]:
    governance = run.study.governance
    changes = [change for name, risk in risks.items() for change in _changes_to_risk(name, risk, total)]
    if total:
        changes += _changes_to_total(total)
    rows = [
        _row(governance, name, topic, choice, changes)
        for name, fitted in run.risks.items()
        for topic, choice in _choices(fitted, risks[name])
    ]
    if dependence:
        choice = f"The joint posterior predictive, under the {dependence.label} copula"
        rows.append(_row(governance, None, "framework", choice, changes))
    overrides = {
        each.risk: _override(each, run, risks, total) for each in governance.judgements if each.topic == "override"
    }
    listed = {(row.topic, scope) for row in rows for scope in (row.risk, None)}
    rows += [_stated_row(each, overrides) for each in governance.judgements if (each.topic, each.risk) not in listed]
    register = Register(
        judgements=rows,
        overrides=list(overrides.values()),
        movers=_movers(changes),
        out_of_scope=[ExcludedRisk(**each.model_dump()) for each in governance.out_of_scope],
    )
    notices = [_override_notice(override, total) for override in register.overrides]
    notices += [notice for name, fitted in run.risks.items() for notice in _exceeded_before(fitted, risks[name])]
    return register, notices


def _exceeded_before(fitted: FittedRisk, result: RiskResult) -> list[Notice]:
    """A model can pass every test of its body, and still give a figure that the record has exceeded too often."""
    from scipy.special import pdtrc

    record, value = fitted.risk.target.empirical_tail(), result.headline_statement.value
    if record is None or value is None or not len(record[0]):
        return []
    losses, survival = record
    count = int(np.sum(losses > fitted.risk.terms.to_loss(value)))
    expected = (1 - fitted.level) * (1 / survival[-1] - 1)  # the worst of n has the survival 1 / (n + 1)
    if count == 0 or pdtrc(count - 1, expected) > _BY_CHANCE:
        return []
    times = "once" if count == 1 else f"{count:,} times"
    message = (
        f"The record of {fitted.risk.name} has exceeded the modelled figure {times}, where {figure(expected, 2)} "
        "would be expected. The figure may be too mild: try a heavier tail."
    )
    return [Notice("passed-before", message)]


def _choices(fitted: FittedRisk, result: RiskResult) -> Iterator[tuple[str, str]]:
    """Each topic, and what the study chose."""
    risk = fitted.risk
    yield "framework", f"Statement {result.headline}: {result.headline_statement.title.lower()}"
    yield "family", _family(fitted)
    if risk.data is not None:
        yield "window", _window(risk)
    if isinstance(risk, GpdRisk) and risk.threshold is not None:
        yield "threshold", "Averaged over candidates" if risk.threshold == "auto" else risk.terms.show(risk.threshold)
    yield "priors", _priors(risk, result)
    if result.peers:
        yield "peers", _peers(result.peers)
    if result.peers or result.drift:
        yield "drift", _drift(result.drift)


def _family(fitted: FittedRisk) -> str:
    risk, members = fitted.risk, fitted.options.members
    family = f"a set of {listing(member.name for member in members)}" if members else risk.label
    if isinstance(risk, GpdRisk | ScenarioRisk) and risk.loss_cap is not None:
        family += f"; each loss capped at {risk.terms.show(risk.loss_cap)}"
    if risk.worst_possible is not None:
        family += f"; no outcome worse than {risk.terms.show(risk.worst_possible)}"
    return family[0].upper() + family[1:]


def _window(risk: Risk) -> str:
    window = f"{str(risk.window or 'all data').capitalize()}: {risk.count:,} observations"
    if isinstance(risk, HistoryRisk) and risk.revalue is not None:
        rate = risk.revalue.rate
        window += ", revalued by an index" if rate is None else f", revalued at {percent(rate)} a year"
    return window


def _priors(risk: Risk, result: RiskResult) -> str:
    experts = dict.fromkeys(expert.name for expert in risk.experts)
    stated = [f"Experts: {listing(experts)}"] if experts else []
    if not isinstance(risk.target, LossTarget):  # it has no defaults of ours
        return stated[0] if stated else "Those that the model states"
    names = dict.fromkeys([*risk.prior, *risk.target.fixed])
    stated += [f"{name} {result.priors.get(name, 'stated')}" for name in names]
    if result.peers and result.peers.traits:
        stated.append(f"{listing(each.trait for each in result.peers.traits)} learnt from the peers")
    return "; ".join(stated) or "The defaults"


def _peers(peers: PeersResult) -> str:
    if peers.reference_class:
        return f"The reference class {peers.reference_class}: {reference_class(peers.reference_class).description}"
    return f"A table of {peers.fit.series:,} series, {peers.fit.first_year} to {peers.fit.last_year}"


def _drift(drift: DriftResult | None) -> str:
    if drift is None:
        return "None: next year is taken to be like the history"
    if drift.source == "peers":
        return "Learnt from the peers"
    if drift.source == "reference class":
        return f"That of the reference class {drift.reference_class}"
    return (
        f"Judged: the level moves by {figure(drift.level)} (standard deviation {figure(drift.level_sd)}), and the "
        f"spread by {figure(drift.spread)} ({figure(drift.spread_sd)})"
    )


def _changes_to_risk(name: str, risk: RiskResult, total: TotalResult | None) -> Iterator[Mover]:
    if risk.sensitivity is None:
        return
    if risk.says_little(risk.sensitivity.capital) and risk.sensitivity.statement != risk.headline:
        return  # every change is measured from a figure that the board is not shown
    whole = total.capital if total else risk.sensitivity.capital
    for tried in risk.sensitivity.changes:
        if tried.change is None or risk.says_little(tried.capital):
            continue
        on_total = None
        if total and name in total.allocation and total.standalone[name]:
            # To first order, the total moves by the risk's Euler share of its own figure.
            on_total = tried.change * total.allocation[name] / total.standalone[name]
        moved = (on_total or 0.0) if total else tried.change
        yield Mover(**dict(tried), risk=name, change_in_total=on_total, share=moved / abs(whole) if whole else 0.0)


def _changes_to_total(total: TotalResult) -> Iterator[Mover]:
    for rival in total.comparisons:
        if rival.method not in _NOT_RIVALS:
            change = rival.capital - total.capital
            yield Mover(
                risk=None,
                topic="framework",
                description=_way_of_adding(rival),
                capital=rival.capital,
                change=change,
                change_in_total=change,
                share=change / abs(total.capital or 1),
            )


def _way_of_adding(rival: TotalComparison) -> str:
    if rival.method == "independence":
        return "the risks unrelated"
    if rival.method.endswith("-correlations"):
        return f"the risks added by a formula with {rival.method.removesuffix('-correlations')} correlations"
    return f"the risks moving together in another way ({rival.label})"


def _movers(changes: Sequence[Mover]) -> list[Mover]:
    """The few largest changes, with at most one for each topic of each risk."""
    rising = sorted(changes, key=lambda change: abs(change.share))
    largest = {(change.risk, change.topic): change for change in rising}
    movers = sorted(largest.values(), key=lambda change: -abs(change.share))[:_MOVERS]
    return [change for change in movers if change.share]


def _row(governance: Governance, risk: str | None, topic: str, choice: str, changes: Sequence[Mover]) -> RegisterRow:
    judgement = governance.about(topic, risk)
    tried = [change for change in changes if (change.risk, change.topic) == (risk, topic)]
    largest = max(tried, key=lambda change: abs(change.change), default=None)
    return RegisterRow(
        topic=topic,
        risk=risk,
        owner=judgement.owner if judgement else None,
        reason=judgement.reason if judgement else None,
        choice=choice,
        effect=Effect(description=largest.description, change=largest.change) if largest else None,
    )


def _stated_row(judgement: Judgement, overrides: Mapping[str | None, Override]) -> RegisterRow:
    """For a judgement that is about none of the choices that every risk makes."""
    choice, effect = judgement.choice, None
    if judgement.topic == "override":
        override = overrides[judgement.risk]
        choice = f"Capital of {figure(override.capital)}"
        effect = Effect(description="the modelled figure", change=override.modelled - override.capital)
    return RegisterRow(**judgement.model_dump(exclude={"capital", "choice"}), choice=choice, effect=effect)


def _override(
    judgement: Judgement, run: StudyRun, risks: Mapping[str, RiskResult], total: TotalResult | None
) -> Override:
    capital = judgement.capital or 0.0
    if judgement.risk is None:
        assert total and run.total  # checked when the study was read
        modelled = total.capital
        chance = float(np.mean(run.total.gross_losses > capital))
        per_year = None if total.basis == "observation" else 1.0
    else:
        fitted = run.risks[judgement.risk]
        modelled = or_nan(risks[judgement.risk].headline_statement.capital)
        loss = fitted.risk.terms.loss_of_capital(capital)
        is_possible = loss < fitted.risk.terms.worst_loss
        chance = float(fitted.assessment.average.predictive.survival(loss)) if is_possible else 0.0
        per_year = fitted.risk.outcomes_per_year
    return Override(
        risk=judgement.risk,
        owner=judgement.owner,
        reason=judgement.reason,
        capital=capital,
        modelled=modelled,
        return_period=1 / chance / (per_year or 1) if chance else None,
        period_unit="years" if per_year else "observations",
    )


def _override_notice(override: Override, total: TotalResult | None) -> Notice:
    subject = "The total" if override.risk is None else f"The capital for {override.risk}"
    period = override.return_period
    often = f"once in {figure(period, 3)} {override.period_unit}" if period else "too rarely to measure"
    message = (
        f"{subject} is overridden by judgement: {figure(override.capital)} in place of the modelled "
        f"{figure(override.modelled)}. The model has that figure exceeded {often}."
    )
    if total and override.risk in total.allocation:
        message += " The total still uses the model for this risk."
    return Notice("override", message)
