"""A Monte Carlo study of the statements: simulate histories from a known truth, and measure what each achieves."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator

from bayes_tail.capital.calibration.checkpoint import Checkpoint
from bayes_tail.capital.calibration.checks import least_favourable
from bayes_tail.capital.calibration.measures import Piece, Procedures, added, score, summarised
from bayes_tail.capital.calibration.true_models import TrueModel, fitted_truth, trial_truths
from bayes_tail.capital.robustness.sets import Robustness, members_of
from bayes_tail.capital.robustness.weighing import evidence_weights
from bayes_tail.capital.statements.amber import AMBER_CODES, LONGEST_HISTORY, tune_amber
from bayes_tail.capital.statements.options import DEFAULT_SIMULATIONS, StatementOptions
from bayes_tail.capital.statements.red import RED_CODES, tune_red
from bayes_tail.capital.statements.refits import refittable
from bayes_tail.core.errors import InputError, Notice, located, suggestion
from bayes_tail.core.parallel import Workers
from bayes_tail.core.parallel.cores import one_thread
from bayes_tail.core.progress import task
from bayes_tail.core.schema import Keys
from bayes_tail.core.seeds import child_seed
from bayes_tail.data.terms import Terms
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.base import Risk

FROM_PRIOR, EACH_MEMBER = "prior", "members"
_LOSS_OF_EVERYTHING = 40.0  # minus a log return; what is left is below the rounding of a float
Estimator = Callable[[Array, float], Any]


class Design(Keys):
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
class OwnEstimators:
    """Functions of (history, level) that give a bound or an interval, all in the user's own terms."""

    functions: Mapping[str, Estimator]
    terms: Terms
    level: float
    threshold: float | None  # the history holds the excesses over this, padded with zeros

    def estimates(self, history: Array, rng: np.random.Generator, codes: Collection[str]) -> dict[str, Array]:
        rows = [row if self.threshold is None else self.threshold + row[row > 0] for row in history]
        found = {}
        for name, function in self.functions.items():
            answers = [_attempt(function, self.terms.from_loss(row), self.level) for row in rows]
            widths = {answer.shape for answer in answers if not np.isnan(answer).all()} or {()}
            if not widths <= {(), (2,)} or len(widths) > 1:
                raise InputError(f"the estimator '{name}' must always give one number, or always a pair of limits.")
            losses = self.terms.to_loss(np.array([np.broadcast_to(answer, *widths) for answer in answers]))
            if self.terms.simple_returns:  # a bound of -100% or worse is never passed, which is no failure
                losses = np.minimum(losses, _LOSS_OF_EVERYTHING)
            found[name] = losses if losses.ndim == 1 else np.sort(losses, axis=1).T
        return found


def _attempt(function: Estimator, history: Array, level: float) -> Array:
    try:
        return np.squeeze(np.asarray(function(history, level), dtype=float))
    except (ArithmeticError, ValueError, RuntimeError):  # a failed fit is counted; a mistake in the code is not hidden
        return np.array(np.nan)


