"""Fitting a copula and the rest of its robustness set."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, get_args

import numpy as np
from scipy import special

from bayes_tail.core.display import Showable, Shown
from bayes_tail.core.errors import InputError, Notice, suggestion
from bayes_tail.core.records import Json, or_nan
from bayes_tail.core.seeds import DEFAULT_SEED, child_seed
from bayes_tail.dependence.candidates import Rival, canonical_fit, rivals_of
from bayes_tail.dependence.copula import Copula
from bayes_tail.dependence.families.family import pair_values, pairs_of
from bayes_tail.dependence.peaks import Peaks, log_evidence
from bayes_tail.dependence.results import MeasureSummary, PairMeasures
from bayes_tail.inference.engines import DEFAULT_DRAWS, Engine, sample_target
from bayes_tail.inference.sample import Sample
from bayes_tail.numerics.backend import Array, Parameters
from bayes_tail.numerics.empirical import BAND
from bayes_tail.numerics.strata import representatives

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_MEMBER_DRAWS = 4000
_MEASURED_DRAWS = 1000
_ORDERING_TAIL = 0.02


@dataclass(frozen=True, eq=False)
class FittedCopula:
    """One copula of a robustness set, fitted."""

    copula: Copula
    sample: Sample
    log_evidence: float = 0.0
    log_evidence_error: float = 0.0

    @functools.cached_property
    def severity(self) -> Array:
        """For each draw, how often large losses come together. It only puts the draws in order."""
        draws, family = self.sample.draws, self.copula.family
        typical = np.mean(pair_values(family, draws, len(self.copula.risks)), axis=0)
        # Kendall's tau tells apart the draws under which large losses never meet.
        return family.joint_tail(_ORDERING_TAIL, typical, draws.get("df")) + family.tau(typical) / 10

    def at(self, draws: Array) -> Parameters:
        return {name: values[draws] for name, values in self.sample.draws.items()}

    @property
    def central(self) -> Parameters:
        """Medians; but means for a matrix of correlations, since those always make a consistent one."""
        return {
            name: np.array([np.mean(values) if name.startswith("rho_") else np.median(values)])
            for name, values in self.sample.draws.items()
        }


@dataclass(frozen=True, eq=False, repr=False)
class CopulaPosterior(Shown):
    """An immutable result: the copula that was named, then the rest of its robustness set."""

    members: Sequence[FittedCopula]
    weights: Array

    @property
    def copula(self) -> Copula:
        return self.members[0].copula

    @property
    def sample(self) -> Sample:
        return self.members[0].sample

    @property
    def draws(self) -> dict[str, Array]:
        """The draws of every parameter of the copula that was named."""
        return dict(self.sample.draws)

    @property
    def is_uncertain(self) -> bool:
        return len(self.members) > 1 or bool(self.sample.uncertain)

    @functools.cached_property
    def mle(self) -> Json | None:
        """The canonical maximum-likelihood fit to the ranks; None without paired observations."""
        fit = canonical_fit(self.copula.target)
        if fit is None:
            return None
        errors = {name: or_nan(error) for name, error in fit.se.items()}
        return {"parameters": fit.parameters, "se": errors, "loglik": or_nan(fit.loglik), "aic": or_nan(fit.aic)}

    def chosen(self, count: int) -> list[tuple[FittedCopula, Parameters]]:
        """`count` equally likely draws that stand for the whole set, grouped by member."""
        picks = representatives([member.severity for member in self.members], self.weights, count)
        return [(member, member.at(draws)) for member, draws in zip(self.members, picks, strict=True) if len(draws)]

    def pair_draws(self, measure: str, survival: float = 0.005) -> Array:
        """Shape (pairs, draws), over the set: "kendall", "joint-tail", "lower-tail" or "upper-tail"."""
        found = []
        for member, parameters in self._measured:
            family, df = member.copula.family, parameters.get("df")
            values = np.array(pair_values(family, parameters, len(self.copula.risks)))
            if measure in ("lower-tail", "upper-tail"):
                found.append(family.tail_dependence(values, df)[measure == "upper-tail"])
            else:
                found.append(family.measure(measure, values, df, 1 / survival))
        return np.concatenate(found, axis=1)

    @functools.cached_property
    def _measured(self) -> list[tuple[FittedCopula, Parameters]]:
        return self.chosen(_MEASURED_DRAWS if self.is_uncertain else 1)

    def pair_measures(self, level: float = 0.995) -> list[Json]:
        """For each pair: Kendall's tau, the tail dependence of large and of small losses, and the chance that one
        loss exceeds its `level` point given that the other does. Each has a mean, a median and a 95% range."""
        return [pair.to_dict() for pair in measures_of_pairs(self, level)]

    def candidates(self, seed: int = DEFAULT_SEED, replicates: int = 200) -> pd.DataFrame:
        """A DataFrame of the usual copulas on the same ranks: the fit, its AIC and a Cramer-von Mises p-value."""
        import pandas as pd

        rows = [rival.result(seed, replicates).to_dict() for rival in rivals(self)]
        return pd.DataFrame(rows).astype({"loglik": float, "aic": float}).set_index("copula")

    def summary(self) -> pd.DataFrame:
        """A DataFrame with the mean, standard deviation, median and central 95% of each parameter."""
        import pandas as pd

        return pd.DataFrame(self.sample.summary()).T

    def to_datatree(self) -> xr.DataTree:
        """An `xarray.DataTree` that ArviZ reads."""
        return self.sample.to_datatree(copula=self.copula.name, risks=", ".join(self.copula.risks))

    @property
    def notices(self) -> list[Notice]:
        found = list(self.copula.notices)
        for member in self.members[1:]:
            found += [
                Notice(each.code, f"{member.copula.label} copula: {each.message}") for each in member.sample.notices
            ]
            found += member.copula.notices
        return list(dict.fromkeys(found))

    def _shown(self) -> list[Showable]:
        parts: list[Showable] = [f"{self.copula}.", self.summary()]
        if len(self.members) > 1:
            weighted = zip(self.members, self.weights, strict=True)
            weights = ", ".join(f"{member.copula.label} {weight:.3f}" for member, weight in weighted)
            parts.append(f"Weights: {weights}.")
        return [*parts, *dict.fromkeys([*self.sample.notices, *self.notices])]


def measures_of_pairs(posterior: CopulaPosterior, level: float) -> list[PairMeasures]:
    def summaries(measure: str) -> list[MeasureSummary]:
        return [_summary(draws) for draws in posterior.pair_draws(measure, 1 - level)]

    names, pairs = posterior.copula.risks, posterior.copula.pairs
    kendall, upper, lower, joint = map(summaries, ("kendall", "upper-tail", "lower-tail", "joint-tail"))
    return [
        PairMeasures(
            between=[names[first], names[second]],
            kendall=kendall[number],
            upper_tail=upper[number],
            lower_tail=lower[number],
            joint_tail=joint[number],
            observed_kendall=None if pairs is None else pairs.taus[number],
        )
        for number, (first, second) in enumerate(pairs_of(len(names)))
    ]


def _summary(draws: Array) -> MeasureSummary:
    lower, median, upper = np.quantile(draws, BAND)
    return MeasureSummary(mean=draws.mean(), lower=lower, median=median, upper=upper)


def rivals(posterior: CopulaPosterior) -> list[Rival]:
    """The members of the set, then each other usual copula that can have dependence of the right sign."""
    pairs = posterior.copula.pairs
    taus = posterior.pair_draws("kendall").mean(axis=1) if pairs is None else pairs.taus
    return rivals_of(posterior.copula, taus, {member.copula.name: member.central for member in posterior.members})


def fit_copula(
    copula: Copula, *, engine: Engine = "nuts", seed: int = DEFAULT_SEED, draws: int = DEFAULT_DRAWS
) -> CopulaPosterior:
    """Draw from the posterior of a copula.

    The other members of its robustness set use the fast engine. Each member's weight is its prior weight times its
    marginal likelihood. With no paired observations the posterior is the prior, which is drawn from exactly.

    Examples
    --------
    >>> from bayes_tail import copula
    >>> expert = {"name": "Risk team", "measure": "kendall", "best": 0.5, "lower": 0.3, "upper": 0.65}
    >>> fitted = fit_copula(copula("gumbel", ["equity", "credit"], experts=[expert]))
    >>> round(fitted.sample.summary()["theta"]["median"], 2)
    2.0
    """
    if engine not in get_args(Engine):
        raise InputError(f"unknown engine '{engine}'. {suggestion(str(engine), get_args(Engine))}")
    weighed = len(copula.members) > 1 and copula.pairs is not None
    members = [_fitted(copula, engine if copula.pairs else "fast", seed, draws, weighed)]
    members += [_fitted(member, "fast", seed, _MEMBER_DRAWS, weighed) for member in copula.members[1:]]
    with np.errstate(divide="ignore"):
        log_weights = np.log(copula.keys.prior_weights) + [member.log_evidence for member in members]
    return CopulaPosterior(members, special.softmax(log_weights))


def _fitted(copula: Copula, engine: Engine, seed: int, draws: int, weighed: bool) -> FittedCopula:
    target = copula.target
    seed = child_seed(seed, "copula", copula.name)
    if peaks := Peaks.of(target, seed):
        return FittedCopula(copula, peaks.sample(engine, seed, draws), *peaks.evidence)
    sample = sample_target(target, engine, seed, draws)
    if weighed:
        return FittedCopula(copula, sample, *log_evidence(target, seed))
    return FittedCopula(copula, sample)
