"""The usual copulas beside the one that was chosen."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_tail.core.seeds import generator
from bayes_tail.dependence.family import pair_values, pairs_of
from bayes_tail.dependence.goodness import cramer_von_mises, from_taus, joint_tail_frequency, tail_survivals
from bayes_tail.dependence.pairs import Pairs
from bayes_tail.dependence.registry import FAMILIES, INDEPENDENCE, USUAL, label_of
from bayes_tail.dependence.target import CopulaTarget
from bayes_tail.numerics.backend import Parameters
from bayes_tail.portfolio.joining import CopulaPosterior, canonical_fit

MATCHED_DF = 4.0

_MOST_CORRELATIONS_CLIMBED = 28
_MOST_PAIRS_SHOWN = 6
_LEAST_TAU = 1e-3


@dataclass(frozen=True, eq=False)
class Candidate:
    """A copula at one set of parameters: its best fit to the ranks, or else matched on Kendall's tau."""

    name: str
    parameters: Parameters
    pairs: Pairs | None
    shared: bool
    fit: dict[str, Any] | None

    def to_dict(self, seed: int, replicates: int) -> dict[str, Any]:
        entry: dict[str, Any] = {"copula": self.name, "label": label_of(self.name), "parameters": self.parameters}
        entry |= {key: self.fit[key] if self.fit else math.nan for key in ("loglik", "aic")}
        if self.pairs is None:
            return entry
        family, df = FAMILIES[self.name], self.parameters.get("df")
        inverted = from_taus(family, self.pairs.taus, df, self.shared)
        entry["from_kendall"] = {name: float(value) for name, value in inverted.items() if name != "df"}
        if not replicates:
            return entry
        return entry | cramer_von_mises(family, self.pairs, df, self.shared, generator(seed, self.name), replicates)


def candidates(posterior: CopulaPosterior) -> list[Candidate]:
    """The members of the set, then each other usual copula that can have dependence of the right sign."""
    chosen, pairs, dimension = posterior.copula, posterior.copula.pairs, len(posterior.copula.risks)
    taus = posterior.pair_draws("kendall").mean(axis=1) if pairs is None else pairs.taus
    usual = list(USUAL)
    if taus.mean() < _LEAST_TAU:
        turned = ["frank", *(name for name in FAMILIES if name[-1] == "0" and "frank" not in name)]
        usual = ["gaussian", "student-t", *(turned if dimension == 2 and taus.mean() < -_LEAST_TAU else ())]
    members = {member.copula.name: member for member in posterior.members}
    found = []
    for name in (name for name in dict.fromkeys([*members, *usual]) if name != INDEPENDENCE):
        family = FAMILIES[name]
        shared = not family.pairwise or dimension == 2 or bool(chosen.keys.exchangeable)
        known = {"df": chosen.keys.df} if family.has_df and chosen.keys.df else {}
        climbed = shared or len(taus) <= _MOST_CORRELATIONS_CLIMBED
        fit = canonical_fit(CopulaTarget(family, dimension, pairs, shared, known)) if climbed else None
        if fit and fit["parameters"]:
            parameters = fit["parameters"]
        elif pairs is None and name in members:
            parameters = {key: float(value[0]) for key, value in members[name].central.items()}
        else:
            matched = from_taus(family, taus, known.get("df", MATCHED_DF), shared or np.ptp(taus) < 0.01)
            parameters = {key: float(value) for key, value in matched.items()}
        found.append(Candidate(name, parameters, pairs, shared, fit))
    return found


def joint_tails(posterior: CopulaPosterior, rivals: list[Candidate]) -> dict[str, Any]:
    """For the most dependent pairs: the chance that one loss is in its worst share given that the other is."""
    names, pairs = posterior.copula.risks, posterior.copula.pairs
    survivals, every_pair = tail_survivals(pairs), pairs_of(len(names))
    taus = np.abs(posterior.pair_draws("kendall").mean(axis=1))
    alike = (
        pairs is None and posterior.copula.target.shared and not any(e.between for e in posterior.copula.keys.experts)
    )
    shown = [0] if alike else sorted(np.argsort(-taus, kind="stable")[:_MOST_PAIRS_SHOWN])
    bands = np.quantile([posterior.pair_draws("joint-tail", share)[shown] for share in survivals], [0.025, 0.975], -1)
    panels = []
    for place, number in enumerate(shown):
        curves = {}
        for rival in rivals:
            family = FAMILIES[rival.name]
            value = pair_values(family, rival.parameters, len(names))[number]
            curves[label_of(rival.name)] = family.joint_tail(survivals, value, rival.parameters.get("df"))
        between = None if alike and len(names) > 2 else [names[k] for k in every_pair[number]]
        panels.append(
            {"between": between, "candidates": curves, "lower": bands[0, :, place], "upper": bands[1, :, place]}
            | {"data": pairs and joint_tail_frequency(pairs, every_pair[number], survivals)}
        )
    return {"survivals": survivals, "pairs": panels}