@dataclass(frozen=True, eq=False)
class Calibration:
    risk: Risk
    options: StatementOptions
    design: Design
    own: Mapping[str, Estimator] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._truths(self._fitted(self.risk))
        for member in self.options.members:
            self._fitted(member.risk)
        for code in self.design.statements:
            if code in RED_CODES and not self.options.members:
                raise InputError(f"statements: '{code}' cannot be measured without a robustness set. Add one.")
            if code not in self._available:
                raise InputError(f"statements: '{code}' cannot be measured here. {suggestion(code, self._available)}")
        for name in self.own.keys() & {*AMBER_CODES, *RED_CODES}:
            raise InputError(f"'{name}' is the name of a statement. Give your estimator another.")
        if min(self._lengths) <= (needed := max(len(self._fitted(x).target.coordinates) for x in self._risks)):
            raise InputError(f"n: a history needs more than {needed} observations to fit this model. Raise n.")

    @property
    def _risks(self) -> list[Risk]:
        return [self.risk, *(member.risk for member in self.options.members)]

    @property
    def _available(self) -> tuple[str, ...]:
        return AMBER_CODES + (RED_CODES if self.options.members else ())

    @property
    def _lengths(self) -> tuple[int, ...]:
        return tuple(dict.fromkeys(self.design.n)) or (self._fitted(self.risk).target.length,)

    @staticmethod
    def _fitted(risk: Risk, name: str = "") -> TrueModel:
        target = refittable(risk.target, or_fixed=True)
        if target is None:
            raise InputError(
                f"the {risk.model} model, as it is set up here, cannot be refitted to thousands of simulated "
                "histories. Calibrate a model of independent observations, or use a backtest."
            )
        return fitted_truth(name or risk.model, target)

    def _truths(self, own: TrueModel) -> list[TrueModel]:
        name, parameters = self.design.truth, self.design.parameters
        if name == EACH_MEMBER:
            if not self.options.members:
                raise InputError("truth: 'members' needs a robustness set. Add one.")
            members = [self._fitted(member.risk, member.name) for member in self.options.members]
            truths = list({x.label: x for member in members for x in trial_truths(member, parameters)}.values())
        elif name == FROM_PRIOR:
            if len(own.target.improper_priors) == len(own.target.coordinates):
                raise InputError("truth: an improper prior cannot be simulated from. Add an expert or a proper prior.")
            truths = [replace(own, from_prior=True)]
        elif name in (None, self.risk.model):
            truths = [own]
        else:
            with located("truth"):
                plain = {"model": name, "experts": []}
                truths = [self._fitted(members_of(self.risk, Robustness(members=(plain,)))[0].risk)]
        known = dict.fromkeys(key for truth in truths for key in truth.parameters)
        for key in parameters.keys() - known.keys():
            raise InputError(f"the truth ({truths[0].name}) has no parameter '{key}'. {suggestion(key, known)}")
        return [truth.at(parameters) for truth in truths]

    def _procedures(
        self, length: int, level: float, seed: int, codes: Sequence[str], workers: Workers
    ) -> tuple[Procedures, ...]:
        options, terms, own = self.options, self.risk.terms, self._fitted(self.risk)
        simulations, found = options.simulations or DEFAULT_SIMULATIONS, list[Procedures]()
        if set(codes) & set(AMBER_CODES) and own.target.coordinates:
            truth = own.with_length(length)
            found.append(tune_amber(truth, terms, level, options.estimator, simulations, seed, codes, workers))
        if options.robustness and set(codes) & set(RED_CODES):
            fitted = [self._fitted(member.risk, member.name) for member in options.members]
            lengths = [length if x.target.length >= own.target.length else min(x.target.length, length) for x in fitted]
            weights = evidence_weights(options.members, options.robustness)
            resized = [truth.with_length(count) for truth, count in zip(fitted, lengths, strict=True)]
            selection = options.robustness.selection
            found.append(tune_red(resized, weights, terms, level, selection, simulations, seed, workers))
        if self.own:
            found.append(OwnEstimators(self.own, terms, level, getattr(own.target, "threshold", None)))
        return tuple(found)

    @one_thread()
    def run(self, level: float, seed: int, workers: Workers, checkpoint: Path | None = None) -> dict[str, Any]:
        """Stored as it goes, so that the same call after an interruption carries on where it stopped."""
        codes, replications = self.design.statements or self._available, self.design.replications
        truths = self._truths(self._fitted(self.risk))
        cells = [(length, truth.with_length(length)) for length in self._lengths for truth in truths]
        saved = Checkpoint(self._identity(level, seed, codes, truths), checkpoint, trusted=not self.own)
        skipped = saved.done
        tuned: dict[int, tuple[Procedures, ...]] = {}

        def steps() -> Iterator[tuple[int, int]]:
            every = ((cell, first) for cell, (_, x) in enumerate(cells) for first in range(0, replications, x.at_once))
            return itertools.islice(every, skipped, None)

        def piece(cell: int, first: int) -> Piece:
            length, truth = cells[cell]
            size, own_seed = (
                min(truth.at_once, replications - first),
                child_seed(seed, "calibration", length, truth.label, first),
            )
            return Piece(truth, tuned[length], tuple(codes), self.risk.terms, level, size, own_seed)

        with task("Tuning the statements"):
            for length in dict.fromkeys(cells[cell][0] for cell, _ in steps()):
                tuned[length] = self._procedures(length, level, seed, codes, workers)
        total = sum(-(-replications // truth.at_once) for _, truth in cells)
        with task("Simulating histories", total) as advance, saved:
            advance(skipped)
            scored = workers.map(score, itertools.starmap(piece, steps()), brief=True)
            for (cell, _), sums in zip(steps(), scored, strict=True):
                saved.record(cell, added(saved.sums.get(cell, {}), sums))
                advance(1)
        return self._results(cells, saved, level, seed, [*codes, *self.own])

    def _identity(self, level: float, seed: int, codes: Sequence[str], truths: Sequence[TrueModel]) -> list[Any]:
        risks = [
            (x.model, x.terms, x.target.describe_priors(), x.experts, x.bounds, x.losses.tolist()) for x in self._risks
        ]
        members = [(member.name, member.weight) for member in self.options.members]
        options = (self.options.estimator, self.options.simulations, self.options.robustness, members)
        beliefs = [(getattr(x.target, "belief", None), x.target.evidence_about[0]) for x in self._risks]
        return [
            risks,
            beliefs,
            options,
            self.design,
            level,
            seed,
            codes,
            list(self.own),
            [x.parameters for x in truths],
        ]

    def _results(
        self, cells: list[tuple[int, TrueModel]], saved: Checkpoint, level: float, seed: int, order: list[str]
    ) -> dict[str, Any]:
        measured: list[dict[str, Any]] = [
            {
                "n": length,
                "truth": truth.label,
                "statements": {code: summarised(saved.sums[cell][code]) for code in order if code in saved.sums[cell]},
            }
            for cell, (length, truth) in enumerate(cells)
        ]
        worst = {}
        for code in (code for code in order if any(code in cell["statements"] for cell in measured)):
            each = [
                c["statements"][code] | {"n": c["n"], "truth": c["truth"]} for c in measured if code in c["statements"]
            ]
            worst[code] = least_favourable(code, each)
        return {
            "model": self.risk.model,
            "level": level,
            "seed": seed,
            "replications": self.design.replications,
            "unit": self.risk.unit,
            "statements": worst,
            "cells": measured,
            "warnings": _notices(measured, [code for code in order if code not in worst]),
        }


def _notices(cells: list[dict[str, Any]], unmeasured: list[str]) -> list[Notice]:
    failed: dict[str, int] = {}
    for code, measures in (pair for cell in cells for pair in cell["statements"].items()):
        failed[code] = failed.get(code, 0) + measures["failed"]
    found = []
    if counts := ", ".join(f"{code} {count:,}" for code, count in failed.items() if count):
        message = f"Some histories gave no figure, and are left out of the measures: {counts}."
        if any(not measures["histories"] for cell in cells for measures in cell["statements"].values()):
            message += " The model may be unable to hold such data, as a positive family cannot hold a negative value."
        found.append(Notice("failed-refits", message))
    if unmeasured:
        message = f"{', '.join(unmeasured)} cannot be computed in bulk for this model or set, and were not measured."
        found.append(Notice("unmeasured", message))
    return found
