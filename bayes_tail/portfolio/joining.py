"""Describing a copula of risks, and fitting it."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
from scipy import special

from bayes_tail.core.display import Shown
from bayes_tail.core.errors import InputError, Notice, suggestion
from bayes_tail.core.seeds import DEFAULT_SEED, child_seed
from bayes_tail.data.observations import as_observations
from bayes_tail.dependence.copula import Copula, DependenceKeys
from bayes_tail.dependence.family import pair_values, pairs_of
from bayes_tail.dependence.pairs import paired
from bayes_tail.dependence.target import CopulaTarget
from bayes_tail.frequentist.likelihood import maximise
from bayes_tail.inference.engines import DEFAULT_DRAWS, Engine, sample_target
from bayes_tail.inference.sample import Sample
from bayes_tail.numerics.backend import Array, Parameters
from bayes_tail.numerics.empirical import BAND
from bayes_tail.portfolio.peaks import Peaks, log_evidence
from bayes_tail.portfolio.periods import loss_history, shared_trends
from bayes_tail.portfolio.strata import representatives
from bayes_tail.risks.base import Risk

_MEMBER_DRAWS, _MEASURED_DRAWS = 4000, 1000
_ORDERING_TAIL = 0.02


def copula(family: str, risks: Any, **keys: Any) -> Copula:
    """Describe how the losses of several risks move together. Nothing is sampled.

    A copula is always one of losses: its upper tail is where they are large together. A risk of returns has its sign
    turned first, so a Gumbel copula of equity returns and claims ties crashes to large claims.

    Parameters
    ----------
    family
        ``gaussian``, ``student-t``, ``gumbel``, ``clayton``, ``frank`` or ``independence``.
    risks
        A list of risks, whose data are paired; a DataFrame or dictionary with a column of *losses* for each risk; or
        a list of names, for a copula that is judged.
    **keys
        The keys of `[dependence]` in a study file, such as `experts`, `correlation`, `rotation`, `lag`, `robustness`.

    Examples
    --------
    >>> copula("gumbel", {"fire": [3, 9, 4, 7, 1, 6], "storm": [2, 8, 5, 4, 3, 9]})
    Copula of the losses of fire, storm: Gumbel, 6 paired observations, 0 experts' answers
    """
    return described(DependenceKeys.parse({"copula": family, **keys}), risks)


def described(keys: DependenceKeys, risks: Any) -> Copula:
    sources = _by_name(risks)
    names = keys.risks or tuple(sources)
    for name in set(names).difference(sources):
        raise InputError(f"risks: there is no risk '{name}'. {suggestion(name, sources)}")
    if len(set(names)) < len(names):
        raise InputError("risks: a risk is named twice. Name each once.")
    pairs, remarks = None, []
    if keys.use_of_data != "none" and len(names) > 1:
        try:
            pairs = paired({name: _history(name, sources[name]) for name in names}, keys.lag)
            remarks = shared_trends([sources[name] for name in names])
        except InputError as error:
            if keys.use_of_data == "needed":
                raise
            cause = str(error).rsplit(". ", 1)[0]
            remarks = [Notice("judgement-alone", f"The copula rests on judgement alone, because {cause}.")]
    found = Copula(keys.name, names, keys, pairs, tuple(remarks))
    found.members, keys.prior_weights  # noqa: B018 - building them is what finds bad input
    return found


def _by_name(risks: Any) -> dict[str, Any]:
    if isinstance(risks, np.ndarray) and risks.ndim == 2:
        return {f"risk {number}": column for number, column in enumerate(risks.T, start=1)}
    if hasattr(risks, "items"):
        items = [(str(name), getattr(source, "risk", source)) for name, source in risks.items()]
    else:
        given = [getattr(each, "risk", each) for each in risks]
        if isinstance(risks, str) or not all(isinstance(each, Risk | str) for each in given):
            raise InputError("expected a list of risks or of their names, or a table with a column for each risk.")
        items = [(each, None) if isinstance(each, str) else (each.name, each) for each in given]
    if len(dict(items)) < len(items):
        raise InputError("two risks have the same name. Give each a name of its own.")
    return dict(items)


def _history(name: str, source: Any) -> Any:
    if source is None:
        raise InputError(f"{name} has no observations to pair. Give it data, or set the copula by judgement.")
    return loss_history(source) if isinstance(source, Risk) else as_observations(source, name)


@dataclass(frozen=True, eq=False)
class Member:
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

    members: Sequence[Member]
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
    def mle(self) -> dict[str, Any] | None:
        """The canonical maximum-likelihood fit to the ranks; None without paired observations."""
        return canonical_fit(self.copula.target)

    def chosen(self, count: int) -> list[tuple[Member, Parameters]]:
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
    def _measured(self) -> list[tuple[Member, Parameters]]:
        return self.chosen(_MEASURED_DRAWS if self.is_uncertain else 1)

    def pair_measures(self, level: float = 0.995) -> list[dict[str, Any]]:
        """For each pair: Kendall's tau, the tail dependence of large and of small losses, and the chance that one
        loss passes its `level` point given that the other does. Each has a mean, a median and a 95% range."""
        names, pairs = self.copula.risks, self.copula.pairs
        rows: list[dict[str, Any]] = [{"between": [names[i], names[j]]} for i, j in pairs_of(len(names))]
        for measure in ("kendall", "upper-tail", "lower-tail", "joint-tail"):
            for row, draws in zip(rows, self.pair_draws(measure, 1 - level), strict=True):
                limits = dict(zip(("lower", "median", "upper"), np.quantile(draws, BAND).tolist(), strict=True))
                row[measure.replace("-", "_")] = {"mean": float(draws.mean())} | limits
        for number, row in enumerate(rows):
            row["observed_kendall"] = None if pairs is None else float(pairs.taus[number])
        return rows

    def candidates(self, seed: int = DEFAULT_SEED, replicates: int = 200) -> Any:
        """A DataFrame of the usual copulas on the same ranks: the fit, its AIC and a Cramer-von Mises p-value."""
        import pandas as pd

        from bayes_tail.portfolio.candidates import candidates

        return pd.DataFrame([each.to_dict(seed, replicates) for each in candidates(self)]).set_index("copula")

    def summary(self) -> Any:
        """A DataFrame with the mean, standard deviation, median and central 95% of each parameter."""
        import pandas as pd

        return pd.DataFrame(self.sample.summary()).T

    def to_datatree(self) -> Any:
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

    def _shown(self) -> list[Any]:
        weights = ", ".join(f"{m.copula.label} {w:.3f}" for m, w in zip(self.members, self.weights, strict=True))
        notices = dict.fromkeys([*self.sample.notices, *self.notices])
        return [f"{self.copula}.", self.summary(), f"Weights: {weights}." * (len(self.members) > 1), *notices]


def canonical_fit(target: CopulaTarget) -> dict[str, Any] | None:
    if target.pairs is None:
        return None
    optimum = maximise(target)
    if not optimum.exists[0]:
        return {"parameters": {}, "se": {}, "loglik": math.nan, "aic": math.nan}
    loglik = float(optimum.peak.height[0])
    return {
        "parameters": {name: float(value[0]) for name, value in optimum.parameters.items()},
        "se": {name: float(optimum.standard_error(name)[0]) for name in target.coordinates},
        "loglik": loglik,
        "aic": 2 * len(target.coordinates) - 2 * loglik,
    }


def fit_copula(
    copula: Copula, *, engine: Engine = "nuts", seed: int = DEFAULT_SEED, draws: int = DEFAULT_DRAWS
) -> CopulaPosterior:
    """Draw from the posterior of a copula.

    The other members of its robustness set use the fast engine. Each member's weight is its prior weight times its
    marginal likelihood. With no paired observations the posterior is the prior, which is drawn from exactly.

    Examples
    --------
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


def _fitted(copula: Copula, engine: Engine, seed: int, draws: int, weighed: bool) -> Member:
    target, seed = copula.target, child_seed(seed, "copula", copula.name)
    if peaks := Peaks.of(target, seed):
        return Member(copula, peaks.sample(engine, seed, draws), *peaks.evidence)
    return Member(copula, sample_target(target, engine, seed, draws), *(log_evidence(target, seed) if weighed else ()))
