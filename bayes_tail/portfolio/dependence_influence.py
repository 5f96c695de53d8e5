"""What answers about dependence are worth, whether the data dispute them, and what they do to the total."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayes_tail.capital.expert_influence import Influence
from bayes_tail.capital.results.influence import Conflict, ExpertInfluence, LeftOut, Worth
from bayes_tail.core.errors import InputError
from bayes_tail.core.seeds import child_seed
from bayes_tail.dependence.copula import Copula
from bayes_tail.dependence.families.family import pair_values, pairs_of
from bayes_tail.dependence.families.registry import INDEPENDENCE
from bayes_tail.dependence.posterior import CopulaPosterior, FittedCopula, fit_copula
from bayes_tail.elicitation.dependence import DependenceExpert
from bayes_tail.numerics.backend import Array
from bayes_tail.numerics.strata import representatives
from bayes_tail.portfolio.achieved import pairs_judged
from bayes_tail.portfolio.margin import WORLDS
from bayes_tail.portfolio.model import JointModel
from bayes_tail.portfolio.scenarios import PIECE, Link, Scenarios, worst

_DRAWS = 4000
_MEASURED = 1000
_BATCHES = 20  # enough for their spread to give an error that can be trusted
_DRAWS_A_BATCH = 25  # which stand for its twentieth of the draws
_IN_THE_TAIL = 50  # scenarios of a batch
_LEAST_SHARE = 0.1  # of a batch, for a member of a robustness set
_NEARBY = np.geomspace(0.75, 1 / 0.75, 25)  # times the level's chance: even a Pareto of index 1 is biased by only 1.5%
# Beyond these, the refits would take longer than the study.
_MOST_PARAMETERS = 7
_MOST_TOTALS = 6


def dependence_influence(model: JointModel) -> Influence:
    """Weigh each expert on the copula against the paired observations and the other experts.

    - **worth**: the number of pairs, times the squared ratio of the widths of two 90% ranges for what the expert was
      asked, on the logit scale: that from the data alone, over the expert's.
    - **conflict**: the two-sided probability that the value from the data alone lies as far to one side of the
      expert's. It is multiplied by the number of things asked about.
    - **left_out**: the change in total capital, before any cover, without this expert.
    """
    copula = model.dependence.copula if model.dependence else None
    if copula is None or copula.name == INDEPENDENCE or len(copula.target.coordinates) > _MOST_PARAMETERS:
        return Influence({}, None)
    refits = _CopulaRefits(model, copula)
    names = list(dict.fromkeys(expert.name for expert in copula.keys.experts))
    left_out = refits.left_out(names) if names else {}
    experts = {}
    for name in names:
        worth, conflict = refits.against_data(name)
        experts[name] = ExpertInfluence(worth=worth, conflict=conflict, left_out=left_out.get(name)).to_dict()
    return Influence(experts, None)


def _logit_width(draws: Array, expert: DependenceExpert) -> float:
    shares = (1 + draws) / 2 if expert.measure in ("kendall", "spearman") else draws
    return float(np.ptp(special.logit(np.clip(np.quantile(shares, [0.05, 0.95]), 1e-9, 1 - 1e-9))))


def _smoothed_quantile(totals: Array, masses: Array, chance: float) -> float:
    """The mean of the quantiles near the one exceeded with `chance`.

    A single order statistic jumps as scenarios change places, which would swamp a small difference between two fits.
    """
    order = np.argsort(-totals)
    beyond = np.cumsum(masses[order]) - masses[order] / 2
    return float(np.interp(chance * _NEARBY, beyond, totals[order]).mean())


@dataclass(frozen=True, eq=False)
class _CopulaRefits:
    model: JointModel
    copula: Copula

    def _fitted(self, experts: Sequence[DependenceExpert]) -> CopulaPosterior | None:
        try:
            copula = replace(self.copula, keys=self.copula.keys.model_copy(update={"experts": tuple(experts)}))
            fitted = fit_copula(copula, engine="fast", seed=child_seed(self.model.seed, "influence"), draws=_DRAWS)
        except InputError:  # nothing is left to set some pair
            return None
        return fitted if fitted.sample.diagnostics.converged else None

    @functools.cached_property
    def _data_alone(self) -> CopulaPosterior | None:
        return self._fitted(()) if self.copula.pairs else None

    def _from_data(self, expert: DependenceExpert) -> dict[str, Array]:
        """Draws of what the expert was asked, for each pair that the answer is about."""
        assert self._data_alone is not None
        family, risks = self.copula.family, self.copula.risks
        drawn = self._data_alone.members[0].at(np.arange(0, _DRAWS, _DRAWS // _MEASURED))
        values, pairs = pair_values(family, drawn, len(risks)), pairs_of(len(risks))
        found = {" and ".join(risks[k] for k in pairs[n]): values[n] for n in pairs_judged(self.copula, expert)}
        if len(found) > 1 and self._data_alone.copula.target.shared:
            found = {"the risks": next(iter(found.values()))}
        return {
            pair: family.measure(expert.measure, values, drawn.get("df"), expert.return_period)
            for pair, values in found.items()
        }

    def against_data(self, name: str) -> tuple[Worth | None, Conflict | None]:
        if self._data_alone is None:
            return None, None
        ratios, checks = [], []
        for expert in [each for each in self.copula.keys.experts if each.name == name]:
            alone = expert.model_copy(update={"between": None, "weight": 1.0})
            own = np.sort(Copula.judged(self.copula.name, self.copula.risks[:2], [alone]).prior_measure(alone))
            for pair, data in self._from_data(expert).items():
                ratios.append((_logit_width(data, expert) / max(_logit_width(own, expert), 1e-9)) ** 2)
                checks.append((float(np.searchsorted(own, data).mean()) / len(own) - 0.5, pair))
        if not checks:
            return None, None
        lean, pair = max(checks, key=lambda check: abs(check[0]))
        conflict = Conflict(
            p_value=min(1.0, (1 - 2 * abs(lean)) * len(checks)),
            about=f"dependence of {pair}",
            direction="weaker" if lean > 0 else "stronger",
        )
        return Worth(observations=self.copula.target.count * float(np.median(ratios))), conflict

    def _tail(self, member: FittedCopula, batch: int, size: int) -> Array:
        """The worst totals of a batch. Its random numbers depend on the batch and the family, and not on the fit."""
        model = self.model
        own = np.array_split(np.arange(len(member.severity)), _BATCHES)[batch]
        (picks,) = representatives([member.severity[own]], [1.0], _DRAWS_A_BATCH)
        link = Link.of([(member.copula.family, member.at(own[picks]))], len(model.parties))
        scenarios = Scenarios(model.tables, link, child_seed(model.seed, "left out", member.copula.name))
        return worst(scenarios.totals((batch, size), [model.tables])[0], model.level)

    def _capitals(self, dependence: CopulaPosterior, shares: Array) -> tuple[float, Array]:
        """The total, and that of each batch, by common random numbers.

        Every fit gives each member of the set the same `shares` of the same scenarios, and weights them as its own
        posterior says. Each batch has draws of its own, so the batches' spread includes the error of the fit.
        """
        chance = 1 - self.model.level
        size = min(PIECE, max(PIECE // 10, _IN_THE_TAIL / chance))
        sizes = WORLDS * np.ceil(np.round(size * shares / WORLDS, 6)).astype(int)
        members = list(zip(dependence.members, sizes.tolist(), strict=True))
        tails = [[self._tail(member, batch, count) for member, count in members] for batch in range(_BATCHES)]
        totals = np.array([np.concatenate(batch) for batch in tails])
        masses = np.repeat(dependence.weights / sizes, [len(tail) for tail in tails[0]])
        whole = _smoothed_quantile(totals.ravel(), np.tile(masses, _BATCHES) / _BATCHES, chance)
        return whole, np.array([_smoothed_quantile(batch, masses, chance) for batch in totals])

    def left_out(self, names: list[str]) -> dict[str, LeftOut]:
        """Of a large panel, for those whose absence moves the joint tail most."""
        experts = self.copula.keys.experts
        fits = {name: self._fitted([other for other in experts if other.name != name]) for name in names}
        rests = {name: rest for name, rest in fits.items() if rest is not None}
        if not rests or (everyone := self._fitted(experts)) is None:
            return {}

        def joint_tails(fitted: CopulaPosterior) -> Array:
            return fitted.pair_draws("joint-tail", 1 - self.model.level).mean(axis=1)

        if len(rests) > _MOST_TOTALS:
            usual = joint_tails(everyone)
            ranked = sorted(rests, key=lambda name: -np.abs(joint_tails(rests[name]) - usual).sum())
            rests = {name: rests[name] for name in ranked[:_MOST_TOTALS]}
        shares = np.maximum(np.mean([fit.weights for fit in (everyone, *rests.values())], axis=0), _LEAST_SHARE)
        whole, batches = self._capitals(everyone, shares)
        found = {}
        for name, rest in rests.items():
            capital, own = self._capitals(rest, shares)
            error = float(np.std(own - batches, ddof=1)) / math.sqrt(_BATCHES)
            found[name] = LeftOut(change=capital - whole, error=error)
        return found
