"""A Monte Carlo study of the statements: simulate histories from a known truth, and measure what each achieves."""

from __future__ import annotations

import functools
import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator

from bayes_tail.capital.calibration.checkpoint import Checkpoint
from bayes_tail.capital.calibration.own_estimators import OwnEstimator, OwnEstimators
from bayes_tail.capital.codes import AMBER_CODES, RED_CODES
from bayes_tail.capital.procedures.amber import LONGEST_HISTORY, tune_amber
from bayes_tail.capital.procedures.measures import (
    Procedures,
    ScoringBatch,
    added,
    bin_edges,
    least_favourable,
    score,
    summarised,
)
from bayes_tail.capital.procedures.red import tune_red
from bayes_tail.capital.procedures.true_models import TrueModel, fitted_truth, trial_truths
from bayes_tail.capital.results.calibration import CalibrationCell, CalibrationResult, LeastFavourable
from bayes_tail.capital.robustness.sets import Robustness, members_of, share_one_history
from bayes_tail.capital.robustness.weighing import evidence_weights
from bayes_tail.capital.statements.options import DEFAULT_SIMULATIONS, StatementOptions
from bayes_tail.capital.statements.wording import listing
from bayes_tail.core.errors import InputError, Notice, located, suggestion
from bayes_tail.core.parallel import Workers
from bayes_tail.core.parallel.cores import one_thread
from bayes_tail.core.progress import task
from bayes_tail.core.schema import Keys
from bayes_tail.core.seeds import child_seed
from bayes_tail.risks.base import Risk
from bayes_tail.risks.extremes.threshold_target import ThresholdTarget
from bayes_tail.risks.loss_target import LossTarget, bulk_target
from bayes_tail.risks.registry import code_digest

FROM_PRIOR = "prior"
EACH_MEMBER = "members"


class CalibrationKeys(Keys):
    """The `calibration` table of a risk."""

    n: tuple[Annotated[int, Field(ge=3, le=LONGEST_HISTORY)], ...] = ()  # by default, the length of the risk's history
    truth: str | None = None  # a model, "members" or "prior"; by default the risk's own model
    parameters: dict[str, float] = Field(default_factory=dict)  # of the truth, in place of the fitted ones
    replications: int = Field(2000, ge=10, le=100_000_000)
    statements: tuple[str, ...] = ()  # by default, all

    @field_validator("n", mode="before")
    @classmethod
    def _one_as_many(cls, given: Any) -> Any:
        return [given] if isinstance(given, int | np.integer) else given


