"""A risk's keys `peers`, `drift` and `size`, and what they lend to its prior."""

from __future__ import annotations

import functools
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from bayes_tail.core.errors import InputError, Notice, located, suggestion
from bayes_tail.core.formatting import figure
from bayes_tail.core.seeds import DEFAULT_SEED
from bayes_tail.data.panels import PanelSource, as_panel_table, read_panel
from bayes_tail.data.terms import Terms
from bayes_tail.data.values import Values
from bayes_tail.distributions.family import Family
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.peers.fitted import FittedPanel, PeerTable, fitted_panel, refuse_unsuited, suits
from bayes_tail.risks.peers.moves import Drift, refuse_impossible_moves
from bayes_tail.risks.peers.prior import PeerPrior, drift_of, new_series
from bayes_tail.risks.peers.public import Peers, panel_of
from bayes_tail.risks.peers.results import PeerFit, ReferenceClass
from bayes_tail.risks.peers.traits import Traits, is_of_excesses

REFERENCE_CLASSES = ("equity-returns", "loss-ratios", "large-claims", "river-floods")
_OTHER_UNIT = 10.0  # a factor that no series of the peers' kind differs from them by, and that percents exceed

GivenPeers: TypeAlias = Peers | PeerTable | str
GivenDrift: TypeAlias = Drift | bool | str


class PeerSource(PanelSource):
    """The key `peers` as a table. The keys beyond the file's are those of `fit_peers`."""

    threshold: float | dict[str, float] | None = None
    same_unit: bool | None = None
    seed: int = DEFAULT_SEED


def peers_from(given: object, folder: str | os.PathLike[str] = ".") -> GivenPeers:
    """With any file read. Text is the name of a reference class."""
    if isinstance(given, Peers | PeerTable):
        return given
    with located("peers"):
        if isinstance(given, str) and Path(given).suffix:
            raise InputError(f'text names a reference class. For a file, give {{ file = "{given}" }}.')
        if isinstance(given, str):
            return reference_class(given).name
        keys = {"file": given} if isinstance(given, os.PathLike) else given
        if not isinstance(keys, Mapping):
            return PeerTable(as_panel_table(given, "series", "year", "value"))
        source = PeerSource.parse(keys, "peers")
        return PeerTable(read_panel(source, folder), source.threshold, source.same_unit, source.seed)


def drift_from(given: object) -> GivenDrift:
    if isinstance(given, bool | Drift):
        return given
    if isinstance(given, str):
        with located("drift"):
            return reference_class(given).name
    return Drift.parse(given, "drift")


@functools.cache
def reference_class(name: str) -> ReferenceClass:
    """A panel that ships as fitted priors, with its credit and its track record.

    Examples
    --------
    >>> sorted(reference_class("large-claims").fits)
    ['exponential', 'gpd']
    """
    if name not in REFERENCE_CLASSES:
        raise InputError(f"there is no reference class '{name}'. {suggestion(name, REFERENCE_CLASSES)}")
    text = resources.files(__package__).joinpath("reference", f"{name}.json").read_text(encoding="utf-8")
    return ReferenceClass.from_dict(json.loads(text))


def for_another_model(given: object, model: str, family: Family | None) -> object:
    """`peers` or `drift` as another model of the same data can take it; None if it cannot."""
    if not suits(family):
        return None
    if isinstance(given, Peers):
        return panel_of(given).source
    if isinstance(given, str) and model not in reference_class(given).fits:
        return None
    return given


@dataclass(frozen=True, eq=False)
class Borrower:
    """A risk, as its peers see it."""

    name: str
    model: str
    family: Family
    values: Values
    count: int  # of the observations in the likelihood
    losses: Array
    is_plain: bool  # the losses are exact outcomes from one distribution
    size: float | None


@dataclass(frozen=True, eq=False)
class Borrowed:
    """What a risk takes from other series."""

    fit: PeerFit | None = None
    prior: PeerPrior | None = None
    fitted: FittedPanel | None = None  # unless they are a reference class
    drift: Drift | None = None
    drift_source: Literal["peers", "reference class", "judgement"] = "judgement"
    notices: tuple[Notice, ...] = ()

    @property
    def is_learnt(self) -> bool:
        return self.fit is not None or self.drift_source != "judgement"


