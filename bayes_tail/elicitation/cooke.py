"""Cooke's classical model: weights for experts from how they did on questions with known answers."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np
from scipy import special

from bayes_tail.core.display import Showable, Shown
from bayes_tail.core.errors import InputError, Notice, suggestion
from bayes_tail.core.formatting import figure
from bayes_tail.core.records import Json
from bayes_tail.elicitation.panel import Panel, PanelSource, read_panel
from bayes_tail.numerics.backend import Array, Numeric, quietly

if TYPE_CHECKING:
    from pandas import DataFrame

Weights = Literal["global", "item", "equal"]
Cutoff = float | Literal["optimised"]
FEW_QUESTIONS = 8


@dataclass(frozen=True, eq=False)
class _Marks:
    """How some assessors did. The first axis of every field is the assessor."""

    bin_counts: Array
    calibration: Array
    by_question: Array  # information; NaN where there is no answer
    information: Array  # its mean over the calibration questions
    information_all: Array

    def row(self, index: int) -> Json:
        return {
            "calibration": _number(self.calibration[index]),
            "information": _number(self.information[index]),
            "information_all": _number(self.information_all[index]),
            "bin_counts": self.bin_counts[index].tolist(),
        }


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


@dataclass(frozen=True, eq=False)
class _Grid:
    """A panel on the scales of its background measures, with the range of each question."""

    panel: Panel
    overshoot: float

    def _scaled(self, values: Array, logarithmic: Array) -> Array:
        with quietly():
            return np.where(logarithmic, np.log(values), values)

    @functools.cached_property
    def answers(self) -> Array:
        return self._scaled(self.panel.answers, self.panel.logarithmic[:, None])

    @functools.cached_property
    def truths(self) -> Array:
        return self._scaled(self.panel.realisations, self.panel.logarithmic)

    @functools.cached_property
    def ends(self) -> tuple[Array, Array]:
        low = np.fmin(np.fmin.reduce(self.answers[..., 0], axis=0), self.truths)
        high = np.fmax(np.fmax.reduce(self.answers[..., -1], axis=0), self.truths)
        return low - self.overshoot * (high - low), high + self.overshoot * (high - low)

    @functools.cached_property
    def cumulative(self) -> Array:
        return np.array([0, *self.panel.probabilities, 1])

    @functools.cached_property
    def sample_size(self) -> int:
        """The fewest calibration questions that anyone answered, so that skipping questions cannot raise a score."""
        counts = (self.panel.answered & self.panel.has_realisation).sum(axis=1)
        if not counts.any():
            raise InputError(
                "no expert answered a question that has a realisation, so there is nothing to score. "
                "Give the true value of each calibration question."
            )
        return int(counts[counts > 0].min())

    def knots(self, answers: Array) -> Array:
        low, high = (np.broadcast_to(end[:, None], (*answers.shape[:2], 1)) for end in self.ends)
        return np.concatenate([low, answers, high], axis=2)

    def mark(self, answers: Array) -> _Marks:
        chances, answered = np.diff(self.cumulative).round(12), ~np.isnan(answers).any(axis=2)
        counted = answered & self.panel.has_realisation
        bins = (answers < self.truths[:, None]).sum(axis=2)
        counts = ((bins[..., None] == np.arange(len(chances))) & counted[..., None]).sum(axis=1)
        with quietly():
            # Rounded chances and sorted terms make mirrored counts tie exactly, so that no cut-off can part them.
            surprise = np.sort(special.rel_entr(counts / counts.sum(axis=1, keepdims=True), chances)).sum(axis=1)
            widths = np.diff(self.knots(answers), axis=2) / (self.ends[1] - self.ends[0])[:, None]
            information = (chances * np.log(chances / widths)).sum(axis=2)
            means = [np.where(some, information, 0).sum(axis=1) / some.sum(axis=1) for some in (counted, answered)]
        calibration = special.chdtrc(len(chances) - 1, 2 * self.sample_size * np.maximum(surprise, 0))
        return _Marks(counts, calibration, information, *means)

    @functools.cached_property
    def marks(self) -> _Marks:
        return self.mark(self.answers)

    @functools.cached_property
    def _curves(self) -> list[tuple[Array, Array]]:
        """For each question, every knot, and each expert's distribution function there."""
        curves = []
        for knots, answered in zip(self.knots(self.answers).swapaxes(0, 1), self.panel.answered.T, strict=True):
            points = np.unique(knots[answered])
            below = np.zeros((len(knots), len(points)))
            for expert in np.flatnonzero(answered):
                below[expert] = np.interp(points, knots[expert], self.cumulative)
            curves.append((points, below))
        return curves

    def weights(self, kind: Weights, cutoff: float) -> Array:
        """Shape (experts, questions). Each question's add up to 1, or to 0 if nobody with weight answered it."""
        marks = self.marks
        calibration = np.where(marks.calibration >= cutoff, marks.calibration, 0)[:, None]
        raw: dict[Weights, Numeric] = {
            "equal": 1.0,
            "global": calibration * marks.information[:, None],
            "item": calibration * marks.by_question,
        }
        kept = np.nan_to_num(np.where(self.panel.answered, raw[kind], 0))
        return kept / np.maximum(kept.sum(axis=0), np.finfo(float).tiny)

    def pooled(self, weights: Array) -> Array:
        """The quantiles of the weighted mixture for each question: the decision maker's answers."""
        answers = np.full(self.answers.shape[1:], np.nan)
        for question in np.flatnonzero(weights.sum(axis=0) > 0):
            points, below = self._curves[question]
            answers[question] = np.interp(self.panel.probabilities, weights[:, question] @ below, points)
        return answers

    def best_cutoff(self, kind: Weights) -> float:
        """The lowest cut-off at which the decision maker would itself earn the greatest weight."""
        cutoffs = np.unique(self.marks.calibration[np.isfinite(self.marks.calibration)])
        marks = self.mark(np.array([self.pooled(self.weights(kind, cutoff)) for cutoff in cutoffs]))
        earned = np.nan_to_num(marks.calibration * marks.information) * (marks.calibration >= cutoffs * (1 - 1e-9))
        return float(cutoffs[earned.argmax()])


