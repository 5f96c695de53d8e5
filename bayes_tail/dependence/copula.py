"""A copula: a frozen description of its family, its paired observations and what is judged. It samples nothing."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayes_tail.core.errors import InputError, Notice, located
from bayes_tail.core.formatting import percent
from bayes_tail.core.records import Json
from bayes_tail.dependence.families.correlation import Correlations, as_matrix, consistent, read_correlations
from bayes_tail.dependence.families.elliptical import DF_LIMITS
from bayes_tail.dependence.families.family import CopulaFamily, correlation_names, pair_values, pairs_of
from bayes_tail.dependence.families.registry import FAMILIES, INDEPENDENCE, label_of
from bayes_tail.dependence.keys import DependenceKeys
from bayes_tail.dependence.pairs import Pairs
from bayes_tail.dependence.results import AnswerFeedback
from bayes_tail.dependence.target import DF_PRIOR, CopulaTarget
from bayes_tail.distributions.priors import Prior
from bayes_tail.elicitation.dependence import BentNormal, DependenceExpert, DependencePool, question
from bayes_tail.elicitation.pooling import MOST_EXPERTS, check_panel_size
from bayes_tail.numerics.backend import NUMPY, Array

if TYPE_CHECKING:
    import pymc as pm

_PRIOR_DRAWS = 4000
_NOTICED_MISS = 0.03
_MOST_RISKS_IN_A_FREE_MATRIX = 50  # which has 1,225 correlations to sample


@dataclass(frozen=True, eq=False, repr=False)
class Copula:
    """Make one with `bayes_tail.copula`. `name` is the family: that of `keys`, or another member of its set."""

    name: str
    risks: tuple[str, ...]
    keys: DependenceKeys
    pairs: Pairs | None = None
    remarks: tuple[Notice, ...] = ()

    def __post_init__(self) -> None:
        if len(self.risks) < 2:
            raise InputError(f"a copula joins two or more risks, but there is only {len(self.risks)}. Add another.")
        if self.family.joins_two_only and len(self.risks) > 2:
            raise InputError(f"the {self.label} copula joins two risks only. Use gaussian or student-t for more.")
        self.keys.check(self.risks)
        self._check_size()
        target = self.target
        if not np.isfinite(target.posterior_objective()(target.starts(), np.arange(1)).max()):
            raise InputError("with these correlations some risks move as one, which the data deny. Set fit = false.")

    def _check_size(self) -> None:
        dimension = len(self.risks)
        if dimension > _MOST_RISKS_IN_A_FREE_MATRIX and not self._shared and not self.keys.is_fixed:
            raise InputError(
                f"a correlation for every pair can be estimated for {_MOST_RISKS_IN_A_FREE_MATRIX} risks, but there "
                f"are {dimension:,}. Set exchangeable = true, or give the matrix as `correlation`."
            )
        if len(self.keys.experts) > MOST_EXPERTS:  # each pair has a pool of its own
            for pair in pairs_of(dimension):
                check_panel_size(len(self._experts_on(pair)))

    @classmethod
    def judged(cls, name: str, risks: Sequence[str], experts: Sequence[DependenceExpert]) -> Copula:
        keys = DependenceKeys.parse({"copula": name, "experts": experts})
        return cls(keys.name, tuple(risks), keys)

    @property
    def family(self) -> CopulaFamily:
        return FAMILIES[self.name]

    @property
    def label(self) -> str:
        return label_of(self.name)

    @functools.cached_property
    def members(self) -> list[Copula]:
        """This copula, then the rest of its robustness set."""
        others = [name for name in self.keys.members if name != self.name]
        return [self, *(Copula(name, self.risks, self.keys, self.pairs) for name in others)]

    def to_pymc(self) -> pm.Model:
        """An ordinary `pm.Model` of this copula, to inspect, extend or sample.

        Each uncertain parameter has its name in the model. The paired observations, if there are any, are the observed
        variable ``ranks``: each loss's rank over n + 1, with the dimensions ``observation`` and ``risk``.

        Examples
        --------
        >>> from bayes_tail import copula
        >>> model = copula("gumbel", {"fire": [3, 9, 4, 7, 1, 6], "storm": [2, 8, 5, 4, 3, 9]}).to_pymc()
        >>> list(model.named_vars)
        ['strength', 'theta', 'ranks']
        """
        if not self.target.coordinates and self.pairs is None:
            raise InputError("every parameter of this copula is fixed, so there is no model to sample.")
        return self.target.to_pymc()

    @functools.cached_property
    def _df_prior(self) -> Prior:
        with located("prior.df"):
            stated = self.keys.prior.get("df", self.keys.df)
            return DF_PRIOR if stated is None else Prior.of(stated).within(*DF_LIMITS)

    @property
    def _typical_df(self) -> float | None:
        return float(self._df_prior.ppf(0.5)) if self.family.has_df else None

    @property
    def _shared(self) -> bool:
        keys = self.keys
        if len(self.risks) == 2 or not self.family.pairwise or self.name == INDEPENDENCE or "rho" in keys.prior:
            return True
        if keys.is_fixed:
            return keys.theta is not None or isinstance(keys.correlation, float)
        if keys.exchangeable is not None:
            return keys.exchangeable
        return self.pairs is None and not any(expert.between for expert in keys.experts)

    @functools.cached_property
    def target(self) -> CopulaTarget:
        family, dimension = self.family, len(self.risks)
        known = dict(self._fixed[0])
        if family.has_df and self._df_prior.is_fixed:
            known["df"] = self._df_prior.numbers[0]
        prior = None
        if family.parameter in self.keys.prior and not known.keys() - {"df"}:
            with located(f"prior.{family.parameter}"):
                prior = Prior.of(self.keys.prior[family.parameter]).within(*family.limits(dimension))
            if prior.is_fixed:
                known[family.parameter] = prior.numbers[0]
                prior = None
        beliefs = self._beliefs[0]
        if self.pairs is None and not (beliefs or prior or known.keys() - {"df"}):
            raise InputError(f"nothing sets the {self.label} copula. Give paired observations, experts or correlation.")
        return CopulaTarget(family, dimension, self.pairs, self._shared, known, beliefs, prior, self._df_prior)

    @functools.cached_property
    def _fixed(self) -> tuple[dict[str, float], list[Notice]]:
        keys, family, dimension = self.keys, self.family, len(self.risks)
        if self.name == INDEPENDENCE:
            return {"rho": 0.0}, []
        if keys.theta is not None:
            lower, upper = FAMILIES[keys.name].limits(dimension)
            if not lower <= keys.theta <= upper:
                raise InputError(
                    f"theta of this {keys.name} copula is from {lower:g} to {upper:g}, not {keys.theta:g}."
                )
            tau = float(FAMILIES[keys.name].tau(keys.theta))
            return {family.parameter: keys.theta if self.name == keys.name else self._reached("kendall", tau)}, []
        if keys.correlation is None:
            return {}, []
        with located("correlation"):
            matrix, notices = self._given_correlations(keys.correlation)
            values = matrix[np.triu_indices(dimension, 1)]
            if family.pairwise:
                names = ["rho"] if self._shared else correlation_names(dimension)
                return dict(zip(names, values.tolist(), strict=False)), notices
            if keys.correlation_is != "rho":
                return {"theta": self._reached(keys.correlation_is, values.mean())}, notices + self._averaged(values)
            theta = self._reached("kendall", FAMILIES["gaussian"].tau(values).mean())
            return {"theta": theta}, notices + self._averaged(values)

    def _given_correlations(self, given: Correlations) -> tuple[Array, list[Notice]]:
        keys = self.keys
        matrix = read_correlations(given, self.risks)
        what = "the correlations"
        if keys.correlation_is != "rho" and self.family.pairwise:
            ranks = matrix[np.triu_indices(len(matrix), 1)]
            matrix = as_matrix(self.family.matching(keys.correlation_is, ranks, df=self._typical_df))
            what = f"the {keys.correlation_is} correlations, once converted to the {self.label} copula's own,"
        return consistent(matrix, self.risks, keys.repair, what)

    def _reached(self, measure: str, wanted: float) -> float:
        value = self.family.matching(measure, wanted, len(self.risks), self._typical_df)
        if abs(self.family.measure(measure, value, self._typical_df) - wanted) > 1e-3:
            raise InputError(f"the {self.label} copula cannot have a {measure} measure of {wanted:.3g}. Use gaussian.")
        return float(value)

    def _averaged(self, values: Array) -> list[Notice]:
        message = f"The {self.label} copula has one parameter for all pairs, so it takes their average dependence."
        return [Notice("one-parameter", message)] if np.ptp(values) > 0 else []

    @property
    def _experts(self) -> Sequence[DependenceExpert]:
        """Independence may be in a set with copulas that experts judge, but is not judged itself."""
        return () if self.name == INDEPENDENCE else self.keys.experts

    def _experts_on(self, pair: tuple[int, int]) -> list[DependenceExpert]:
        names = {self.risks[pair[0]], self.risks[pair[1]]}
        own = [expert for expert in self.keys.experts if set(expert.between or ()) == names]
        return own or [expert for expert in self.keys.experts if expert.between is None]

    def _measure(self, expert: DependenceExpert, strength: Array) -> Array:
        value = self.family.value(NUMPY, strength)
        return self.family.measure(expert.measure, value, self._typical_df, expert.return_period)

    def _belief(self, expert: DependenceExpert) -> BentNormal:
        ends = self.family.strengths(len(self.risks) if self._shared else 2)
        return expert.belief(functools.partial(self._measure, expert), ends, self.label)

    @functools.cached_property
    def _beliefs(self) -> tuple[dict[str, DependencePool], list[Notice]]:
        if not self._experts:
            return {}, []
        belief = functools.cache(self._belief)

        def pool(experts: Sequence[DependenceExpert]) -> DependencePool:
            return DependencePool.of([belief(expert) for expert in experts], [expert.weight for expert in experts])

        pairs = pairs_of(len(self.risks))
        if self._shared:
            message = f"The {self.label} copula here has one parameter for all pairs, so answers on any pair set it."
            pooled = len(pairs) > 1 and any(expert.between for expert in self.keys.experts)
            notices = [Notice("one-parameter", message)] if pooled else []
            return {self.family.parameter: pool(self.keys.experts)}, notices
        judges = dict(zip(correlation_names(len(self.risks)), map(self._experts_on, pairs), strict=True))
        pools = {name: pool(experts) for name, experts in judges.items() if experts}
        if len(pools) == len(pairs):
            best = [np.median(found.draw((np.arange(999) + 0.5) / 999)) for found in pools.values()]
            what = "the correlations that the experts' best estimates imply"
            if consistent(as_matrix(best), self.risks, self.keys.repair, what)[1]:
                message = f"{what.capitalize()} are inconsistent. The prior keeps the consistent matrices near them."
                return pools, [Notice("correlations-repaired", message)]
        elif self.pairs is None:
            first, second = next(pair for pair in pairs if not self._experts_on(pair))
            raise InputError(
                f"no expert has judged {self.risks[first]} and {self.risks[second]}, and there are no paired "
                "observations. Add answers for that pair, or answers without `between`, which hold for all other pairs."
            )
        return pools, []

    def prior_measure(self, expert: DependenceExpert) -> Array:
        """Draws, under the whole prior, of the measure that an expert was asked about."""
        drawn = self.target.prior_draws(np.random.default_rng(0), _PRIOR_DRAWS)
        values = pair_values(self.family, drawn, len(self.risks))
        covered = [k for k, pair in enumerate(pairs_of(len(self.risks))) if expert in self._experts_on(pair)] or [0]
        draws = np.arange(_PRIOR_DRAWS // 8 if expert.measure == "spearman" else _PRIOR_DRAWS)
        value = np.array([values[k] for k in covered])[draws % len(covered), draws]
        df = drawn["df"][draws] if self.family.has_df else None
        return self.family.measure(expert.measure, value, df, expert.return_period)

    def asked_and_achieved(self) -> list[Json]:
        """Each answer beside what this copula's prior says to the same question, before any data.

        They differ where experts are pooled, where the family cannot reach an answer, where the degrees of freedom
        are uncertain, and where only some combinations of correlations are consistent. What the scenarios of a total
        achieve is in `Total.achieved_dependence`.
        """
        return [row.to_dict() for row in self._feedback]

    @functools.cached_property
    def _feedback(self) -> list[AnswerFeedback]:
        rows = []
        for expert in self._experts:
            between = expert.between or (self.risks if len(self.risks) == 2 else ("one risk", "another"))
            asked = question(expert.measure, between[0], between[1], expert.return_period)
            achieved = np.quantile(self.prior_measure(expert), expert.probabilities)
            for probability, answer, reached in zip(expert.probabilities, expert.answers, achieved, strict=True):
                row = AnswerFeedback(
                    expert=expert.name,
                    between=list(expert.between) if expert.between else None,
                    question=asked,
                    point="Best estimate" if probability == 0.5 else f"{percent(probability)} point",
                    asked=answer,
                    achieved=reached,
                )
                rows.append(row)
        return rows

    def _misses(self) -> list[tuple[str, float, float]]:
        """The expert, each answer and what came of it. A pool is meant to differ from its members, so is not judged."""
        experts = self._experts
        found = []
        pools = [experts] if self._shared else [self._experts_on(pair) for pair in pairs_of(len(self.risks))]
        for number, expert in enumerate(experts):
            achieved = [row.achieved for row in self._feedback[3 * number : 3 * number + 3]]
            if not any(list(pool) == [expert] for pool in pools):
                achieved = sorted(self._measure(expert, self._belief(expert).ppf(expert.probabilities)))
            found += [(expert.name, *pair) for pair in zip(expert.answers, achieved, strict=True)]
        return found

    @property
    def notices(self) -> list[Notice]:
        found = [*self.remarks, *(self.pairs.notices if self.pairs else ()), *self._fixed[1], *self._beliefs[1]]
        name, asked, achieved = max(self._misses(), key=lambda miss: abs(miss[1] - miss[2]), default=("", 0, 0))
        if abs(asked - achieved) > _NOTICED_MISS:
            message = (
                f"The prior of the {self.label} copula does not give back every answer: where {name} said {asked:g}, "
                f"it gives {achieved:.2f}. The family's limits and consistency between pairs can each cause that."
            )
            found.append(Notice("answers-not-met", message))
        return found

    def __repr__(self) -> str:
        sources = f"{self.target.count} paired observations, {len(self.keys.experts)} experts' answers"
        return f"Copula of the losses of {', '.join(self.risks)}: {self.label}, {sources}"
