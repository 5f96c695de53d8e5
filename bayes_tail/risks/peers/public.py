"""A fitted panel as users hold it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from bayes_tail.core.display import Showable, Shown
from bayes_tail.core.errors import Notice
from bayes_tail.data.terms import Terms
from bayes_tail.data.values import Values
from bayes_tail.risks.peers.fitted import FittedPanel
from bayes_tail.risks.peers.prior import new_series
from bayes_tail.risks.peers.results import PeerFit

if TYPE_CHECKING:
    from pandas import DataFrame
    from pymc import Model


@dataclass(frozen=True, eq=False, repr=False)
class Peers(Shown):
    """Many series of one kind, fitted together. Make one with `bayes_tail.fit_peers`, and give it to a risk."""

    _fitted: FittedPanel

    @property
    def model(self) -> str:
        return self._fitted.model

    @property
    def values(self) -> Values:
        return self._fitted.values

    @property
    def series(self) -> list[str]:
        """The names of those that were used."""
        return list(self._fitted.series)

    @property
    def fit(self) -> PeerFit:
        """All that a risk takes from its peers, as a record with `to_dict`."""
        return self._fitted.fit

    @property
    def notices(self) -> list[Notice]:
        """What was set aside or given little weight."""
        return list(self._fitted.notices)

    def summary(self) -> DataFrame:
        """A DataFrame with the 5%, 50% and 95% points of each trait of one more series."""
        import pandas as pd

        traits, predictive = self._fitted.traits, new_series(self.fit, None)
        rows = {
            traits.describe(name): traits.points(name, predictive.marginal([number]), Terms(self.values))
            for number, name in enumerate(traits.names)
        }
        return pd.DataFrame.from_dict(rows, orient="index", columns=["5%", "50%", "95%"])

    def to_pymc(self) -> Model:
        """The hierarchical model as an ordinary `pm.Model`, whose posterior is the one that was fitted.

        The drift is not in it: that is learnt afterwards, from the forecasts that this model makes.
        """
        from bayes_tail.risks.peers.variables import panel_model

        return panel_model(self._fitted.panel, self._fitted.traits, self._fitted.hierarchy.shared)

    def _shown(self) -> list[Showable]:
        import pandas as pd

        fit = self.fit
        heading = (
            f"Peers: {fit.series:,} series under the {self._fitted.family.label} model, with {fit.observations:,} "
            f"values from {fit.first_year} to {fit.last_year}."
        )
        drift = pd.DataFrame([each.model_dump(exclude={"reversion"}) for each in fit.drift]).set_index("window")
        return [heading, self.summary(), "Next year's move from a window of each length:", drift, *self.notices]


def panel_of(peers: Peers) -> FittedPanel:
    return peers._fitted
