"""The hierarchical model of a panel in PyMC. This imports PyMC, so import it only where a model is being built."""

from __future__ import annotations

import math

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayes_tail.distributions.family import FamilyDistribution
from bayes_tail.numerics.backend import Array, pytensor_namespace
from bayes_tail.risks.peers import hierarchy
from bayes_tail.risks.peers.batch import Batch
from bayes_tail.risks.peers.panel import PeerPanel
from bayes_tail.risks.peers.traits import TAIL_DF, TraitDistribution, Traits


def panel_model(panel: PeerPanel, traits: Traits, shared: Array) -> pm.Model:
    """`hierarchy` states the model. `shared` is the covariance of the error that comes of the shared years."""
    family, names, count = traits.family, list(traits.names), len(traits.names)
    histories = [each.losses for each in panel.series]
    of_row = np.repeat(np.arange(len(histories)), [len(each) for each in histories])
    start_traits, start_scales = _starts(traits, histories)
    coordinates = {"series": panel.names, "trait": names, "observation": np.arange(len(of_row))}
    with pm.Model(coords=coordinates) as model:
        xp = pytensor_namespace()
        centre = pm.Normal("centre", traits.usual, hierarchy.centre_sds(traits), dims="trait")
        spread = pm.LogNormal("spread", math.log(hierarchy.SPREAD_MEDIAN), hierarchy.SPREAD_LOG_SD, dims="trait")
        root = pt.eye(count)
        if count > 1:
            rows, columns = np.tril_indices(count, -1)
            model.add_coord("pair", [f"{names[j]} with {names[k]}" for j, k in zip(rows, columns, strict=True)])
            root = pt.set_subtensor(root[rows, columns], pm.Normal("coupling", 0, hierarchy.COUPLING_SD, dims="pair"))
        means = centre
        if panel.log_sizes is not None:
            effect = pm.Normal("size_effect", 0, hierarchy.SIZE_EFFECT_SD, dims="trait")
            means = centre + pm.Data("log_size", panel.log_sizes, dims="series")[:, None] * effect
        each = pm.MvStudentT("traits", nu=TAIL_DF, mu=means, chol=spread[:, None] * root, dims=("series", "trait"))
        model.set_initval(each, start_traits)

        # The panel's years were luckier or worse than the long run, and alike for all of its series.
        sizes, axes = np.linalg.eigh(shared)
        luck = pm.Normal("shared_years", 0, 1, dims="trait")
        pm.Deterministic("long_run_centre", centre + (axes * np.sqrt(np.abs(sizes)) * luck).sum(axis=1), dims="trait")

        parameters = {}
        if not traits.same_unit:
            log_scale = pm.Flat("log_scale", dims="series", initval=np.log(start_scales))
            parameters["scale"] = pm.Deterministic("scale", pt.exp(log_scale), dims="series")
        for number, name in enumerate(names):
            value = traits.parameter(xp, name, each[:, number], parameters)
            parameters[name] = pm.Deterministic(name, value, dims="series")

        def logp(value: TensorVariable, loc: TensorVariable, scale: TensorVariable, *shapes: TensorVariable) -> Array:
            return family.logpdf(xp, (value - loc) / scale, *shapes) - xp.log(scale)

        def random(loc: Array, scale: Array, *shapes: Array, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
            return FamilyDistribution(family, loc, scale, shapes).draw(rng, size or np.shape(scale))

        series = pm.Data("series_of_row", of_row, dims="observation")
        loc = parameters["loc"][series] if "loc" in parameters else np.zeros(len(of_row))
        others = [parameters[name][series] for name in ("scale", *traits.ranges)]
        losses = pm.Data("losses", np.concatenate(histories), dims="observation")
        pm.CustomDist("loss", loc, *others, logp=logp, random=random, observed=losses, dims="observation")
    return model


def _starts(traits: Traits, histories: list[Array]) -> tuple[Array, Array]:
    """Each series' traits and scale at its own mode, where all its values are within the support."""
    batch = Batch.of(traits, TraitDistribution(traits.usual, np.eye(len(traits.names))), histories)
    parameters = batch.parameters_at(batch.maximise(batch.posterior_objective(), tolerance=1e-2).point)
    return traits.stacked(parameters).T, parameters["scale"]
