"""What each expert's answers are worth, whether the data dispute them, and what they do to capital."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayes_tail.capital.results.influence import Conflict, ExpertConvergence, ExpertInfluence, LeftOut, Worth
from bayes_tail.capital.trial_fit import trial_capital, weighted_draws
from bayes_tail.core.display import Shown
from bayes_tail.core.errors import InputError, Notice, check_level
from bayes_tail.core.formatting import percent
from bayes_tail.core.records import Json
from bayes_tail.core.seeds import DEFAULT_SEED
from bayes_tail.elicitation import inverse_gamma
from bayes_tail.elicitation.belief import SLICES, Belief, DistanceBelief, Quantity
from bayes_tail.elicitation.expert import Expert
from bayes_tail.elicitation.setting import Setting
from bayes_tail.numerics.backend import NUMPY, Array, Parameters, quietly
from bayes_tail.risks.base import Risk, a_risk, likelihood_of
from bayes_tail.risks.extremes.gpd import GpdRisk
from bayes_tail.risks.families.normal import NormalRisk
from bayes_tail.risks.families.risk import setting_of
from bayes_tail.risks.families.target import FamilyTarget
from bayes_tail.risks.series.risk import SeriesRisk

if TYPE_CHECKING:
    import pandas as pd

CONFLICT_BELOW = 0.05

# For the convergence of the experts' figures. Each expert at each amount of data is one more fit.
_MOST_FOLLOWED = 5
_MOST_STEPS = 5
_FEWEST_OBSERVATIONS = 5  # in the likelihood, at the first step
_NEARLY_ALL = 0.8  # of the data; a step beyond it would show the same as the whole


@dataclass(frozen=True, repr=False)
class Influence(Shown):
    """`experts` holds `worth`, `conflict` and `left_out` for each name; a figure that has no meaning is None."""

    experts: dict[str, Json]  # each an `ExpertInfluence`, as a dictionary
    convergence: Json | None  # an `ExpertConvergence`

    @property
    def notices(self) -> list[Notice]:
        found = []
        for name, entry in self.experts.items():
            if (conflict := entry["conflict"]) and conflict["p_value"] < CONFLICT_BELOW:
                chance = "under 0.1%" if conflict["p_value"] < 0.001 else percent(conflict["p_value"], 2)
                message = (
                    f"The answers of {name} about the {conflict['about']} are {conflict['direction']} than the data "
                    f"suggest; so wide a gap has a chance of {chance}. The posterior is a compromise that neither "
                    "supports: find out why they differ."
                )
                found.append(Notice("expert-conflict", message))
        return found

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        return pd.json_normalize(list(self.experts.values())).set_axis(list(self.experts))

    def _shown(self) -> list[object]:
        return ["The influence of each expert.", self.to_frame().T, *self.notices]


def expert_influence(risk: Risk, level: float = 0.995, seed: int = DEFAULT_SEED) -> Influence:
    """Weigh each expert against the data and the other experts. Capital is that of statement A10.

    - **worth**: the amount of data like these that would pin the expert's outcome down as tightly as they do. Under
      a normal model that is 2 alpha observations; otherwise n times the ratio of the alphas of the inverse gammas
      that have the spread of the expert's prior and of the posterior from the data alone.
    - **conflict**: the two-sided probability that the value from the data alone lies as far to one side of the
      expert's. Under a normal model this is the F test. It is multiplied by the number of things asked about.
    - **left_out**: capital from the pool without this expert, and its change.
    - **convergence**: capital from each expert alone, as the likelihood of a growing share of the data is let in.

    Examples
    --------
    >>> import bayes_tail as bt
    >>> team = {"name": "Capital team", "best": -0.40, "bound": -0.65}
    >>> equity = bt.risk("normal", values="returns", mean=0.05, n=109, sum_of_squares=3.68, experts=[team])
    >>> round(expert_influence(equity).experts["Capital team"]["worth"]["observations"], 1)
    4.9
    """
    setting = setting_of(a_risk(risk))
    if risk.experts and setting is None:
        raise InputError(f"the effect of each expert on '{risk.name}' is in its results. Use bayes_tail.fit.")
    if not risk.experts or setting is None:
        raise InputError(f"the risk '{risk.name}' has no experts. Add some with the key experts.")
    trials = _ExpertTrials(risk, setting, check_level(level), seed)
    entries = {}
    for expert in risk.experts:
        belief = expert.belief(setting)
        worth, conflict = trials.worth(expert, belief), trials.conflict(expert, belief)
        entries[expert.name] = ExpertInfluence(
            worth=worth, conflict=conflict, left_out=trials.left_out(expert)
        ).to_dict()
    convergence = trials.convergence()
    return Influence(entries, None if convergence is None else convergence.to_dict())


@dataclass(frozen=True, eq=False)
class _ExpertTrials:
    risk: Risk
    setting: Setting
    level: float
    seed: int

    def _with(self, experts: list[Expert], **keys: object) -> Risk | None:
        try:
            return self.risk.with_keys(experts=experts, **keys)
        except InputError:  # the data are too few to stand alone, or the other experts have no weight
            return None

    @functools.cached_property
    def _without_experts(self) -> Risk | None:
        # Answers about a series are about its long run, not about the state that it is in today.
        long_run = {"start": "long-run"} if isinstance(self.risk, SeriesRisk) else {}
        return self._with([], **long_run) if self.risk.count else None

    @functools.cached_property
    def _data_alone(self) -> tuple[Parameters, Array] | None:
        return weighted_draws(self._without_experts, self.seed) if self._without_experts else None

    @functools.cached_property
    def _years(self) -> float | None:
        per_year = self.risk.outcomes_per_year
        return self.risk.outcomes_seen / per_year if per_year else None

    def _from_data(self, quantity: Quantity, belief: Belief) -> Array:
        """The quantiles at `SLICES` of what the expert was asked about, from the data alone."""
        assert self._data_alone is not None and self._without_experts is not None
        parameters, weights = self._data_alone
        target = self._without_experts.target
        about_outcomes = belief.parts[-1]
        with quietly():
            if isinstance(quantity, str):
                values = parameters[quantity]
            elif isinstance(target, FamilyTarget):
                centre = about_outcomes.centre if isinstance(about_outcomes, DistanceBelief) else self.setting.centre
                origin = parameters["loc"] if "loc" in about_outcomes.replaces else centre
                values = origin + parameters["scale"] * target.reach(NUMPY, quantity, parameters)
            else:
                values = target.distribution(parameters).isf(math.log(self.setting.chance(quantity)))
        order = np.argsort(values)
        return np.interp(SLICES, np.cumsum(weights[order]) - weights[order] / 2, values[order])

    def worth(self, expert: Expert, belief: Belief) -> Worth | None:
        risk, about_outcomes = self.risk, belief.parts[-1]
        if isinstance(risk, NormalRisk) and isinstance(about_outcomes, DistanceBelief):
            observations = 2 * about_outcomes.alpha
            return Worth(observations=observations, years=observations / risk.per_year if risk.per_year else None)
        if self._data_alone is None:
            return None
        quantity = list(expert.quantities(self.setting).values())[-1]
        marginals = belief.points(quantity, self.setting, SLICES.tolist()), self._from_data(quantity, belief)
        own, data = (self._precision(quantity, marginal) for marginal in marginals)
        if not math.isfinite(own / data):
            return None
        return Worth(observations=risk.count * own / data, years=self._years * own / data if self._years else None)

    def _precision(self, quantity: Quantity, marginal: Array) -> float:
        """Grows in proportion to the amount of data: 1 / width^2 for a parameter, and alpha for an outcome."""
        low, median, high = np.interp([0.05, 0.5, 0.95], SLICES, marginal).tolist()
        if isinstance(quantity, str):
            return (high - low) ** -2
        centre = self.setting.centre
        if median <= centre:
            return math.nan
        return inverse_gamma.through_median(1, ((high - centre) / (median - centre)) ** 2, 0.95)[0]

    def conflict(self, expert: Expert, belief: Belief) -> Conflict | None:
        """On the question where P(the expert's value < the data's) is farthest from 1/2, with Bonferroni's bound."""
        if self._data_alone is None:
            return None
        quantities = expert.quantities(self.setting)
        below = {}
        for about, quantity in quantities.items():
            own, data = belief.points(quantity, self.setting, SLICES.tolist()), self._from_data(quantity, belief)
            below[about] = float(np.interp(data, own, SLICES, 0, 1).mean())
        about = max(below, key=lambda about: abs(below[about] - 0.5))
        less, more = ("lower", "higher") if isinstance(quantities[about], str) else ("milder", "more severe")
        p_value = min(1.0, 2 * min(below[about], 1 - below[about]) * len(quantities))
        return Conflict(p_value=p_value, about=about, direction=more if below[about] < 0.5 else less)

    @functools.cached_property
    def _pooled(self) -> tuple[float, float]:
        return trial_capital(self.risk, self.level, self.seed)

    def left_out(self, expert: Expert) -> LeftOut | None:
        rest = self._with([other for other in self.risk.experts if other is not expert])
        capital, error = trial_capital(rest, self.level, self.seed) if rest else (math.nan, math.nan)
        change = capital - self._pooled[0]
        if not math.isfinite(change):
            return None
        return LeftOut(capital=capital, change=change, error=math.hypot(error, self._pooled[1]))

    def convergence(self) -> ExpertConvergence | None:
        risk = self.risk
        # An average over thresholds has no likelihood that could be let in by degrees.
        if len(risk.experts) < 2 or risk.count == 0 or (isinstance(risk, GpdRisk) and risk.threshold == "auto"):
            return None
        amounts = self._amounts()
        shares = (amounts / amounts[-1]).tolist()
        followed = self._followed()
        capitals = np.full((len(followed), len(shares)), np.nan)
        for row, expert in enumerate(followed):
            if alone := self._with([expert]):
                capitals[row] = [trial_capital(alone, self.level, self.seed, share)[0] for share in shares]
        known = np.isfinite(capitals).all(axis=0)
        if known.sum() < 2:
            return None
        amounts, capitals = amounts[known], capitals[:, known]
        gaps = np.ptp(capitals, axis=0)
        halved = amounts[1:][gaps[1:] <= gaps[0] / 2]
        return ExpertConvergence(
            unit="years" if self._years else "observations",
            amounts=amounts.tolist(),
            capital={expert.name: row.tolist() for expert, row in zip(followed, capitals, strict=True)},
            gap=gaps.tolist(),
            halved_by=float(halved[0]) if len(halved) and gaps[0] > 0 else None,
        )

    def _amounts(self) -> Array:
        """Round amounts of data, in years if those are known, rising to the whole."""
        target = likelihood_of(self.risk, "weighing experts")
        whole = self._years or self.risk.count
        least = whole * _FEWEST_OBSERVATIONS / target.count
        round_numbers = [digit * 10**power for power in range(9) for digit in (1, 2, 5)]
        steps = [size for size in round_numbers if least <= size < _NEARLY_ALL * whole]
        steps = steps[:: math.ceil(len(steps) / _MOST_STEPS) or 1]
        # With no data, the chance of exceeding a threshold is anyone's guess, and would swamp the experts' views.
        if isinstance(target, FamilyTarget) and not self.setting.exceedance:
            steps.insert(0, 0)
        return np.array([*steps, whole], dtype=float)

    def _followed(self) -> list[Expert]:
        """All of a small panel; of a large one, the two at each end by the capital that they give alone."""
        experts = list(self.risk.experts)
        if len(experts) <= _MOST_FOLLOWED:
            return experts
        experts.sort(key=lambda expert: trial_capital(self._with([expert]) or self.risk, self.level, self.seed)[0])
        return experts[:2] + experts[-2:]