@dataclass(frozen=True, eq=False)
class Calibration:
    """A study that has been checked and can be run. It has a cell for each length of history and each true model."""

    risk: Risk
    options: StatementOptions
    design: CalibrationKeys
    own: Mapping[str, OwnEstimator] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._truths  # noqa: B018 - settling them is what finds bad input
        needed = max(len(each.target.coordinates) for each in (self._fitted, *self._members))
        if not share_one_history(self._risks):
            raise InputError("the members have different data, so no one history can test them. Give them the same.")
        for code in self.design.statements:
            if code in RED_CODES and not self.options.members:
                raise InputError(f"statements: '{code}' cannot be measured without a robustness set. Add one.")
            if code not in self._available:
                raise InputError(f"statements: '{code}' cannot be measured here. {suggestion(code, self._available)}")
        if taken := [name for name in self.own if name in AMBER_CODES + RED_CODES]:
            raise InputError(f"'{taken[0]}' is the name of a statement. Give your estimator another.")
        if min(self._lengths) <= needed:
            raise InputError(f"n: a history needs more than {needed} observations to fit this model. Raise n.")

    @functools.cached_property
    def _fitted(self) -> TrueModel:
        return _fitted_truth(self.risk, self.risk.model)

    @functools.cached_property
    def _members(self) -> list[TrueModel]:
        return [_fitted_truth(member.risk, member.name) for member in self.options.members]

    @property
    def _risks(self) -> list[Risk]:
        return [self.risk, *(member.risk for member in self.options.members)]

    @property
    def _available(self) -> tuple[str, ...]:
        return AMBER_CODES + RED_CODES if self.options.members else AMBER_CODES

    @property
    def _codes(self) -> tuple[str, ...]:
        return self.design.statements or self._available

    @property
    def _lengths(self) -> tuple[int, ...]:
        return tuple(dict.fromkeys(self.design.n)) or (self._fitted.target.length,)

    @functools.cached_property
    def _truths(self) -> list[TrueModel]:
        truths, stated = self._named_truths(), self.design.parameters
        known = dict.fromkeys(name for truth in truths for name in truth.parameters)
        if unknown := [name for name in stated if name not in known]:
            raise InputError(
                f"the truth ({truths[0].name}) has no parameter '{unknown[0]}'. {suggestion(unknown[0], known)}"
            )
        return [truth.at(stated) for truth in truths]

    def _named_truths(self) -> list[TrueModel]:
        name, own = self.design.truth, self._fitted
        if name in (None, self.risk.model):
            return [own]
        if name == EACH_MEMBER:
            if not self._members:
                raise InputError("truth: 'members' needs a robustness set. Add one.")
            trials = [truth for member in self._members for truth in trial_truths(member, self.design.parameters)]
            return list({truth.label: truth for truth in trials}.values())
        if name == FROM_PRIOR:
            if len(own.target.improper_priors) == len(own.target.coordinates):
                raise InputError("truth: an improper prior cannot be simulated from. Add an expert or a proper prior.")
            return [replace(own, from_prior=True)]
        with located("truth"):
            other = members_of(self.risk, Robustness(members=({"model": name, "experts": []},)))[0].risk
            return [_fitted_truth(other, other.model)]

    def _procedures(self, length: int, level: float, seed: int, workers: Workers) -> tuple[Procedures, ...]:
        options, terms, codes = self.options, self.risk.terms, self._codes
        target = self._fitted.target
        simulations = options.simulations or DEFAULT_SIMULATIONS
        found: list[Procedures] = []
        if set(codes) & set(AMBER_CODES) and target.coordinates:
            truth = self._fitted.with_length(length)
            found.append(tune_amber(truth, terms, level, options.estimator, simulations, seed, codes, workers))
        if options.robustness and set(codes) & set(RED_CODES):
            members = []
            for member in self._members:
                has_window = member.target.length < target.length
                members.append(member.with_length(min(member.target.length, length) if has_window else length))
            weights = evidence_weights(options.members, options.robustness)
            selection = options.robustness.selection
            found.append(tune_red(members, weights, terms, level, selection, simulations, seed, codes, workers))
        if self.own:
            threshold = target.threshold if isinstance(target, ThresholdTarget) else None
            found.append(OwnEstimators(self.own, terms, level, threshold))
        return tuple(found)

    @one_thread()
    def measure(self, level: float, seed: int, workers: Workers, checkpoint: Path | None = None) -> CalibrationResult:
        """Stored as it goes, so that the same call after an interruption carries on where it stopped."""
        replications = self.design.replications
        cells = [(length, truth.with_length(length)) for length in self._lengths for truth in self._truths]
        saved = Checkpoint(self._identity(level, seed), checkpoint, trusted=not self.own)
        skipped = saved.done
        edges = [bin_edges(truth, level) for _, truth in cells]
        tuned: dict[int, tuple[Procedures, ...]] = {}

        def remaining() -> Iterator[tuple[int, int]]:
            """For each batch still to do, the number of its cell and of its first history."""
            firsts = [range(0, replications, truth.at_once) for _, truth in cells]
            every = ((cell, first) for cell, each in enumerate(firsts) for first in each)
            return itertools.islice(every, skipped, None)

        def batch(cell: int, first: int) -> ScoringBatch:
            length, truth = cells[cell]
            size = min(truth.at_once, replications - first)
            own_seed = child_seed(seed, "calibration", length, truth.label, first)
            return ScoringBatch(truth, tuned[length], self._codes, self.risk.terms, level, size, own_seed, edges[cell])

        with task("Tuning the statements"):
            for length in dict.fromkeys(cells[cell][0] for cell, _ in remaining()):
                tuned[length] = self._procedures(length, level, seed, workers)
        batches = sum(math.ceil(replications / truth.at_once) for _, truth in cells)
        with task("Simulating histories", batches) as advance, saved:
            advance(skipped)
            scored = workers.map(score, itertools.starmap(batch, remaining()), brief=True)
            for (cell, _), sums in zip(remaining(), scored, strict=True):
                saved.record(cell, added(saved.sums.get(cell, {}), sums))
                advance(1)
        return self._result(cells, saved, level, seed)

    def _identity(self, level: float, seed: int) -> list[object]:
        """Everything that the sums depend on."""
        options = self.options
        risks = [
            (risk.model, risk.terms, risk.target.describe_priors(), risk.experts, risk.bounds, risk.losses.tolist())
            for risk in self._risks
        ]
        beliefs = [(each.target.belief, each.target.evidence_about[0]) for each in (self._fitted, *self._members)]
        members = [(member.name, member.weight) for member in options.members]
        asked = (options.estimator, options.simulations, options.robustness, members)
        truths = [truth.parameters for truth in self._truths]
        code = [code_digest(risk) for risk in self._risks]
        return [risks, beliefs, asked, self.design, level, seed, self._codes, list(self.own), truths, code]

    def _result(
        self, cells: Sequence[tuple[int, TrueModel]], saved: Checkpoint, level: float, seed: int
    ) -> CalibrationResult:
        codes = [*self._codes, *self.own]
        measured = []
        for number, (length, truth) in enumerate(cells):
            found = summarised(saved.sums[number], self.risk.terms, bin_edges(truth, level))
            statements = {code: found[code] for code in codes if code in found}
            measured.append(CalibrationCell(n=length, truth=truth.label, statements=statements))
        worst = {}
        for code in codes:
            each = [
                LeastFavourable(**cell.statements[code].to_dict(), n=cell.n, truth=cell.truth)
                for cell in measured
                if code in cell.statements
            ]
            if each:
                worst[code] = least_favourable(code, each)
        return CalibrationResult(
            model=self.risk.model,
            level=level,
            seed=seed,
            replications=self.design.replications,
            unit=self.risk.unit,
            statements=worst,
            cells=measured,
            warnings=_notices(measured, [code for code in codes if code not in worst]),
        )


