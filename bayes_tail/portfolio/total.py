"""One capital figure for several risks."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import Field, model_validator

from bayes_tail.capital.average import Average
from bayes_tail.capital.expert_influence import Influence
from bayes_tail.core.display import Showable, Shown
from bayes_tail.core.errors import InputError, Notice, check_level
from bayes_tail.core.formatting import figure, percent
from bayes_tail.core.parallel import Workers
from bayes_tail.core.records import Json
from bayes_tail.core.schema import Keys
from bayes_tail.core.seeds import DEFAULT_SEED, child_seed
from bayes_tail.dependence.candidates import Rival
from bayes_tail.dependence.copula import Copula
from bayes_tail.dependence.describing import copula
from bayes_tail.dependence.families.correlation import Correlations
from bayes_tail.dependence.grouping import groups_of
from bayes_tail.dependence.posterior import CopulaPosterior, fit_copula, rivals
from bayes_tail.inference.posterior import Posterior
from bayes_tail.numerics.backend import Array
from bayes_tail.portfolio.achieved import Achieved
from bayes_tail.portfolio.allocation import Allocated
from bayes_tail.portfolio.comparisons import comparisons, stated_matrix
from bayes_tail.portfolio.covers.cover import Cover, check_covers
from bayes_tail.portfolio.dependence_influence import dependence_influence
from bayes_tail.portfolio.export import check_export_name, column_names, refuse_to_replace_data, write_scenarios
from bayes_tail.portfolio.margin import Margin
from bayes_tail.portfolio.model import JointModel
from bayes_tail.portfolio.periods import Footing, common_footing
from bayes_tail.portfolio.results import TotalComparison
from bayes_tail.portfolio.scenarios import outcomes, pieces_of
from bayes_tail.portfolio.simulation import FIRST_SCENARIOS, MOST_BY_DEFAULT, TotalSimulation, relative_error, simulate
from bayes_tail.portfolio.uncertainty import breakdown, credible_interval, true_totals
from bayes_tail.risks.base import Risk

if TYPE_CHECKING:
    import pandas as pd

MOST_SCENARIOS = 100_000_000

_FEWEST_IN_TAIL = 50
_MOST_FOR_COMPARISON = 1_000_000


class TotalKeys(Keys):
    """How a total is simulated, and what it is set beside."""

    scenarios: int | None = Field(None, ge=1000, le=MOST_SCENARIOS)
    precision: float = Field(0.005, gt=0, le=0.2)
    covers: tuple[Cover, ...] = ()
    correlation: Correlations | None = None
    crisis_correlation: Correlations | None = None
    repair: bool = False

    @model_validator(mode="after")
    def _one_way_to_stop(self) -> Self:
        if self.scenarios is not None and "precision" in self.model_fields_set:
            raise InputError("scenarios and precision each say when to stop simulating. Keep one of them.")
        return self

    def matrices(self, names: Sequence[str]) -> tuple[Array | None, Array | None, list[Notice]]:
        """The ordinary and the crisis correlations, each None unless given, and any repairs."""
        if len(names) < 2 and (self.correlation, self.crisis_correlation) != (None, None):
            raise InputError("correlations need two or more risks. Remove them.")
        ordinary, first = stated_matrix(self.correlation, "correlation", names, self.repair)
        crisis, second = stated_matrix(self.crisis_correlation, "crisis_correlation", names, self.repair)
        return ordinary, crisis, first + second

    def check(self, risks: Mapping[str, Risk], level: float) -> None:
        check_covers(self.covers, risks)
        self.matrices(list(risks))
        if (self.scenarios or FIRST_SCENARIOS) * min(level, 1 - level) < _FEWEST_IN_TAIL - 1e-6:
            needed = math.ceil(round(_FEWEST_IN_TAIL / min(level, 1 - level), 3))
            raise InputError(f"scenarios: too few lie beyond the {percent(level)} point. Ask for at least {needed:,}.")


@dataclass(frozen=True, eq=False, repr=False)
class Total(Shown):
    """An immutable result. Every figure is money, and gross of covers unless it says otherwise."""

    model: JointModel
    keys: TotalKeys
    footing: Footing
    simulation: TotalSimulation

    @property
    def capital(self) -> float:
        """The quantile of the total loss under the joint posterior predictive distribution."""
        return self.simulation.gross.capital

    @property
    def mc_error(self) -> float:
        """The Monte Carlo standard error of `capital` that comes from the scenarios."""
        return self.simulation.gross.error

    @property
    def draws_error(self) -> float:
        """The further standard error that `capital` inherits from the risks' finite numbers of posterior draws.

        For outcomes of one model it includes that of their finite number of joint simulations.
        """
        ends = np.cumsum([table.width for table in self.model.tables])
        contributions = [part.sum() for part in np.split(self.simulation.gross.euler, ends[:-1])]
        parts = []
        for party, contribution in zip(self.model.parties, contributions, strict=True):
            reach = party.capital - party.median
            passed_on = np.clip((contribution - party.median) / reach, 0, 1) if reach else 1
            parts.append(party.capital_error * passed_on)
        return float(np.linalg.norm(parts))

    @property
    def basis(self) -> str:
        return self.footing.basis

    @property
    def standalone(self) -> dict[str, float]:
        """Each risk's own predictive capital."""
        return {margin.name: margin.capital for margin in self.model.margins}

    @property
    def undiversified(self) -> float:
        return math.fsum(self.standalone.values())

    @property
    def diversification(self) -> float:
        return self.undiversified - self.capital

    @property
    def allocation(self) -> dict[str, float]:
        """Euler contributions: each risk's mean loss given that the total equals the capital. They add up to it."""
        return self._named(self.simulation.gross.euler)

    @property
    def layer_allocation(self) -> dict[str, float]:
        """By percentile layer: each layer of capital is shared among the scenarios that reach it."""
        return self._named(self.simulation.gross.layer)

    @property
    def gross_losses(self) -> Array:
        """The total loss of every scenario. They are equally likely."""
        return self.simulation.gross.losses

    @property
    def losses(self) -> Array:
        """As `gross_losses`, but net of the covers and with their costs."""
        return (self.simulation.net or self.simulation.gross).losses

    @property
    def net_capital(self) -> float:
        """After the covers, their costs and the chance that they fail."""
        return (self.simulation.net or self.simulation.gross).capital

    @functools.cached_property
    def _true_totals(self) -> dict[str, Array]:
        return true_totals(self.model, self.capital)

    @property
    def credible_interval(self) -> tuple[float, float]:
        """The central 95% of the posterior for the true quantile of the total."""
        limits = credible_interval(self._true_totals["all"])
        return limits.lower, limits.upper

    @functools.cached_property
    def uncertainty(self) -> dict[str, Json]:
        """What process, parameter, model and dependence uncertainty each add, with the range that each leaves."""
        ranges = {source: credible_interval(draws) for source, draws in self._true_totals.items()}
        steps = breakdown(self.model, self.gross_losses, self.capital, self._compared_scenarios, ranges)
        return {source: step.to_dict() for source, step in steps.items()}

    @functools.cached_property
    def dependence_influence(self) -> Influence:
        """For each expert on the copula: their worth, any conflict with the data, and the change without them."""
        return dependence_influence(self.model)

    @functools.cached_property
    def _achieved(self) -> Achieved | None:
        return Achieved.of(self.model, len(self.gross_losses))

    @property
    def achieved_dependence(self) -> list[Json]:
        """Each expert's best estimate (`asked`), beside the answer that is measured `in_scenarios`."""
        answers = self._achieved.answers if self._achieved else []
        return [answer.to_dict() for answer in answers if answer.in_scenarios is not None]

    @functools.cached_property
    def rivals(self) -> list[Rival]:
        return rivals(self.model.dependence) if self.model.dependence else []

    @functools.cached_property
    def comparisons(self) -> list[Json]:
        """The total beside the plain sum, independence, the correlation formula, other copulas and the worst case."""
        own = TotalComparison(method="total", label="This study", capital=self.capital, mc_error=self.mc_error)
        ordinary, crisis, _ = self.keys.matrices(self.model.names)
        others = comparisons(self.model, self.rivals, self._compared_scenarios, ordinary, crisis)
        return [row.to_dict() for row in [own, *others]]

    @property
    def _compared_scenarios(self) -> int:
        for_a_thousand_in_tail = int(round(1000 / (1 - self.model.level), -5))
        return min(len(self.gross_losses), max(_MOST_FOR_COMPARISON, for_a_thousand_in_tail))

    @property
    def notices(self) -> list[Notice]:
        found = [*self.footing.notices, *self.keys.matrices(self.model.names)[2]]
        level, precision = self.model.level, self.keys.precision
        error = max(relative_error(losses, level) for losses in (self.gross_losses, self.losses))
        if error >= precision:
            limit = "" if self.keys.scenarios else f", although it has {MOST_BY_DEFAULT:,} scenarios"
            message = f"The Monte Carlo error of the total is {percent(error, 2)}{limit}. Ask for more scenarios."
            found.append(Notice("total-monte-carlo-error", message))
        if self.draws_error > precision * abs(self.capital) > 0:
            cause = "the risks' posterior draws. Four times as many draws would halve it."
            if self.model.has_paired_outcomes:
                cause = "the risks' posterior draws, and the joint simulation of the outcomes of one model."
            inherited = percent(self.draws_error / abs(self.capital), 2)
            message = f"The total inherits a Monte Carlo error of {inherited} from {cause}"
            found.append(Notice("total-draws-error", message))
        if self.diversification < -3 * self.mc_error - 1e-3 * abs(self.capital):
            message = (
                "The total is above the sum of the separate figures. A quantile can do that when tails are very "
                "heavy or losses are rare, so the plain sum is not a prudent bound here."
            )
            found.append(Notice("no-diversification", message))
        if self.model.is_diluted and self._achieved:
            found += self._achieved.notices
        unset = [each.name for each in self.model.margins if each.risk.terms.compounding and each.risk.exposure == 1]
        if unset and len(self.model.margins) > 1:
            message = f"The returns of {', '.join(unset)} enter the total with an exposure of 1. Set exposure if wrong."
            found.append(Notice("unit-exposure", message))
        return found

    def export(self, path: str | os.PathLike[str], scenarios: int = 100_000) -> None:
        """Write equally likely joint scenarios to a .csv or .parquet file: money lost, so a gain is negative.

        The columns are the scenario's number, each risk, the total and, with covers, each recovery and the net total.
        """
        check_export_name(Path(path))
        given = [margin.risk.data for margin in self.model.margins]
        refuse_to_replace_data(Path(path), [data.source for data in given if data is not None])
        if isinstance(scenarios, bool) or not isinstance(scenarios, int) or not 1 <= scenarios <= MOST_SCENARIOS:
            raise InputError(f"scenarios must be a whole number from 1 to {MOST_SCENARIOS:,}, but is {scenarios!r}.")
        names = column_names(self.model.names, [cover.name for cover in self.keys.covers])
        pieces = outcomes(self.simulation.work.columns, pieces_of(scenarios), len(names), Workers())
        notes = {"basis": self.basis, "period": self.footing.period, "unit": self.footing.unit, "values": "losses"}
        write_scenarios(Path(path), names, pieces, notes)

    def _named(self, values: Array) -> dict[str, float]:
        return dict(zip(self.model.names, values.tolist(), strict=True))

    def _figures(self, side: Allocated) -> Json:
        return {
            "capital": side.capital,
            "mc_error": side.error,
            "allocation": self._named(side.euler),
            "allocation_mc_error": self._named(side.euler_errors),
            "layer_allocation": self._named(side.layer),
        }

    def to_dict(self) -> Json:
        """Everything, as under "total" in results.json."""
        run = self.simulation
        net = None
        if run.net is not None:
            net = self._figures(run.net) | {"without_failures": run.without_failures, "covers": run.covers}
        return self._figures(run.gross) | {
            "basis": self.basis,
            "period": self.footing.period,
            "unit": self.footing.unit,
            "scenarios": len(self.gross_losses),
            "draws_error": self.draws_error,
            "standalone": self.standalone,
            "undiversified": self.undiversified,
            "diversification": self.diversification,
            "credible": credible_interval(self._true_totals["all"]).to_dict(),
            "uncertainty": self.uncertainty,
            "comparisons": self.comparisons,
            "net": net,
        }

    def table(self) -> pd.DataFrame:
        """A DataFrame of each risk's own capital and its parts in the total."""
        import pandas as pd

        columns = {"standalone": self.standalone, "euler": self.allocation, "layer": self.layer_allocation}
        if self.simulation.net is not None:
            columns["net_euler"] = self._named(self.simulation.net.euler)
        return pd.DataFrame(columns)

    def _heading(self) -> str:
        net = f"; net of covers {figure(self.net_capital)}" if self.simulation.net else ""
        return (
            f"Total capital at {percent(self.model.level)}, for {self.footing.period}: {figure(self.capital)} "
            f"(Monte Carlo error {figure(self.mc_error, 2)}){net}. The plain sum is {figure(self.undiversified)}."
        )

    def _shown(self) -> list[Showable]:
        return [self._heading(), self.table(), *self.notices]