@dataclass(frozen=True, eq=False, repr=False)
class Scores(Shown):
    """The experts' scores, and the decision maker that pools them. Make one with `score_experts`."""

    panel: Panel
    kind: Weights
    asked_cutoff: Cutoff
    overshoot: float

    @functools.cached_property
    def _grid(self) -> _Grid:
        return _Grid(self.panel, self.overshoot)

    @functools.cached_property
    def cutoff(self) -> float:
        return self._grid.best_cutoff(self.kind) if self.asked_cutoff == "optimised" else self.asked_cutoff

    @functools.cached_property
    def item_weights(self) -> Array:
        """Each expert's weight on each question, of shape (experts, questions)."""
        return self._grid.weights(self.kind, self.cutoff)

    @functools.cached_property
    def weights(self) -> Array:
        """Each expert's weight. Item weights differ by question, so this is their mean."""
        marks = self._grid.marks
        raw = self.item_weights.sum(axis=1) if self.kind == "item" else np.ones(len(self.panel.experts))
        if self.kind == "global":
            raw = np.where(marks.calibration >= self.cutoff, marks.calibration * marks.information, 0)
        if not raw.sum() > 0:
            raise InputError(
                f"no expert reaches the cut-off of {self.cutoff:g}: the best calibration score is "
                f"{figure(np.nanmax(marks.calibration), 3)}. Lower the cut-off."
            )
        return raw / raw.sum()

    @property
    def experts(self) -> dict[str, Json]:
        rows = enumerate(zip(self.panel.experts, self.weights.tolist(), strict=True))
        return {name: self._grid.marks.row(index) | {"weight": weight} for index, (name, weight) in rows}

    @functools.cached_property
    def _pooled(self) -> Array:
        return self._grid.pooled(self.item_weights)

    @property
    def decision_maker(self) -> Json:
        """The scores of the pool, as though it were one more expert."""
        return self._grid.mark(self._pooled[None]).row(0)

    @property
    def quantiles(self) -> dict[str, list[float | None]]:
        """The pool's answer to each question."""
        with quietly():
            answers = np.where(self.panel.logarithmic[:, None], np.exp(self._pooled), self._pooled)
        return {name: list(map(_number, row)) for name, row in zip(self.panel.questions, answers, strict=True)}

    def leave_one_out(self) -> Json:
        """The pool's scores without each expert and without each calibration question; and its scores out of sample,
        where each such question is answered with weights that were found without it."""
        panel, grid = self.panel, self._grid
        experts = {name: self._on(panel.without_expert(index)) for index, name in enumerate(panel.experts)}
        questions, unseen = {}, np.zeros_like(self.item_weights)
        for index in np.flatnonzero(panel.has_realisation).tolist():
            rest = questions[panel.questions[index]] = self._on(panel.without_question(index))
            if rest is not None:
                marks = rest._grid.marks
                merit = np.where(marks.calibration >= rest.cutoff, marks.calibration, 0)
                raw = merit * grid.marks.by_question[:, index] if self.kind == "item" else rest.weights
                raw = np.nan_to_num(raw * panel.answered[:, index])
                unseen[:, index] = raw / (raw.sum() or 1)
        return {
            "without_expert": {name: rest and rest.decision_maker for name, rest in experts.items()},
            "without_question": {name: rest and rest.decision_maker for name, rest in questions.items()},
            "out_of_sample": grid.mark(grid.pooled(unseen)[None]).row(0),
        }

    def _on(self, panel: Panel) -> Scores | None:
        try:
            return (
                score_experts(panel, weights=self.kind, cutoff=self.asked_cutoff, overshoot=self.overshoot)
                if panel.experts
                else None
            )
        except InputError:
            return None

    @property
    def notices(self) -> list[Notice]:
        found, size = list(self.panel.notices), self._grid.sample_size
        counts = dict(zip(self.panel.experts, self._grid.marks.bin_counts.sum(axis=1).tolist(), strict=True))
        if silent := [name for name, count in counts.items() if count == 0]:
            message = f"No calibration question was answered by {', '.join(silent)}, who therefore cannot be scored."
            found.append(Notice("no-seed-answers", message))
        if size < max(counts.values()):
            fewest = ", ".join(name for name, count in counts.items() if count == size)
            message = (
                f"Only {size} of the calibration questions were answered by {fewest}. So that all are compared "
                f"alike, every calibration score is tested as though on {size} questions."
            )
            found.append(Notice("missing-seed-answers", message))
        if size < FEW_QUESTIONS:
            message = f"The scores rest on {size} calibration questions, so luck plays a large part. Ten are usual."
            found.append(Notice("few-seed-questions", message))
        return found

    def to_dict(self) -> Json:
        experts = self.experts
        if self.kind == "item":
            for row, weights in zip(experts.values(), self.item_weights.tolist(), strict=True):
                row["item_weights"] = dict(zip(self.panel.questions, weights, strict=True))
        return {
            "format": 1,
            "weights": self.kind,
            "cutoff": self.cutoff,
            "probabilities": list(self.panel.probabilities),
            "experts": experts,
            "decision_maker": self.decision_maker | {"quantiles": self.quantiles},
            "warnings": [notice.to_dict() for notice in self.notices],
        }

    def to_frame(self) -> DataFrame:
        import pandas as pd

        return pd.DataFrame.from_dict(self.experts, orient="index")

    def _shown(self) -> list[Showable]:
        heading = f"Cooke's classical model, {self.kind} weights, cut-off {self.cutoff:.3g}."
        return [heading, self.to_frame(), *self.notices]