def _fitted_truth(risk: Risk, name: str) -> TrueModel:
    target = bulk_target(risk.target)
    if target is None:
        remedy = "Calibrate a model of independent observations"
        if isinstance(risk.target, LossTarget):
            remedy += ", or use a backtest"
        raise InputError(
            f"the {risk.model} model, as it is set up here, cannot be refitted to thousands of simulated "
            f"histories. {remedy}."
        )
    return fitted_truth(name, target)


def _notices(cells: Sequence[CalibrationCell], unmeasured: Sequence[str]) -> list[Notice]:
    failed: Counter[str] = Counter()
    for cell in cells:
        failed.update({code: measures.failed for code, measures in cell.statements.items()})
    found = []
    if counts := ", ".join(f"{code} {count:,}" for code, count in failed.items() if count):
        message = f"Some histories gave no figure, and are left out of the measures: {counts}."
        if any(not measures.histories for cell in cells for measures in cell.statements.values()):
            message += " The model may be unable to hold such data, as a positive family cannot hold a negative value."
        found.append(Notice("failed-refits", message))
    withheld = [(cell.n, code) for cell in cells for code, each in cell.statements.items() if each.median_unbiased]
    if withheld:
        lengths = listing(f"{length:,}" for length in dict.fromkeys(length for length, _ in withheld))
        message = (
            f"With {lengths} observations a report withholds {listing(dict.fromkeys(code for _, code in withheld))}, "
            "because a few histories carry the mean. It gives the median-unbiased figure instead."
        )
        found.append(Notice("withheld-mean", message))
    if unmeasured:
        message = f"{', '.join(unmeasured)} cannot be computed in bulk for this model or set, and were not measured."
        found.append(Notice("unmeasured", message))
    return found