def total(
    risks: Sequence[Posterior],
    dependence: Copula | CopulaPosterior | None = None,
    *,
    level: float = 0.995,
    seed: int = DEFAULT_SEED,
    workers: int | None = 1,
    scheduler: str | None = None,
    **keys: Any,
) -> Total:
    """The capital for several risks together: the `level` quantile of the sum of exposure times loss.

    Each scenario draws the copula's parameters, then a rank for every risk, and takes the loss of that rank in the
    risk's predictive distribution. So the scenarios have the copula's dependence, however uncertain the risks are.

    Parameters
    ----------
    risks
        Fitted risks, all on one basis, with the names that the copula has.
    dependence
        A copula, which is fitted by the fast engine if it has not been yet. One risk alone needs none, and nor do
        outcomes of one model, which stay paired. Among other risks, the copula joins their sum.
    workers, scheduler
        Local processes (None for every core), or the address of a Dask cluster. Neither changes the result.
    **keys
        `scenarios`, or `precision` (0.005: scenarios are added until the relative Monte Carlo error is below it);
        `covers`; `correlation` and `crisis_correlation` for the correlation formula, and `repair`.

    Examples
    --------
    >>> import bayes_tail as bt
    >>> known = {"loc": 0.0, "scale": 10.0}
    >>> fitted = [bt.sample(bt.risk("normal", name=name, prior=known), engine="fast", draws=40) for name in "ab"]
    >>> round(total(fitted, bt.copula("gaussian", fitted, correlation=0.125)).capital)
    39
    """
    given = list(risks.values() if isinstance(risks, Mapping) else risks)
    if not given or not all(isinstance(each, Posterior) for each in given):
        raise InputError("a total needs a list of fitted risks. Make each with bayes_tail.sample.")
    if isinstance(dependence, Copula):
        dependence = fit_copula(dependence, engine="fast", seed=seed)
    margins = [Margin(each, Average([each]), check_level(level)) for each in given]
    return total_of(margins, dependence, TotalKeys.parse(keys), seed, Workers(workers, scheduler))


