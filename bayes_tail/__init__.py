"""From scarce loss data and expert judgement to a 1-in-200 capital figure that says what it claims.

`__all__` is the public interface. Names load on first use, so that the command starts quickly.
"""

from __future__ import annotations

import importlib
from typing import Any

from bayes_tail.version import __version__

_HOMES = {
    "auditing": ("Movement", "compare", "reproduce"),
    "study.reproduction": ("Reproduction",),
    "calibrating": ("CalibrationResults", "calibrate"),
    "capital.backtest": ("Backtest", "backtest"),
    "capital.backtest_comparators": ("comparators",),
    "diagnosing": ("Diagnosis", "diagnose"),
    "elicitation.dependence": ("DependenceExpert",),
    "portfolio.behaviour": ("lapse_study",),
    "portfolio.contagion": ("contagion",),
    "portfolio.covers": ("Cover",),
    "portfolio.joining": ("CopulaPosterior", "copula", "fit_copula"),
    "portfolio.structured": ("structured_market",),
    "portfolio.total": ("Total", "total"),
    "risks.forecast": ("forecast", "state_history"),
    "capital.expert_influence": ("expert_influence",),
    "elicitation.cooke": ("Scores", "score_experts"),
    "elicitation.pooling": ("Pooling",),
    "elicitation.quantiles": ("ParameterAnswer",),
    "data.datasets": ("dataset", "dataset_names"),
    "distributions.priors": ("Prior",),
    "elicitation.expert": ("Expert",),
    "errors": ("InputError",),
    "frequentist.estimate": ("Estimate", "maximum_likelihood"),
    "inference.checks": ("posterior_check", "prior_check"),
    "inference.posterior": ("Posterior", "sample"),
    "jobs": ("fit", "run", "save", "write_report"),
    "risks.base": ("Risk",),
    "risks.registry": ("models", "risk"),
    "study.results": ("Results",),
    "study.storage": ("load",),
    "study.templates": ("init", "templates"),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__all__ = ["__version__", *sorted(_HOME_OF)]


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'bayes_tail' has no attribute '{name}'")
    return getattr(importlib.import_module(f"bayes_tail.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
