"""What differs between PyMC 5 with ArviZ 0 and PyMC 6 with ArviZ 1, and what we work around in both."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import itertools
import logging
import platform
import re
import uuid
import warnings
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from bayes_tail.core.version import __version__
from bayes_tail.numerics.backend import Array

if TYPE_CHECKING:
    from arviz import ELPDData, InferenceData
    from numba.core.ccallback import CFunc
    from nutpie import ChainProgress
    from nutpie.sample import CompiledModel
    from pymc import Model
    from xarray import DataTree

Trace: TypeAlias = "DataTree | InferenceData"  # what PyMC 6 returns, and what PyMC 5 does

TRUE_NAME = "parameter"  # the attribute of a variable whose own name NetCDF cannot hold


@functools.cache
def versions() -> dict[str, str]:
    found = {"bayes_tail": __version__, "python": platform.python_version()}
    for name in ("numpy", "scipy", "numba", "pymc", "pytensor", "nutpie", "arviz"):
        found[name] = metadata.version(name)
    return found


@functools.cache
def machine() -> str:
    """The system and processor, which decide the last digits of floating-point results."""
    details = Path("/proc/cpuinfo")
    lines = details.read_text(errors="replace").splitlines() if details.exists() else []
    model = next((line.partition(":")[2].strip() for line in lines if line.startswith("model name")), None)
    return f"{platform.system()} {platform.machine()} {model or platform.processor()}".strip()


@contextmanager
def without_chatter() -> Iterator[None]:
    """Silence advice that is meant for PyMC's own users; our checks become notices instead."""
    loggers = [logging.getLogger(name) for name in ("pymc", "pytensor", "arviz")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        for category in (FutureWarning, DeprecationWarning, UserWarning):
            warnings.simplefilter("ignore", category)
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)


def keep_compiled_names_apart() -> None:
    """Numba numbers its functions from 1 in every process, so two from its cache can share a symbol, and the wrong
    one is called (Numba's issue 10486). PyTensor 3 guards against that; PyTensor 2 does not."""
    from numba.core.bytecode import FunctionIdentity

    if isinstance(getattr(FunctionIdentity, "_unique_ids", None), itertools.count):
        FunctionIdentity._unique_ids = itertools.count(uuid.uuid4().int)


_OUR_DISTRIBUTIONS: weakref.WeakSet[type] = weakref.WeakSet()  # PyMC makes a class for each `CustomDist`


def find_shapes_without_drawing(model: Model) -> None:
    """To draw a graph of a model, PyMC finds each variable's shape by drawing from it, which an improper prior
    cannot do. Have PyTensor work out the shape of whatever depends on this model's own custom priors instead."""
    from pymc.distributions.custom import CustomDistRV

    _OUR_DISTRIBUTIONS.update(type(rv.owner.op) for rv in model.free_RVs if isinstance(rv.owner.op, CustomDistRV))
    _register_shape_rewrite()


@functools.cache
def _register_shape_rewrite() -> None:
    """PyMC's graphs use a fixed mode, so the rewrite has to be in PyTensor's common table. It leaves every function
    alone but one whose only output is the shape of a variable that depends on `_OUR_DISTRIBUTIONS`."""
    from pytensor.compile import optdb
    from pytensor.graph import Apply, FunctionGraph, Variable, clone_replace, node_rewriter, rewrite_graph
    from pytensor.graph.rewriting.basic import in2out
    from pytensor.tensor.shape import Shape

    @node_rewriter([Shape])
    def worked_out(graph: FunctionGraph, node: Apply) -> list[Variable] | None:
        if graph.outputs != node.outputs or node.inputs[0].owner is None:
            return None
        if not any(type(each.op) in _OUR_DISTRIBUTIONS for each in graph.apply_nodes):
            return None
        return [rewrite_graph(clone_replace(node.outputs[0]), include=("ShapeOpt", "canonicalize"))]

    optdb.register("shapes_without_drawing", in2out(worked_out, ignore_newtrees=True), "minimum_compile", position=0)


def nutpie_model(
    density: CFunc, store: CFunc, pointers: Array, dimension: int, start: Callable[[int], Array]
) -> CompiledModel:
    """What `nutpie.compile_pymc_model` would return, around C functions that are compiled already."""
    from nutpie.compile_pymc import CompiledPyMCModel

    unused = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel))
    needed = {
        "compiled_logp_func": density,
        "compiled_expand_func": store,
        "initial_point_func": start,
        "user_data": pointers,
        "n_expanded": dimension,
        "shape_info": (["free"], [slice(0, dimension)], [(dimension,)]),
        "_n_dim": dimension,
        "_shapes": {"free": (dimension,)},
        "_coords": {},
    }
    return CompiledPyMCModel(**unused | needed)


def nutpie_progress(advance: Callable[[float], None]) -> dict[str, object]:
    """The arguments that make `nutpie.sample` report its draws to `advance`, if it is new enough to."""
    import nutpie

    shown = 0

    def show(chains: list[ChainProgress]) -> None:
        nonlocal shown
        earlier, shown = shown, sum(chain.finished_draws for chain in chains)
        advance(shown - earlier)

    if "progress_callback" in inspect.signature(nutpie.sample).parameters:
        return {"progress_bar": False, "progress_callback": show}
    return {"progress_bar": False}


def variable_name(name: str) -> str:
    """As PyMC and NetCDF can hold it: to them a slash parts groups, and a final colon models."""
    return re.sub(r"/|:$", "_", name)


def group(trace: Trace, name: str) -> dict[str, Array]:
    """The arrays of one group of an `InferenceData` or a `DataTree`."""
    variables = trace[name].data_vars
    return {str(variable.attrs.get(TRUE_NAME, key)): variable.values for key, variable in variables.items()}


def _is_arviz_0() -> bool:
    return versions()["arviz"].startswith("0.")


def for_arviz(tree: DataTree) -> Trace:
    """The container that the installed ArviZ takes."""
    import arviz as az

    return az.from_datatree(tree) if _is_arviz_0() else tree


def stacking_weights(results: Mapping[str, ELPDData]) -> list[float]:
    """From each model's leave-one-out result, in the same order, and not rounded as ArviZ 1 would."""
    import arviz as az

    unrounded = {"round_to": "none"} if "round_to" in inspect.signature(az.compare).parameters else {}
    weights = az.compare(results, method="stacking", **unrounded)["weight"]
    return [float(weights[name]) for name in results]


def loo_figures(result: ELPDData) -> dict[str, float]:
    elpd = result.elpd_loo if _is_arviz_0() else result.elpd
    return {"elpd": float(elpd), "elpd_se": float(result.se), "worst_pareto_k": float(result.pareto_k.max())}
