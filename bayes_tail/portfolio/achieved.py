"""The dependence that a total's scenarios have, measured in them."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from bayes_tail.core.errors import Notice
from bayes_tail.core.seeds import generator
from bayes_tail.dependence.copula import Copula
from bayes_tail.dependence.families.family import pairs_of
from bayes_tail.dependence.posterior import CopulaPosterior, measures_of_pairs
from bayes_tail.dependence.results import AnswerFeedback, PairMeasures
from bayes_tail.elicitation.dependence import DependenceExpert
from bayes_tail.numerics.backend import Array
from bayes_tail.portfolio.covers.contracts import rising_order
from bayes_tail.portfolio.model import JointModel
from bayes_tail.portfolio.scenarios import PIECE, pieces_of

_MOST_MEASURED = 2 * PIECE  # which give Kendall's tau, and a joint 1-in-10, to about 0.003
_NOTICED_LOSS = 0.03  # of Kendall's tau


def pairs_judged(copula: Copula, expert: DependenceExpert) -> list[int]:
    """The numbers of the pairs that an answer is about: its own, or all that have no answers of their own."""
    pairs = [{copula.risks[first], copula.risks[second]} for first, second in pairs_of(len(copula.risks))]
    if expert.between:
        return [pairs.index(set(expert.between))]
    named = [set(other.between) for other in copula.keys.experts if other.between]
    return [number for number, pair in enumerate(pairs) if pair not in named]


@dataclass(frozen=True, eq=False)
class Achieved:
    """Each measure is an array with an entry for every pair, and comes with its standard errors."""

    dependence: CopulaPosterior
    ranks: Array  # (parties, scenarios), between 0 and 1, with the scenarios in random order

    @classmethod
    def of(cls, model: JointModel, scenarios: int) -> Achieved | None:
        """From the total's own first scenarios; None if it has no copula. Equal losses are ranked at random."""
        if model.dependence is None:
            return None
        size = min(scenarios, _MOST_MEASURED)
        losses = np.hstack([model.scenarios.draw(piece) for piece in pieces_of(size)])
        starts = np.cumsum([0, *(table.width for table in model.tables[:-1])])
        rng = generator(model.seed, "achieved")
        shuffled = rng.permutation(size)  # because neighbours share their worlds
        ranks = np.empty((len(starts), size), dtype=np.float32)
        for row, party in zip(ranks, np.split(losses, starts[1:]), strict=True):
            row[rising_order(party.sum(axis=0)[shuffled], rng.random(size))] = (np.arange(size) + 0.5) / size
        return cls(model.dependence, ranks)

    @functools.cached_property
    def _kendall(self) -> tuple[Array, Array]:
        """The mean of sign(x - x') sign(y - y') over n separate couples of scenarios, with variance (1 - tau^2) / n."""
        count = self.ranks.shape[1] // 2
        taus = _sums_of_products(np.sign(self.ranks[:, :count] - self.ranks[:, -count:])) / count
        return taus, np.sqrt((1 - taus**2) / count)

    def _spearman(self) -> tuple[Array, Array]:
        """12 times the covariance of the ranks. Its error is taken as sqrt((1 - rho^2) / n), which errs high."""
        count = self.ranks.shape[1]
        rhos = np.clip(12 * _sums_of_products(self.ranks.astype(float) - 0.5) / count, -1, 1)
        return rhos, np.sqrt((1 - rhos**2) / count)

    def _joint_tail(self, return_period: float) -> tuple[Array, Array]:
        """The share of one party's worst scenarios that are among the other's too, with its binomial error."""
        beyond = self.ranks > 1 - 1 / return_period
        count = max(int(beyond[0].sum()), 1)
        shares = _sums_of_products(beyond.astype(np.float32)) / count
        return shares, np.sqrt(shares * (1 - shares) / count)

    def _measure(self, expert: DependenceExpert) -> tuple[Array, Array]:
        if expert.measure == "joint-tail":
            return self._joint_tail(expert.return_period)
        if expert.measure == "spearman":
            return self._spearman()
        taus, errors = self._kendall
        return (taus, errors) if expert.measure == "kendall" else ((1 + taus) / 2, errors / 2)

    @functools.cached_property
    def answers(self) -> list[AnswerFeedback]:
        """Three for each expert: lower, best and upper. An answer about several pairs is given their average."""
        copula = self.dependence.copula
        rows = [AnswerFeedback.from_dict(row) for row in copula.asked_and_achieved()]
        measured: dict[tuple[str, float], tuple[Array, Array]] = {}
        for best, expert in zip(range(1, len(rows), 3), copula.keys.experts, strict=False):
            question = expert.measure, expert.return_period
            if question not in measured:
                measured[question] = self._measure(expert)
            values, errors = measured[question]
            pairs = pairs_judged(copula, expert) or list(range(len(values)))
            found = {"in_scenarios": float(values[pairs].mean()), "in_scenarios_mc_error": float(errors[pairs].mean())}
            rows[best] = rows[best].model_copy(update=found)
        return rows

    def pairs(self, level: float) -> list[PairMeasures]:
        taus, errors = (values.tolist() for values in self._kendall)
        return [
            pair.model_copy(update={"kendall_in_scenarios": tau, "kendall_in_scenarios_mc_error": error})
            for pair, tau, error in zip(measures_of_pairs(self.dependence, level), taus, errors, strict=True)
        ]

    @property
    def notices(self) -> list[Notice]:
        """For a copula that holds given the parameters: the pair that has lost most of its dependence."""
        stated = self.dependence.pair_draws("kendall").mean(axis=1)
        taus, errors = self._kendall
        lost = np.abs(stated) - np.abs(taus)
        worst = int(lost.argmax())
        if lost[worst] < max(_NOTICED_LOSS, 4 * errors[worst]):
            return []
        risks = self.dependence.copula.risks
        first, second = pairs_of(len(risks))[worst]
        message = (
            f"The copula gives {risks[first]} and {risks[second]} a Kendall's tau of {stated[worst]:.2f}, but the "
            f"scenarios have {taus[worst]:.2f}, because each risk's parameters are drawn apart. To keep the copula's "
            'dependence, remove joins = "given-parameters".'
        )
        return [Notice("dependence-diluted", message)]


def _sums_of_products(rows: Array) -> Array:
    """For each pair of rows. Not a matrix product, whose rounding can depend on the number of threads."""
    later = [np.einsum("rs,s->r", rows[number + 1 :], row) for number, row in enumerate(rows[:-1])]
    return np.concatenate(later).astype(float)
