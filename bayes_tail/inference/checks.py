"""Prior and posterior predictive checks: could the model have produced the history that was seen?"""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayes_tail.core.display import Showable, Shown
from bayes_tail.core.errors import InputError
from bayes_tail.core.records import Json
from bayes_tail.core.seeds import DEFAULT_SEED, generator
from bayes_tail.inference.posterior import Posterior
from bayes_tail.inference.results import CheckResult
from bayes_tail.inference.sample import draws_from_prior
from bayes_tail.numerics.backend import Parameters
from bayes_tail.numerics.empirical import BAND
from bayes_tail.risks.base import Risk
from bayes_tail.risks.loss_target import LossTarget

if TYPE_CHECKING:
    from pandas import DataFrame

_REPLICATES = 1000
_MOST_VALUES = 4_000_000
SURPRISING = 0.01


@dataclass(frozen=True, repr=False)
class PredictiveCheck(Shown):
    """Each row has a statistic, its observed value, the central 95% and median of its simulated values, and
    `p_value`: the share of simulated histories in which it is at least as bad."""

    rows: list[Json]
    replicates: int
    held: tuple[str, ...] = ()  # parameters whose priors are improper, held at their posterior medians

    @property
    def surprises(self) -> list[Json]:
        return [row for row in self.rows if min(row["p_value"], row["p_milder"]) < SURPRISING]

    def to_frame(self) -> DataFrame:
        import pandas as pd

        return pd.DataFrame(self.rows).set_index("statistic")

    def _shown(self) -> list[Showable]:
        heading = f"The history beside {self.replicates:,} simulated ones."
        if self.held:
            heading += f" Held at the posterior median, for want of a proper prior: {', '.join(self.held)}."
        surprises = "; ".join(row["statistic"] for row in self.surprises) or "nothing"
        return [heading, self.to_frame(), f"Surprising under the model: {surprises}."]


def check_record(check: PredictiveCheck) -> CheckResult:
    return CheckResult.from_dict(asdict(check))


def posterior_check(posterior: Posterior, seed: int = DEFAULT_SEED) -> PredictiveCheck | None:
    """Compare the history with histories simulated from the posterior; None if there is no history to compare.

    Examples
    --------
    >>> import bayes_tail as bt
    >>> fitted = bt.sample(bt.risk("gev", bt.dataset("tornado_deaths")["deaths"]), engine="fast")
    >>> posterior_check(fitted).surprises
    []
    """
    _refuse_other_than(posterior)
    return _compare(posterior.risk, posterior.sample.thinned(_replicates(posterior.risk)), seed)


def prior_check(posterior: Posterior, seed: int = DEFAULT_SEED) -> PredictiveCheck | None:
    """Compare the history with histories simulated from the prior.

    An improper prior cannot be simulated from, so those parameters are held at their posterior medians. The result
    is None if there is no history, or no proper prior.

    Examples
    --------
    >>> import bayes_tail as bt
    >>> fitted = bt.sample(bt.risk("gev", bt.dataset("tornado_deaths")["deaths"]), engine="fast")
    >>> prior_check(fitted).held
    ('loc', 'scale')
    """
    _refuse_other_than(posterior)
    drawn, held = prior_parameters(posterior, _replicates(posterior.risk), seed)
    return None if drawn is None else _compare(posterior.risk, drawn, seed, held)


def prior_parameters(posterior: Posterior, size: int, seed: int) -> tuple[Parameters | None, tuple[str, ...]]:
    """Draws from the prior, or None if all of it is improper; and the parameters that had to be held."""
    return draws_from_prior(posterior.risk.target, posterior.sample, size, seed)


def _refuse_other_than(posterior: Posterior) -> None:
    if not isinstance(posterior, Posterior):
        raise InputError("the check takes a posterior. Make one first, as in bayes_tail.sample(risk).")


def _replicates(risk: Risk) -> int:
    count = risk.target.count if isinstance(risk.target, LossTarget) else 0
    return int(np.clip(_MOST_VALUES // max(count, 1), 100, _REPLICATES))


def _compare(risk: Risk, parameters: Parameters, seed: int, held: tuple[str, ...] = ()) -> PredictiveCheck | None:
    target, size = risk.target, len(next(iter(parameters.values())))
    if not isinstance(target, LossTarget) or target.observed is None:
        return None
    simulated = target.simulate(parameters, generator(seed, "check"), size)
    if simulated is None:
        return None
    rows = []
    replicated = target.check_statistics(simulated)
    for label, seen in target.check_statistics(target.observed).items():
        losses = replicated[label]
        band = np.sort(risk.terms.from_loss(np.quantile(losses, BAND, method="nearest")))
        rows.append(
            {"statistic": label, "observed": float(risk.terms.from_loss(seen))}
            | dict(zip(("lower", "median", "upper"), band.tolist(), strict=True))
            | {"p_value": float(np.mean(losses >= seen)), "p_milder": float(np.mean(losses <= seen))}
        )
    return PredictiveCheck(rows, size, held)