def total_of(
    margins: Sequence[Margin], dependence: CopulaPosterior | None, keys: TotalKeys, seed: int, workers: Workers
) -> Total:
    names, level = [margin.name for margin in margins], margins[0].level
    if len(set(names)) < len(names):
        raise InputError("two risks have the same name. Give each a name of its own.")
    groups = groups_of({margin.name: margin.risk for margin in margins})
    remarks = _pairing_notices(groups, dependence)
    dependence = _among(groups, dependence)
    order = [name for group in (dependence.copula.risks if dependence else groups) for name in groups[group]]
    margins = [margins[names.index(name)] for name in order]
    footing = common_footing([margin.risk for margin in margins])
    if order != names and any(isinstance(x, Sequence) for x in (keys.correlation, keys.crisis_correlation)):
        message = (
            f"The rows of the formula's correlations are read in the copula's order, {', '.join(order)}, and not in "
            "that of the list of risks. To be sure, give the correlations by name."
        )
        remarks.append(Notice("correlation-order", message))
    footing = replace(footing, notices=(*footing.notices, *remarks))
    keys.check({margin.name: margin.risk for margin in margins}, level)
    model = JointModel(margins, dependence, level, child_seed(seed, "total"), workers)
    return Total(model, keys, footing, simulate(model, keys.covers, keys.scenarios, keys.precision))


