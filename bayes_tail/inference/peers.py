"""Fitting a panel of peers, and what a risk's posterior took from them."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bayes_tail.core.errors import InputError, Notice, check_level
from bayes_tail.core.formatting import percent
from bayes_tail.core.schema import checked
from bayes_tail.core.seeds import DEFAULT_SEED
from bayes_tail.data.panels import as_panel_table
from bayes_tail.data.values import Values
from bayes_tail.inference.posterior import Posterior
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.base import Risk
from bayes_tail.risks.extremes.gpd import GpdRisk
from bayes_tail.risks.extremes.threshold_average import AveragedTarget
from bayes_tail.risks.families.joint_prior import JointPrior
from bayes_tail.risks.families.risk import FamilyRisk
from bayes_tail.risks.families.target import FamilyTarget
from bayes_tail.risks.peers.borrowing import reference_class
from bayes_tail.risks.peers.fitted import PeerTable, fitted_panel, refuse_unsuited
from bayes_tail.risks.peers.moves import without_moves
from bayes_tail.risks.peers.prior import UNLIKE_BELOW, PeerPrior, typicality
from bayes_tail.risks.peers.public import Peers
from bayes_tail.risks.peers.results import DriftResult, PeersResult, TraitComparison
from bayes_tail.risks.peers.traits import POINTS
from bayes_tail.risks.registry import entry_of


def fit_peers(
    table: object,
    model: str,
    *,
    values: Values = "losses",
    series: str = "series",
    date: str = "year",
    column: str = "value",
    size: str | None = None,
    threshold: float | Mapping[str, float] | None = None,
    same_unit: bool | None = None,
    seed: int = DEFAULT_SEED,
) -> Peers:
    """Fit many series of one kind together, to be the prior of one more and to show how far a year can move.

    Parameters
    ----------
    table
        A DataFrame or a file, with a row for each series and year; for the gpd model, for each claim. Series may differ
        in length and have gaps. A risk's own series may be among them, under its name: it is then left out.
    model, values
        As for the risk that will use them.
    series, date, column
        The columns that hold the name of the series, the year or date, and the value.
    size
        A column such as premium or catchment area, on whose logarithm the series' traits may depend.
    threshold
        For gpd and exponential: one for all the listings, or one for each by name. By default, its upper quartile.
    same_unit
        Whether levels and spreads can be compared as they stand, as those of ratios can. By default they are
        for returns, and for a whole distribution if ten or more series have much the same level. Otherwise nothing that
        is learnt depends on any series' unit.

    Examples
    --------
    >>> import numpy as np, pandas as pd, bayes_tail as bt
    >>> flows = np.random.default_rng(1).gumbel(10, 3, (12, 30)) * np.geomspace(1, 500, 12)[:, None]
    >>> table = pd.DataFrame({"series": np.repeat(list("abcdefghijkl"), 30), "year": np.tile(range(1990, 2020), 12)})
    >>> peers = fit_peers(table.assign(value=flows.ravel()), "gev")
    >>> bt.risk("gev", [112, 95, 160, 131, 88, 104], peers=peers).target.describe_priors()["shape"]
    'learnt from the peers'
    """
    family = entry_of(model).family
    refuse_unsuited(model, family, checked(Values, values, "values"))
    threshold = checked(float | dict[str, float] | None, threshold, "threshold")
    same_unit = checked(bool | None, same_unit, "same_unit")
    source = PeerTable(as_panel_table(table, series, date, column, size), threshold, same_unit, seed)
    peers = Peers(fitted_panel(source, model, family, values))
    peers.fit  # noqa: B018 - all the work is done here, so that a risk then costs little
    return peers


def credibility(posterior: Posterior) -> PeersResult | None:
    """How much weight a risk's own data got against its peers, and whether it is unlike them; None if it has none.

    A trait's credibility is 1 less the slope of its posterior mean in the centre of the peers' prior. That slope is
    the posterior covariance of the trait with the prior's score, and in a normal model the result is Bühlmann's Z.

    Examples
    --------
    >>> import bayes_tail as bt
    >>> river = bt.risk("gev", [112, 95, 160, 131, 88, 104, 121, 143], peers="river-floods")
    >>> found = credibility(bt.sample(river, engine="fast"))
    >>> found.traits[0].trait, found.traits[0].credibility < 0.4, found.is_unlike
    ('shape', True, False)
    """
    risk = _risk_of(posterior)
    if not isinstance(risk, FamilyRisk) or risk.borrowed.fit is None:
        return None
    prior = _joint_prior(risk)
    comparisons: list[TraitComparison] = []
    usual = None
    if prior.peers is not None:
        traits = prior.peers.traits_of(prior.on_loss_scale(posterior.sample.draws))
        comparisons = _compared(risk, prior.peers, traits)
        usual = float(typicality(prior.peers.distribution.squared_distance(traits), len(traits)).mean())
    shipped = reference_class(risk.peers) if isinstance(risk.peers, str) else None
    return PeersResult(
        reference_class=shipped.name if shipped else None,
        credit=shipped.credit if shipped else None,
        fit=risk.borrowed.fit,
        traits=comparisons,
        credibility=float(np.mean([each.credibility for each in comparisons])) if comparisons else None,
        typicality=usual,
        is_unlike=usual is not None and usual < UNLIKE_BELOW,
        track_record=shipped.track_records.get(risk.model) if shipped else None,
    )


def _risk_of(posterior: Posterior) -> Risk:
    if not isinstance(posterior, Posterior):
        raise InputError("this takes a posterior. Make one first, as in bayes_tail.sample(risk).")
    return posterior.risk


def _joint_prior(risk: FamilyRisk) -> JointPrior:
    target = risk.severity if isinstance(risk, GpdRisk) else risk.target
    if isinstance(target, AveragedTarget):
        target = target.best
    assert isinstance(target, FamilyTarget)
    return target.prior


def _compared(risk: FamilyRisk, peers: PeerPrior, traits: Array) -> list[TraitComparison]:
    scores = peers.distribution.score(traits)
    comparisons = []
    for number, name in enumerate(peers.names):
        marginal = peers.distribution.marginal([number])
        unit = risk.threshold_loss if isinstance(risk, GpdRisk) and name == "scale" else 1.0
        own = peers.traits.quoted(name, traits[number], risk.terms) / unit
        rank = float(marginal.cdf(traits[number]).mean())
        at_zero, at_one = peers.traits.quoted(name, np.array([0.0, 1.0]), risk.terms)
        comparisons.append(
            TraitComparison(
                trait=name,
                description=peers.traits.describe(name),
                peers=(peers.traits.points(name, marginal, risk.terms) / unit).tolist(),
                own=np.quantile(own, POINTS).tolist(),
                credibility=float(np.clip(1 - np.cov(traits[number], scores[number])[0, 1], 0, 1)),
                rank=rank if at_one > at_zero else 1 - rank,
            )
        )
    return comparisons


def peer_notices(found: PeersResult) -> list[Notice]:
    if not found.is_unlike:
        return []
    oddest = max(found.traits, key=lambda each: abs(each.rank - 0.5))
    side = (
        f"above that of {percent(oddest.rank, 2)}"
        if oddest.rank > 0.5
        else f"below that of {percent(1 - oddest.rank, 2)}"
    )
    message = (
        f"This series is unlike its peers: its {oddest.description} is {side} of them. Check that they are of its "
        "kind, and compare the figure without them."
    )
    return [Notice("unlike-peers", message)]


def loss_without_drift(posterior: Posterior, level: float) -> float | None:
    """The predictive quantile on the loss scale, were next year like the history; None if the risk has no drift."""
    risk = posterior.risk
    if not isinstance(risk, FamilyRisk) or risk.borrowed.drift is None:
        return None
    return float(risk.target.predictive(without_moves(posterior.sample.draws)).quantile(check_level(level)))


def drift_result(posterior: Posterior, level: float = 0.995) -> DriftResult | None:
    """The moves that a risk allows for, and its capital with and without them; None if it has no drift."""
    risk, unmoved = _risk_of(posterior), loss_without_drift(posterior, level)
    if not isinstance(risk, FamilyRisk) or risk.borrowed.drift is None or unmoved is None:
        return None
    return DriftResult(
        source=risk.borrowed.drift_source,
        reference_class=risk.drift if isinstance(risk.drift, str) else None,
        **risk.borrowed.drift.model_dump(),
        capital_without=float(risk.terms.capital(unmoved)),
        capital=float(risk.terms.capital(posterior.predictive.quantile(level))),
    )
