"""Every statement for one risk, with the measured figure beside each claim.

What a model can do decides which statements have a figure. The others are withheld, each with its reason.

    draws, and the distribution of the next loss    6, 7 and 10
    a likelihood                                    also 1, 4 and 5
    refitting in bulk                               also 2, 3, 8 and 9, and the checks
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bayes_tail.capital.average import Average
from bayes_tail.capital.codes import CODES
from bayes_tail.capital.procedures.amber import LONGEST_HISTORY, tune_amber
from bayes_tail.capital.procedures.red import tune_red
from bayes_tail.capital.procedures.refits import LIKELIHOOD, FittedHistories
from bayes_tail.capital.procedures.true_models import TrueModel, fitted_truth, history_count
from bayes_tail.capital.results.calibration import Check
from bayes_tail.capital.results.robustness import RobustnessResult
from bayes_tail.capital.results.statements import ComparisonRow, UncertaintyCost
from bayes_tail.capital.robustness.members import Member
from bayes_tail.capital.robustness.sets import Robustness, groups_of, share_one_history
from bayes_tail.capital.robustness.weighing import evidence_weights, member_notices, weigh
from bayes_tail.capital.statements import amber, red, wording
from bayes_tail.capital.statements.bayesian import bayesian_statements
from bayes_tail.capital.statements.checks import Checker
from bayes_tail.capital.statements.comparison import member_table, method_table, uncertainty_cost
from bayes_tail.capital.statements.options import StatementOptions
from bayes_tail.capital.statements.statement import Statement, withheld
from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.progress import task
from bayes_tail.core.seeds import child_seed, generator
from bayes_tail.frequentist.bootstrap import Bootstrap, bootstrap
from bayes_tail.frequentist.estimate import Estimate, can_be_estimated, maximum_likelihood
from bayes_tail.frequentist.results import GoodnessOfFit
from bayes_tail.inference.peers import loss_without_drift
from bayes_tail.inference.posterior import Posterior
from bayes_tail.risks.base import Risk
from bayes_tail.risks.loss_target import BulkTarget, LossTarget, bulk_target
from bayes_tail.risks.peers.moves import MOVES

_CLASSICAL = (1, 2, 3, 4, 5, 8, 9)  # the statements that need a likelihood
_LONGEST_CHECKED = 3000  # observations; checks of longer histories would take most of a run's time
_SHARE_CHECKED_IF_COSTLY = 0.25  # of `simulations`, for a model such as an annual total; its tuning is the lightest

# Draws of the reference posterior for the data. A long history costs more, and its narrow posterior needs fewer.
_MOST_DRAWS = 20_000
_FEWEST_DRAWS = 2000
_DRAWS_TIMES_OBSERVATIONS = 600_000

# Bootstrap replications: one less than a round number, so that p-values are round. 99 can just reach 1%.
_MOST_REPLICATIONS = 999
_FEWEST_REPLICATIONS = 99
_QUICK_SIMULATIONS = 100  # stands for `simulations` when no checks are asked for
_LONGEST_QUICK_BOOTSTRAP = 500  # observations


@dataclass(eq=False)
class Assessment:
    estimate: Estimate | None
    average: Average  # over the robustness set, if any; the risk's own posterior is first, even with no weight
    statements: dict[str, Statement] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    comparison: list[ComparisonRow] | None = None
    goodness_of_fit: GoodnessOfFit | None = None
    robustness: RobustnessResult | None = None
    uncertainty: UncertaintyCost = field(default_factory=UncertaintyCost)

    def add(self, *statements: Statement) -> None:
        every = self.statements | {statement.code: statement for statement in statements}
        self.statements = {code: every[code] for code in CODES if code in every}

    def headline_for(self, asked: str) -> str:
        """The code that was asked for; or, if that has no figure, that of the predictive bound of its colour."""
        return f"{asked[0]}10" if math.isnan(self.statements[asked].loss) else asked

    def add_checks(self, checks: Mapping[str, Check]) -> None:
        for code, check in checks.items():
            statement = self.statements[code]
            if statement.median_unbiased or not np.isnan(statement.losses).any():
                self.add(replace(statement, check=check))


def assess(posterior: Posterior, level: float, options: StatementOptions, seed: int) -> Assessment:
    risk = posterior.risk
    found = Assessment(_estimate(risk), Average([posterior]))
    checked = options.simulations
    if risk.target.costly and checked and isinstance(risk.target, LossTarget):
        options = replace(options, simulations=0)
        checked = math.ceil(checked * _SHARE_CHECKED_IF_COSTLY)
        if bulk_target(risk.target) is None:
            message = "The statements of this model are too slow to check by simulation."
            found.notices.append(Notice("unchecked", message))
    assessor = _Assessor(found, posterior, wording.Wording(risk, level), options, checked, seed)
    assessor.add_amber()
    if options.robustness is not None:
        assessor.add_red(options.robustness)
    if caveat := assessor.words.without_priors:
        classical = [each for code, each in found.statements.items() if code[1:] in map(str, _CLASSICAL)]
        found.add(*(replace(each, text=each.text + caveat) for each in classical if each.is_complete))
    _settle_headline(found, found.statements[options.headline])
    found.uncertainty = uncertainty_cost(found.statements, risk.terms, loss_without_drift(posterior, level))
    return found


def _settle_headline(found: Assessment, asked: Statement) -> None:
    """A mean that is withheld for its noise gives way, so that the study still runs. Any other gap is refused."""
    if asked.is_complete:
        return
    if not asked.is_carried_by_a_few or not found.statements[found.headline_for(asked.code)].is_complete:
        raise InputError(
            f"statement {asked.code} cannot be the headline. {asked.text} Set the key statement to another."
        )
    used = found.statements[found.headline_for(asked.code)]
    found.add(replace(used, text=f"{used.text} It leads in the place of {asked.code}, which is withheld."))
    message = (
        f"The headline is {used.code}, not the {asked.code} that was asked for. It makes another claim, and rests on "
        f"the priors. {asked.code} is withheld: {asked.text.removeprefix('No figure: ')}"
    )
    found.notices.insert(0, Notice("headline-replaced", message))


def _estimate(risk: Risk) -> Estimate | None:
    return maximum_likelihood(risk) if can_be_estimated(risk) else None


@dataclass(eq=False)
class _Assessor:
    """Fills in `found`."""

    found: Assessment
    posterior: Posterior
    words: wording.Wording
    options: StatementOptions
    checked: int  # stands for `simulations` in the checks
    seed: int
    refitted: amber.Refitted | None = None  # the risk's own model, which the red statements use again

    @property
    def risk(self) -> Risk:
        return self.posterior.risk

    @property
    def level(self) -> float:
        return self.words.level

    def _withhold(self, colour: str, numbers: Iterable[int], reason: str) -> None:
        self.found.add(*withheld([f"{colour}{number}" for number in numbers], reason))

    # Green and amber

    def add_amber(self) -> None:
        found, target = self.found, self.risk.target
        found.add(*bayesian_statements(found.average, self.words))
        if self.options.known is not None:
            found.add(amber.green_statement(self.options.known, self.words))
        if not isinstance(target, LossTarget):
            self._withhold("A", _CLASSICAL, wording.no_likelihood(self.words.model, "A"))
        elif set(target.coordinates) <= set(MOVES):
            self._withhold("A", _CLASSICAL, wording.NOTHING_ESTIMATED)
        elif found.estimate is None:
            self._withhold("A", _CLASSICAL, wording.NO_DATA)
        else:
            self._add_classical(found.estimate)

    def _add_classical(self, estimate: Estimate) -> None:
        found = self.found
        found.notices += estimate.notices
        target = bulk_target(self.risk.target)
        data = None if target is None else self._fitted_data(target)
        found.add(*amber.plug_in_statements(self._plug_in(estimate, data), self.options.estimator, self.words))
        checks: dict[str, Check] = {}
        if not self._is_in_the_tail():
            self._withhold("A", (2, 3, 8, 9), wording.NO_TAIL)
        elif data is None:
            self._withhold("A", (2, 3, 8, 9), wording.NO_BULK)
        else:
            checks = self._add_tuned_amber(data)
        found.add(amber.interval_statement(estimate, self.refitted, self.words))
        found.add_checks(checks)

        resampled = None if data is None else self._bootstrap(estimate, data.target.count)
        found.comparison = method_table(self.posterior, found.statements, estimate, resampled, self.level)
        found.goodness_of_fit = GoodnessOfFit()
        if resampled is not None and len(resampled.quantiles):
            found.goodness_of_fit = resampled.goodness_of_fit
            found.notices += resampled.notices(self.risk.label)

    def _fitted_data(self, target: BulkTarget, *member: int) -> FittedHistories:
        draws = min(_MOST_DRAWS, max(_FEWEST_DRAWS, _DRAWS_TIMES_OBSERVATIONS // target.count))
        return FittedHistories(target, self.level, generator(self.seed, "reference", *member), draws)

    def _plug_in(self, estimate: Estimate, data: FittedHistories | None) -> float:
        estimator = self.options.estimator
        if estimator == LIKELIHOOD:
            return estimate.quantile_loss(self.level)
        if data is None or not data.target.independent:
            raise InputError(f"estimator: {estimator} need a plain sample of observations. Remove the key.")
        return float(data.by(estimator)[0])

    def _add_tuned_amber(self, data: FittedHistories) -> dict[str, Check]:
        """Adds A2, A3, A8 and A9. Gives the checks of all ten."""
        options = self.options
        fitted = fitted_truth(self.risk.model, data.target)
        with task("Tuning the statements by simulation"):
            tuned = tune_amber(fitted, self.risk.terms, self.level, options.estimator, options.simulations, self.seed)
        self.refitted = amber.Refitted(tuned, data)
        self.found.add(*amber.tuned_statements(self.refitted, self.words))
        checker = self._checker(data.target.count)
        return checker.amber(fitted, tuned) if checker else {}

    def _bootstrap(self, estimate: Estimate, count: int) -> Bootstrap | None:
        simulations = self.options.simulations
        if count > (LONGEST_HISTORY if simulations else _LONGEST_QUICK_BOOTSTRAP):
            return None
        wanted = history_count(simulations or _QUICK_SIMULATIONS, count)
        replications = min(_MOST_REPLICATIONS, max(_FEWEST_REPLICATIONS, wanted))
        return bootstrap(estimate.optimum, self.level, replications, self.seed)

    # Red

    def add_red(self, robustness: Robustness) -> None:
        found, members = self.found, self.options.members
        weighed = weigh(self.posterior, members, robustness, child_seed(self.seed, "set"))
        found.average = weighed.average.led_by(self.posterior)
        found.notices += weighed.notices + member_notices(self.risk, members, self.level)
        found.add(*bayesian_statements(weighed.average, self.words, f"the {len(members)} members of the set"))
        estimates = [found.estimate if member.risk is self.risk else _estimate(member.risk) for member in members]
        found.robustness = member_table(weighed, estimates, self.risk.terms, self.level)

        if unfit := [member.name for member in members if not member.has_likelihood]:
            self._withhold("R", _CLASSICAL, wording.no_likelihood(f"the member '{unfit[0]}'", "R"))
            return
        found.add(*red.selection_statements(members, estimates, robustness.selection, self.words))
        estimated = [estimate for estimate in estimates if estimate is not None]
        if len(estimated) < len(members):
            self._withhold("R", (2, 3, 5, 8, 9), wording.NO_DATA)
            return
        fitted = _fitted_in_bulk(members)
        if fitted is not None and self._is_in_the_tail():
            self._add_tuned_red(robustness, fitted, estimated)
            found.robustness = found.robustness.model_copy(update={"binding": found.statements["R8"].binding})
        else:
            self._withhold("R", (2, 3, 8, 9), wording.NO_BULK if fitted is None else wording.NO_TAIL)
            self._add_union(estimated, dict.fromkeys(range(len(members))))

    def _add_tuned_red(self, robustness: Robustness, fitted: list[TrueModel], estimates: Sequence[Estimate]) -> None:
        found, own = self.found, self.refitted
        weights = evidence_weights(self.options.members, robustness)
        settings = self.risk.terms, self.level, robustness.selection, self.options.simulations, self.seed
        with task("Tuning the red statements by simulation"):
            tuned = tune_red(fitted, weights, *settings, own=own.procedures if own else None)
        members = {}
        for number, procedures in tuned.distinct.items():
            if own and procedures is own.procedures:
                members[number] = own
            else:
                members[number] = amber.Refitted(procedures, self._fitted_data(procedures.target, number))
        found.add(*red.RefittedSet(tuned, members, fitted, self.words).statements())
        self._add_union(estimates, members)
        if checker := self._checker(max(member.target.count for member in fitted)):
            found.add_checks(checker.red(fitted, tuned, found.statements["R8"].binding_truth))

    def _add_union(self, estimates: Sequence[Estimate], refitted: Mapping[int, amber.Refitted | None]) -> None:
        """R5, from the members with these numbers."""
        fifths = []
        for number, own in refitted.items():
            member = self.options.members[number]
            if member.risk is self.risk:
                fifths.append((member.name, self.found.statements["A5"]))
            else:
                fifths.append((member.name, amber.interval_statement(estimates[number], own, self.words)))
        self.found.add(red.interval_statement(fifths, self.words))

    # Both

    def _is_in_the_tail(self) -> bool:
        """Tuning scales the distance beyond the threshold or the median, so there must be one."""
        risk, statements = self.risk, self.found.statements
        if risk.basis != "observation" and isinstance(risk.target, LossTarget) and risk.count != risk.target.count:
            return True  # a year's figure, from the losses over a threshold
        mildest = np.fmin(statements["A1"].loss, statements["A10"].loss)
        return bool(mildest > np.ravel(risk.target.centre_and_spread[0])[0])

    def _checker(self, count: int) -> Checker | None:
        if not self.checked:
            return None
        if count > _LONGEST_CHECKED:
            message = (
                f"Histories of over {_LONGEST_CHECKED:,} observations are not checked by simulation. Use calibrate."
            )
            self.found.notices.append(Notice("unchecked", message))
            return None
        return Checker(self.risk.terms, self.level, self.checked, self.seed)


def _fitted_in_bulk(members: Sequence[Member]) -> list[TrueModel] | None:
    """The members at their fits, if one simulated history can serve them all."""
    targets = [target for member in members if (target := bulk_target(member.risk.target))]
    if len(targets) < len(members) or not share_one_history(member.risk for member in members):
        return None
    if any(target.costly or target.count > LONGEST_HISTORY for target in targets):
        return None
    if len({target.evidence_about[0] for target in targets}) > 1:  # such as the excesses over different thresholds
        return None
    # A window cannot be cut from a history that holds only the excesses.
    if len(groups_of(members)) > 1 and any(target.length != target.count for target in targets):
        return None
    return [fitted_truth(member.name, target) for member, target in zip(members, targets, strict=True)]