def _among(groups: Mapping[str, list[str]], dependence: CopulaPosterior | None) -> CopulaPosterior | None:
    """The copula of the groups. If it names outcomes of one model apart, only independence can be carried over."""
    if dependence is None:
        if len(groups) > 1:
            raise InputError('several risks need a copula. For none, give copula("independence", risks).')
        return None
    joined = dependence.copula.risks
    if sorted(joined) == sorted(groups):
        return dependence
    names = [name for group in groups.values() for name in group]
    if sorted(joined) != sorted(names):
        raise InputError(
            f"the copula joins {', '.join(joined)}, but the risks are {', '.join(groups)}. Make them agree."
        )
    if dependence.copula.keys.is_independence:
        return fit_copula(copula("independence", list(groups)), engine="fast") if len(groups) > 1 else None
    paired = next(group for group in groups.values() if len(group) > 1)
    remedy = f"Describe the copula of {', '.join(map(repr, groups))}." if len(groups) > 1 else "Leave out the copula."
    raise InputError(
        f"{' and '.join(paired)} are outcomes of one model, which already says how they move together. {remedy}"
    )


def _pairing_notices(groups: Mapping[str, list[str]], dependence: CopulaPosterior | None) -> list[Notice]:
    found = []
    for group, names in groups.items():
        if len(names) == 1:
            continue
        message = f"{' and '.join(names)} are outcomes of one model, so in the total they move together as it says."
        if dependence is not None:
            message += " No copula is applied between them."
        if len(groups) > 1:
            message += f" The copula, and each that it is compared with, joins their sum, {group}, to the other risks."
        found.append(Notice("paired-outcomes", message))
    return found
