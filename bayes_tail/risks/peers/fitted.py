"""A panel, fitted."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.seeds import DEFAULT_SEED, generator
from bayes_tail.data.panels import PanelTable
from bayes_tail.data.terms import Terms
from bayes_tail.data.values import Values
from bayes_tail.distributions.family import Family
from bayes_tail.distributions.symmetric import LongRunNormal
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.peers.change import Change, learn_change
from bayes_tail.risks.peers.hierarchy import Hierarchy, fit_hierarchy
from bayes_tail.risks.peers.kinds import named
from bayes_tail.risks.peers.own_series import own_series_among
from bayes_tail.risks.peers.panel import FEWEST_SERIES, FEWEST_VALUES, PeerPanel, series_in
from bayes_tail.risks.peers.prior import nearest_window, typicality
from bayes_tail.risks.peers.results import PeerFit, SizeEffect
from bayes_tail.risks.peers.traits import Traits, is_of_excesses

WINDOWS = (10, 20, 40)  # the lengths of history for which change is learnt
_FEWEST_EFFECTIVE = 100  # draws of the hyperparameters; with fewer, leaving a series out takes a fresh fit
_FEW_SERIES = 5
_OUTLYING_BELOW = 0.01  # the share of series that lie farther out; such a one has about a fifth of the usual weight


@dataclass(frozen=True)
class PeerTable:
    """A panel and how to read it, not yet fitted. It serves any model."""

    table: PanelTable = field(compare=False)
    threshold: float | Mapping[str, float] | None = field(default=None, hash=False)
    same_unit: bool | None = None
    seed: int = DEFAULT_SEED
    digest: str = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "digest", self.table.digest)


@dataclass(frozen=True, eq=False, repr=False)
class FittedPanel:
    """Each part is fitted when it is first asked for."""

    model: str
    values: Values
    source: PeerTable
    family: Family
    panel: PeerPanel
    _changes: dict[int, Change] = field(default_factory=dict, init=False)
    _refits: dict[int, FittedPanel] = field(default_factory=dict, init=False)

    @functools.cached_property
    def series(self) -> list[str]:
        """The names of those that were used."""
        return self.panel.names

    @functools.cached_property
    def traits(self) -> Traits:
        same_unit = self.source.same_unit
        if is_of_excesses(self.family):
            has_unit = all(each.threshold is not None and each.threshold > 0 for each in self.panel.series)
            same_unit = has_unit and same_unit is not False
        elif same_unit is None:
            is_whole = self.family.anchor != "extreme"  # maxima are amounts, whose levels agree only by chance
            same_unit = Terms(self.values).compounding or (is_whole and self.panel.has_one_level)
        traits = Traits(self.family, same_unit, self.panel.magnitude)
        if not traits.names:
            raise InputError(f"the {self.model} model has only a scale, which these series do not share. Use another.")
        return traits

    @functools.cached_property
    def hierarchy(self) -> Hierarchy:
        losses, years = zip(*((each.losses, each.years) for each in self.panel.series), strict=True)
        return fit_hierarchy(self.traits, losses, years, self.panel.log_sizes, generator(self.source.seed, "peers"))

    def _change(self, window: int) -> Change:
        window = min(window, max(len(each.losses) for each in self.panel.series))
        if window not in self._changes:
            rng = generator(self.source.seed, "drift", window)
            self._changes[window] = learn_change(self.panel, self.traits, self.hierarchy.fitted, window, rng)
        return self._changes[window]

    @functools.cached_property
    def fit(self) -> PeerFit:
        return self._fit(None, WINDOWS)

    def _fit(self, without: int | None, windows: Iterable[int]) -> PeerFit:
        if without is not None and self.hierarchy.effective_draws(without) < _FEWEST_EFFECTIVE:
            if without not in self._refits:
                self._refits[without] = replace(self, panel=self.panel.without(without))
            return self._refits[without]._fit(None, windows).model_copy(update={"left_out": self.series[without]})
        used = self.panel.series if without is None else self.panel.without(without).series
        mean, covariance, between = self.hierarchy.moments(without)
        count, size = len(self.traits.names), None
        mean_log_size, log_sizes = self.panel.mean_log_size, self.panel.log_sizes
        if mean_log_size is not None and log_sizes is not None:
            size = SizeEffect(
                mean_log_size=mean_log_size,
                log_size_sd=float(log_sizes.std()),
                slopes=mean[count:].tolist(),
                covariance=covariance.tolist(),
            )
        changes = dict.fromkeys(map(self._change, windows))
        return PeerFit(
            model=self.model,
            values=self.values,
            same_unit=self.traits.same_unit,
            magnitude=self.traits.magnitude if self.traits.same_unit else None,
            series=len(used),
            observations=sum(len(each.losses) for each in used),
            first_year=int(min(each.years[0] for each in used)),
            last_year=int(max(each.years[-1] for each in used)),
            left_out=None if without is None else self.series[without],
            traits=list(self.traits.names),
            centre=mean[:count].tolist(),
            between=between.tolist(),
            unknown=covariance[:count, :count].tolist(),
            shared=self.hierarchy.shared.tolist(),
            size=size,
            drift=[change.drift(without) for change in changes],
        )

    def fit_for(self, name: str, losses: Array, count: int) -> tuple[PeerFit, float | None]:
        """For a risk with `count` values in its likelihood, and with its own series left out; and that one's size."""
        own = self._number_of(name, losses)
        if own is not None and len(self.series) <= FEWEST_SERIES:
            raise InputError(
                f"without '{self.series[own]}', which is this risk's own series, the panel holds only one series. "
                f"Give at least {FEWEST_SERIES} others."
            )
        log_size = None if own is None else self.panel.series[own].log_size
        return self._fit(own, [nearest_window(WINDOWS, count)]), None if log_size is None else math.exp(log_size)

    @functools.cached_property
    def _as_given(self) -> list[Array]:
        """The losses of each series that was used, before any were set aside or made into excesses."""
        given = series_in(self.source.table, Terms(self.values), repeats_allowed=True)
        by_name = {each.name: each.losses for each in given}
        return [by_name[name] for name in self.series]

    def _number_of(self, name: str, losses: Array) -> int | None:
        """The series that has this name, or else one that is a copy of these losses."""
        if name in self.series:
            return self.series.index(name)
        if len(losses) < FEWEST_VALUES:
            return None
        return own_series_among(self._as_given, losses, are_claims=is_of_excesses(self.family))

    @functools.cached_property
    def _typicality(self) -> Array:
        return typicality(self.hierarchy.distances, len(self.traits.names))

    @functools.cached_property
    def notices(self) -> list[Notice]:
        """What was set aside or given little weight."""
        found = list(self.panel.notices)
        if odd := [self.series[k] for k in np.argsort(self._typicality) if self._typicality[k] < _OUTLYING_BELOW]:
            message = f"Peers that are far from the others were given little weight, {len(odd):,} in all: {named(odd)}."
            found.append(Notice("peers-outliers", message))
        if len(self.series) < _FEW_SERIES:
            message = (
                f"Only {len(self.series)} series show how far peers differ, so that rests largely on the model's own "
                "assumptions."
            )
            found.append(Notice("peers-few", message))
        if self.hierarchy.effective_draws() < _FEWEST_EFFECTIVE:
            message = "The fit of the peers did not settle. Check that they are of one kind, or sample peers.to_pymc()."
            found.append(Notice("peers-not-settled", message))
        return found


def suits(family: Family | None) -> bool:
    """Whether the model is one of independent values from a family."""
    return family is not None and not isinstance(family, LongRunNormal)


def refuse_unsuited(model: str, family: Family | None, values: Values) -> None:
    if family is None or not suits(family):
        raise InputError(
            f"peers and drift are for independent values from one family, and the {model} model is not of that kind. "
            "Use a model such as student-t, lognormal, gev or gpd."
        )
    if values != "losses" and family.anchor == "origin" and not is_of_excesses(family):
        raise InputError(
            f"with peers or drift, the {model} model takes only losses. For {values}, use student-t or gev."
        )


@functools.lru_cache(maxsize=16)
def fitted_panel(source: PeerTable, model: str, family: Family, values: Values) -> FittedPanel:
    """The last few are kept, since risks, their variants and the members of their sets ask for the same again."""
    return FittedPanel(
        model, values, source, family, PeerPanel.of(source.table, family, Terms(values), source.threshold)
    )
