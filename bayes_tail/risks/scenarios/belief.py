"""An expert's uncertainty about their answers, and what must be assumed to complete it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayes_tail.core.errors import InputError
from bayes_tail.numerics.backend import Array, Namespace
from bayes_tail.risks.scenarios.answers import ScenarioExpert
from bayes_tail.risks.scenarios.curve import broken_line, score_of

_LEAST_SPREAD = 1e-6  # of a log: an answer whose bound equals it is as good as known, and keeps a density
_GAP_IN_ERRORS = 4  # so that independent errors all but never put two amounts out of order
_LEAST_GAP = 0.01  # of the median gap. Amounts that do cross are held so far apart


@dataclass(frozen=True)
class Assumptions:
    """All that the model needs and no expert is asked. A study prints the effect of changing each that is used."""

    missing_bound: float = 2.0  # times the best estimate
    lone_log_sd: float = 1.5  # of the annual loss, where there is only one return level
    least_correlation: float = 0.5  # of the errors in neighbouring amounts
    pareto_tail: bool = False
    clustering: float = 0.0  # the variance of next year's number of events is 1 + this times its mean
    doubt: float = 1.0  # multiplies every error


@dataclass(frozen=True, eq=False)
class ScenarioBelief:
    """The logs of the answers are jointly normal: `centres + factor @ errors`, with standard normal errors.

    So each is lognormal, with its best estimate as median and its bound at the expert's confidence.
    """

    periods: tuple[float, ...]  # of the amounts, which follow the frequency if there is one
    centres: Array
    factor: Array
    lone_log_sd: float

    @classmethod
    def of(cls, expert: ScenarioExpert, assumed: Assumptions) -> ScenarioBelief:
        """The errors of the amounts are a Markov chain, and that of the frequency is independent of them.

        Neighbours with the spreads s and t and the correlation r have a gap of variance (s - t)^2 + 2 (1 - r) s t.
        Where they lie close together, r is raised until the root of the last term is a quarter of their gap.
        """
        answers = expert.answers
        centres = np.log([answer.best for answer in answers])
        ratios = [assumed.missing_bound if each.bound is None else each.bound / each.best for each in answers]
        spreads = np.maximum(assumed.doubt * np.log(ratios) / special.ndtri(expert.confidence), _LEAST_SPREAD)
        factor = np.eye(len(answers))
        for k in range(1, len(answers)):
            if answers[k - 1].period is None:
                continue
            room = (centres[k] - centres[k - 1]) / _GAP_IN_ERRORS
            correlation = max(1 - room**2 / (2 * spreads[k] * spreads[k - 1]), assumed.least_correlation)
            factor[k] = correlation * factor[k - 1]
            factor[k, k] = max(math.sqrt(1 - correlation**2), _LEAST_SPREAD)
        periods = tuple(answer.period for answer in answers if answer.period)
        return cls(periods, centres, spreads[:, None] * factor, assumed.lone_log_sd)

    @property
    def size(self) -> int:
        return len(self.centres)

    @property
    def last_slope_error(self) -> float:
        """The standard deviation of the slope between the last two amounts, in the normal score."""
        distance = score_of(self.periods[-1]) - score_of(self.periods[-2])
        return float(np.linalg.norm(self.factor[-1] - self.factor[-2])) / distance

    def logs(self, xp: Namespace, errors: Array, periods: Sequence[float]) -> list[Array]:
        """The log of the frequency, if there is one, and of the amount at each of `periods`.

        `errors` has a row for each answer, or more rows.
        """
        logs = [
            centre + sum(float(row[j]) * errors[j] for j in range(self.size) if row[j])
            for centre, row in zip(self.centres.tolist(), self.factor, strict=True)
        ]
        first = self.size - len(self.periods)
        for before, k in itertools.pairwise(range(first, self.size)):
            logs[k] = xp.maximum(logs[k], logs[before] + _LEAST_GAP * (self.centres[k] - self.centres[before]))
        scores, amounts = [score_of(period) for period in self.periods], logs[first:]
        # An uncertain slope beyond the last answer would make a power tail, which the expert never spoke of.
        slope = self.lone_log_sd
        if len(scores) > 1:
            slope = float(self.centres[-1] - self.centres[-2]) / (scores[-1] - scores[-2])
        scores.append(scores[-1] + 1)
        amounts.append(amounts[-1] + slope)
        return [*logs[:first], *(broken_line(xp, score_of(period), scores, amounts) for period in periods)]


def logarithmic_pool(beliefs: Sequence[ScenarioBelief], weights: Sequence[float]) -> ScenarioBelief:
    """The weighted precisions add up, and weight the mean of the centres."""
    if len({belief.periods for belief in beliefs}) > 1:
        raise InputError(
            "a logarithmic pool needs every expert to answer at the same return periods. Ask them again, or use "
            'pooling = "linear".'
        )
    # As least squares, since the precisions of known and of vague answers are too far apart to be added.
    roots = [math.sqrt(weight) * np.linalg.inv(each.factor) for each, weight in zip(beliefs, weights, strict=True)]
    rotation, root = np.linalg.qr(np.vstack(roots))
    factor = np.linalg.inv(root)
    whitened = np.concatenate([each @ belief.centres for each, belief in zip(roots, beliefs, strict=True)])
    return replace(beliefs[0], centres=factor @ rotation.T @ whitened, factor=factor)