def score_experts(
    answers: Panel | PanelSource,
    *,
    weights: Weights = "global",
    cutoff: Cutoff = 0.0,
    overshoot: float = 0.1,
) -> Scores:
    """Score experts by the classical model of Cooke (1991), Experts in Uncertainty.

    Calibration is the chi-square tail of 2 N I(s, p): s holds the shares of realisations in the bins between an
    expert's quantiles, p the bins' probabilities, I is relative entropy, and N the fewest calibration questions that
    anyone answered. A realisation equal to a quantile counts in the lower bin. Information is the mean relative entropy
    of the expert's piecewise uniform density to the background. A weight is in proportion to their product.

    Parameters
    ----------
    answers
        A file or DataFrame with the columns expert, question, scale, q05, q50, q95 and realisation; or a `Panel`.
    weights
        ``"item"`` uses the information in each question's own answer in place of the mean.
    cutoff
        An expert whose calibration is below this has no weight. ``"optimised"`` gives the pool its best score.
    overshoot
        How far the background runs beyond all the answers to a question, as a share of their range.

    Examples
    --------
    >>> from bayes_tail.elicitation.panel import CalibrationQuestion
    >>> answers = {"Wide": (0, 5, 10), "Narrow": (1, 2, 3)}
    >>> questions = [CalibrationQuestion(question=f"Q{x}", realisation=x, answers=answers) for x in (2, 4, 6, 8)]
    >>> score_experts(Panel.of(questions, ["Wide", "Narrow"])).weights.round(2).tolist()
    [0.87, 0.13]
    """
    if weights not in get_args(Weights):
        raise InputError(f"weights: '{weights}' is not known. {suggestion(str(weights), get_args(Weights))}")
    if cutoff != "optimised" and (isinstance(cutoff, str) or not 0 <= cutoff <= 1):
        raise InputError(f"cutoff: expected a number from 0 to 1, or 'optimised', but found {cutoff!r}.")
    if weights == "equal" and cutoff != 0:
        raise InputError("cutoff: equal weights have no cut-off. Leave it out, or use global or item weights.")
    if not 0 < overshoot <= 10:
        raise InputError(f"overshoot must be above 0 and at most 10, but is {overshoot:g}. The usual value is 0.1.")
    scores = Scores(answers if isinstance(answers, Panel) else read_panel(answers), weights, cutoff, overshoot)
    scores.weights  # noqa: B018 - working them out is what finds bad input
    return scores