def borrow(risk: Borrower, peers: GivenPeers | None, drift: GivenDrift | None) -> Borrowed:
    if peers is not None or drift:
        refuse_unsuited(risk.model, risk.family, risk.values)
    with located("peers"):
        lent = Borrowed() if peers is None else _from_peers(risk, peers)
    if risk.size is not None and (lent.fit is None or lent.fit.size is None):
        raise InputError("size places a risk among peers that have sizes. Name their column of sizes, or remove it.")
    if isinstance(drift, str):
        with located("drift"):
            fit = _shipped_fit(drift, risk)
        moves = drift_of(fit, Traits(risk.family, fit.same_unit), risk.count, None, None)
        return replace(lent, drift=moves, drift_source="reference class")
    if drift is True and peers is None:
        raise InputError(
            "drift = true takes the drift from peers, and there are none. Add peers, name a reference class, or "
            "give a judgement such as { level_sd = 0.4, spread_sd = 0.2 }."
        )
    if drift is None or drift is True:
        return lent
    if drift:
        refuse_impossible_moves(drift, risk.family)
    return replace(lent, drift=drift or None, drift_source="judgement")


def _from_peers(risk: Borrower, peers: GivenPeers) -> Borrowed:
    fitted = None
    size, notices = risk.size, []
    if isinstance(peers, str):
        fit = _shipped_fit(peers, risk)
    else:
        fitted = _fitted_for(risk, peers)
        fit, listed_size = fitted.fit_for(risk.name, risk.losses, risk.count)
        size = size or listed_size
        notices += fitted.notices
    _refuse_other_values(fit, risk)
    traits = Traits(risk.family, fit.same_unit)
    prior = PeerPrior.of(traits, new_series(fit, size))
    history = risk.losses if risk.is_plain else None
    if (times := _times_the_peers(fit, risk)) is not None and not 1 / _OTHER_UNIT < times < _OTHER_UNIT:
        prior, history = prior.without(["scale"]), None
        message = (
            f"These values are about {figure(times, 2)} times those of the peers, so they were taken to be in another "
            "unit, and only what is free of the unit was learnt. Check for percents given as fractions, or the reverse."
        )
        notices.append(Notice("peers-other-unit", message))
    return Borrowed(fit, prior, fitted, drift_of(fit, traits, risk.count, history, size), "peers", tuple(notices))


def _times_the_peers(fit: PeerFit, risk: Borrower) -> float | None:
    """The usual size of the risk's losses over theirs, where that could show another unit."""
    has_no_unit = is_of_excesses(risk.family) or Terms(risk.values).compounding
    if fit.magnitude is None or has_no_unit or not len(risk.losses):
        return None
    return float(np.median(np.abs(risk.losses))) / fit.magnitude


def _shipped_fit(name: str, risk: Borrower) -> PeerFit:
    fits = reference_class(name).fits
    if risk.model not in fits:
        raise InputError(
            f"the reference class '{name}' has no fit of the {risk.model} model. Use one of {', '.join(fits)}, or "
            "give a table of peers."
        )
    return fits[risk.model]


def _fitted_for(risk: Borrower, peers: Peers | PeerTable) -> FittedPanel:
    if isinstance(peers, PeerTable):
        return fitted_panel(peers, risk.model, risk.family, risk.values)
    if peers.model != risk.model:
        raise InputError(
            f"they were fitted with the {peers.model} model, and the risk has the {risk.model} model. Fit them with "
            "the same model, or give the risk their table."
        )
    return panel_of(peers)


def _refuse_other_values(fit: PeerFit, risk: Borrower) -> None:
    theirs, ours = Terms(fit.values), Terms(risk.values)
    if (theirs.sign, theirs.compounding) != (ours.sign, ours.compounding):
        raise InputError(
            f"their values are {fit.values} and the risk's are {risk.values}, so they are not of one kind. Set "
            "`values` to the same for both, or use other peers."
        )
