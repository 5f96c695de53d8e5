"""How often large losses come together: in the data, under the posterior, and under each rival copula."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayes_tail.dependence.candidates import Rival
from bayes_tail.dependence.families.family import pair_values, pairs_of
from bayes_tail.dependence.families.registry import FAMILIES, label_of
from bayes_tail.dependence.pairs import Pairs
from bayes_tail.dependence.posterior import CopulaPosterior
from bayes_tail.dependence.results import JointTailFrequency, JointTailPanel, JointTails
from bayes_tail.numerics.backend import Array

_SURVIVALS = np.array([0.5, 0.4, 0.3, 0.2, 0.15, 0.1, 0.07, 0.05, 0.03, 0.02, 0.01, 0.005])
_FEWEST_IN_TAIL = 4
_MOST_PAIRS_SHOWN = 6


def joint_tails(posterior: CopulaPosterior, rivals: Sequence[Rival]) -> JointTails:
    """For the most dependent pairs, as far out as the data can speak."""
    copula = posterior.copula
    names, pairs = copula.risks, copula.pairs
    survivals = _SURVIVALS
    if pairs is not None:
        survivals = _SURVIVALS[: max(3, np.sum(len(pairs) * _SURVIVALS >= _FEWEST_IN_TAIL))]
    alike = pairs is None and copula.target.shared and not any(expert.between for expert in copula.keys.experts)
    taus = np.abs(posterior.pair_draws("kendall").mean(axis=1))
    shown = [0] if alike else sorted(np.argsort(-taus, kind="stable")[:_MOST_PAIRS_SHOWN].tolist())
    draws = [posterior.pair_draws("joint-tail", survival)[shown] for survival in survivals]
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=-1)
    panels = []
    for place, number in enumerate(shown):
        pair = pairs_of(len(names))[number]
        panel = JointTailPanel(
            between=None if alike and len(names) > 2 else [names[risk] for risk in pair],
            candidates={label_of(rival.name): _curve(rival, number, len(names), survivals) for rival in rivals},
            lower=lower[:, place].tolist(),
            upper=upper[:, place].tolist(),
            data=None if pairs is None else joint_tail_frequency(pairs, pair, survivals),
        )
        panels.append(panel)
    return JointTails(survivals=survivals.tolist(), pairs=panels)


def _curve(rival: Rival, pair: int, dimension: int, survivals: Array) -> list[float | None]:
    family = FAMILIES[rival.name]
    value = pair_values(family, rival.parameters, dimension)[pair]
    return list(family.joint_tail(survivals, value, rival.parameters.get("df")))


def joint_tail_frequency(pairs: Pairs, pair: tuple[int, int], survivals: Array) -> JointTailFrequency:
    """How often one loss was in its worst share when the other was, with Wilson's (1927) 95% limits.

    With p the frequency in n trials and k = 1.96^2 / n, they are (p + k/2 +- sqrt(k p (1 - p) + k^2/4)) / (1 + k).
    Where the border of the share lies inside a wide tie, the data cannot say which losses exceed it.
    """
    columns = list(pair)
    bottoms, tops = (ends[:, columns][pairs.in_wide_tie[:, columns]][:, None] for ends in pairs.rank_ranges)
    unknown = ((bottoms + 1e-9 < 1 - survivals) & (1 - survivals < tops - 1e-9)).any(axis=0)
    beyond = pairs.ranks[:, columns, None] > 1 - survivals
    trials = np.maximum(beyond.sum(axis=0).mean(axis=0), 1)
    share = np.where(unknown, np.nan, beyond.all(axis=1).sum(axis=0) / trials)
    pull = 1.96**2 / trials
    centre = (share + pull / 2) / (1 + pull)
    half = np.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return JointTailFrequency(observed=share.tolist(), lower=(centre - half).tolist(), upper=(centre + half).tolist())
