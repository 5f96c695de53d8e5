"""Everything that differs between PyMC 5 with ArviZ 0, and PyMC 6 with ArviZ 1."""

from __future__ import annotations

import functools
import logging
import platform
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

from bayes_tail.version import __version__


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


def group(trace: Any, name: str) -> dict[str, Any]:
    """The arrays of one group of an `InferenceData` or a `DataTree`."""
    return {str(key): variable.values for key, variable in trace[name].data_vars.items()}


def arviz_input(**groups: dict[str, Any]) -> Any:
    """Arrays of shape (chains, draws, ...) as the container that the installed ArviZ takes."""
    import arviz as az

    return az.from_dict(**groups) if versions()["arviz"].startswith("0.") else az.from_dict(groups)


def loo_figures(result: Any) -> dict[str, float]:
    elpd = result.elpd_loo if versions()["arviz"].startswith("0.") else result.elpd
    return {"elpd": float(elpd), "elpd_se": float(result.se), "worst_pareto_k": float(result.pareto_k.max())}
