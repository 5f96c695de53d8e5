"""Draws that a user made with PyMC, read back and checked."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.seeds import DEFAULT_SEED
from bayes_tail.inference.convergence import NOT_CONVERGED
from bayes_tail.inference.pools import ExpertWeights, parts_of
from bayes_tail.inference.sample import LOSSES, Sample
from bayes_tail.numerics.backend import Array, Parameters
from bayes_tail.numerics.libraries import Trace, group, variable_name
from bayes_tail.numerics.target import Target
from bayes_tail.risks.protocols import LossModel, ReadsTraces

if TYPE_CHECKING:
    from pymc import Model

_MISSED = Notice(
    NOT_CONVERGED,
    "The chains did not move freely between the separate peaks that the experts' answers give the posterior, so the "
    "figures cannot be relied on. Use bayes_tail.sample, which finds every peak, or sample with each expert alone.",
)
_UNLESS_EXTENDED = "If you extended the model, give it to from_trace as `model`, so that the check can allow for that."


def sample_in(target: LossModel, trace: Trace, model: Model | None = None) -> Sample:
    """`model` is the one that was sampled, if it is at hand."""
    try:
        drawn = group(trace, "posterior")
    except (KeyError, TypeError, IndexError, AttributeError):
        raise InputError("the trace has no posterior group. Give what pm.sample returned.") from None
    statistics = group(trace, "sample_stats") if "sample_stats" in trace else {}
    fixed = frozenset(target.fixed)
    if isinstance(target, ReadsTraces):
        found = target.draws_in(drawn, statistics)
        return Sample(found.chains, fixed, found.engine, DEFAULT_SEED, found.statistics, found.remarks)
    if not isinstance(target, Target):
        raise InputError("this risk has no PyMC model, so it has no trace. Use bayes_tail.sample.")
    diverging = {name: np.array(values) for name, values in statistics.items() if name == "diverging"}
    sample = Sample(_chains(target, target.parameters_in(drawn)), fixed, "external", DEFAULT_SEED, diverging)
    return replace(sample, remarks=_missed_peaks(target, sample, trace, model))


def _chains(target: Target, drawn: Parameters) -> Parameters:
    names, fixed = list(target.parameters_at(target.starts()[:, 0])), target.fixed
    drawn = {name: drawn[variable_name(name)] for name in names if variable_name(name) in drawn} | dict(drawn)
    if missing := [name for name in names if name not in drawn and name not in fixed]:
        raise InputError(f"the trace has no {', '.join(missing)}. Sample the model from this risk's to_pymc().")
    if varying := [name for name in fixed if name in drawn and np.any(drawn[name] != fixed[name])]:
        raise InputError(f"this risk fixes {', '.join(varying)}, and the trace does not. Give the trace's own risk.")
    if vectors := [name for name in names if name in drawn and drawn[name].ndim != 2]:
        raise InputError(f"the trace must have one value of {', '.join(vectors)} for each chain and draw.")
    layout = next(iter(drawn.values())).shape[:2]
    return {name: np.full(layout, fixed[name] if name in fixed else drawn[name], dtype=float) for name in names}


def _missed_peaks(target: Target, sample: Sample, trace: Trace, model: Model | None) -> tuple[Notice, ...]:
    """Under a linear pool, the draws must give each expert the weight that their marginal likelihood does.

    Further data move those weights. If their likelihood is not at hand, the draws must still visit every expert who
    had weight before.
    """
    parts = parts_of(target)
    if not parts:
        return ()
    import pymc as pm

    with pm.Model(model=None):  # which keeps it out of any model that the user has open
        own = set(target.to_pymc().named_vars)
    if model is None:
        weights = ExpertWeights.of(parts, sample)
        extended = "observed_data" in trace and not set(group(trace, "observed_data")) <= {*own, LOSSES}
        trusted = weights.all_visited if extended else weights.agree
        return () if trusted else (Notice(NOT_CONVERGED, f"{_MISSED.message} {_UNLESS_EXTENDED}"),)
    if (extension := _extension(model, own, list(sample.uncertain))) is None:
        trusted = ExpertWeights.of(parts, sample).all_visited
    else:
        trusted = ExpertWeights.of([replace(part, extension=extension) for part in parts], sample).agree
    return () if trusted else (_MISSED,)


def _extension(model: Model, own: set[str], names: list[str]) -> Callable[[Parameters], Array] | None:
    """The log density that the user added to the model; None if it depends on more than the named parameters."""
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt
    from pytensor.graph.replace import graph_replace
    from pytensor.graph.traversal import ancestors

    added = [pm.logp(rv, model.rvs_to_values[rv]) for rv in model.observed_RVs if rv.name not in own]
    added += [potential for potential in model.potentials if potential.name not in own]
    if not added:
        return lambda parameters: np.zeros(())
    if not all(name in model.named_vars for name in names):
        return None
    inputs = {model[name]: pt.dscalar(name) for name in names}
    total = graph_replace(pt.add(*(term.sum() for term in added), 0.0), inputs, strict=False)
    if set(model.basic_RVs).intersection(ancestors([total])):
        return None
    function = pytensor.function(list(inputs.values()), total, on_unused_input="ignore")

    def log_density(*values: float) -> float:
        try:
            return float(function(*values))
        except ValueError:  # PyMC's refusal of a parameter that is out of range
            return -np.inf

    return lambda parameters: np.vectorize(log_density, otypes=[float])(*(parameters[name] for name in names))
