"""Draws from a target, with the checks of how they were made."""

from __future__ import annotations

import functools
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from bayes_tail.core.errors import Notice
from bayes_tail.core.seeds import generator
from bayes_tail.inference.convergence import NOT_CONVERGED, Diagnostics
from bayes_tail.inference.results import ParameterSummary
from bayes_tail.numerics.backend import Array, Parameters
from bayes_tail.numerics.empirical import BAND
from bayes_tail.numerics.libraries import TRUE_NAME, variable_name, versions
from bayes_tail.risks.loss_target import LossTarget
from bayes_tail.risks.protocols import LossModel

if TYPE_CHECKING:
    from xarray import Dataset, DataTree

CHAINS = 4
LOSSES = "losses"  # the name of the observations in the groups that ArviZ reads


@dataclass(frozen=True, eq=False)
class Sample:
    chains: Mapping[str, Array]  # every parameter, fixed ones included, with the shape (chains, draws)
    fixed: frozenset[str]
    engine: str
    seed: int
    statistics: Mapping[str, Array] = field(default_factory=dict)  # the sampler's own, such as "diverging"
    remarks: tuple[Notice, ...] = ()

    def __post_init__(self) -> None:
        for values in self.chains.values():
            values.flags.writeable = False

    @property
    def layout(self) -> tuple[int, ...]:
        """The number of chains, and of draws in each."""
        return next(iter(self.chains.values())).shape

    @property
    def size(self) -> int:
        return math.prod(self.layout)

    @property
    def uncertain(self) -> dict[str, Array]:
        return {name: values for name, values in self.chains.items() if name not in self.fixed}

    @functools.cached_property
    def draws(self) -> Parameters:
        """Every parameter with its chains end to end."""
        return {name: values.ravel() for name, values in self.chains.items()}

    def thinned(self, most: int) -> Parameters:
        kept = np.linspace(0, self.size - 1, min(most, self.size)).astype(int)
        return {name: values[kept] for name, values in self.draws.items()}

    def by_chain(self, per_draw: Array) -> Array:
        return np.broadcast_to(per_draw, (self.size,)).reshape(self.layout)

    @functools.cached_property
    def diagnostics(self) -> Diagnostics:
        divergences = int(np.sum(self.statistics.get("diverging", 0)))
        missed_peak = any(remark.code == NOT_CONVERGED for remark in self.remarks)
        return Diagnostics.of(self.uncertain, self.engine, divergences, missed_peak)

    @property
    def notices(self) -> list[Notice]:
        return [*self.diagnostics.notices, *self.remarks]

    def summary(self) -> dict[str, dict[str, float]]:
        """The mean, standard deviation, median and central 95% of each uncertain parameter."""
        summary = {}
        for name, values in self.uncertain.items():
            lower, median, upper = map(float, np.quantile(values, BAND))
            spread = {"mean": float(values.mean()), "sd": float(values.std(ddof=1))}
            summary[name] = spread | {"lower": lower, "median": median, "upper": upper}
        return summary

    def summary_records(self) -> dict[str, ParameterSummary]:
        return {name: ParameterSummary(**figures) for name, figures in self.summary().items()}

    def to_datatree(self, observed: Mapping[str, Array] | None = None, **notes: str) -> DataTree:
        """An `xarray.DataTree` that ArviZ reads. `notes` become attributes."""
        import xarray as xr

        groups = {"posterior": by_draw(self.uncertain or self.chains)}
        if self.statistics:
            groups["sample_stats"] = by_draw(self.statistics)
        if observed:
            groups["observed_data"] = xr.Dataset({key: (f"{key}_index", np.array(x)) for key, x in observed.items()})
        libraries = {f"{name}_version": number for name, number in versions().items()}
        attributes = {"format": 1, "engine": self.engine, "seed": self.seed, **libraries, **notes}
        if self.remarks:
            attributes["remarks"] = json.dumps([remark.to_dict() for remark in self.remarks])
        groups["posterior"].attrs.update(attributes)
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups})


def remarks_in(tree: DataTree) -> tuple[Notice, ...]:
    """Those of the sample that `Sample.to_datatree` wrote. One of them may say that the chains missed a peak."""
    return tuple(Notice(**remark) for remark in json.loads(tree.attrs.get("remarks", "[]")))


def by_draw(arrays: Mapping[str, Array], *further_dimensions: str) -> Dataset:
    """Arrays of the shape (chains, draws, ...) as one of ArviZ's groups."""
    import xarray as xr

    chains, draws = next(iter(arrays.values())).shape[:2]
    dimensions = ("chain", "draw", *further_dimensions)
    variables: dict[str, tuple[tuple[str, ...], Array, dict[str, str]]] = {}
    for name, values in arrays.items():
        stored = variable_name(name)
        while stored in (*dimensions, *variables) or (stored != name and stored in arrays):
            stored += "_"
        variables[stored] = (dimensions, np.array(values), {} if stored == name else {TRUE_NAME: name})
    return xr.Dataset(variables, coords={"chain": np.arange(chains), "draw": np.arange(draws)})


def draws_from_prior(
    target: LossModel, sample: Sample, size: int, seed: int
) -> tuple[Parameters | None, tuple[str, ...]]:
    """None if no prior is proper; and the parameters that had to be held, at their medians in `sample`."""
    if not isinstance(target, LossTarget):
        return None, ()
    medians = {name: float(np.median(values)) for name, values in sample.draws.items()}
    drawn = target.prior_draws(generator(seed, "prior"), size, medians) or {}
    varying = [name for name, values in drawn.items() if np.any(values != values[0])]
    held = tuple(name for name in target.coordinates if name in drawn and name not in varying)
    return (drawn if varying else None), held
