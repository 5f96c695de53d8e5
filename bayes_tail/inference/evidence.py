"""How well a model predicted the data: its marginal likelihood, or its leave-one-out density."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayes_tail.core.errors import InputError
from bayes_tail.core.seeds import generator
from bayes_tail.inference.pools import adapted_proposal
from bayes_tail.inference.posterior import Posterior
from bayes_tail.numerics.backend import Array
from bayes_tail.numerics.libraries import arviz_input, loo_figures, without_chatter
from bayes_tail.numerics.target import Target

_DRAWS = 8000
_MOST_POINTWISE_VALUES = 20_000_000


def log_evidence(target: Target, seed: int) -> tuple[float, float]:
    """The log marginal likelihood by importance sampling, and its Monte Carlo standard error.

    An improper prior contributes its stated density, so only ratios between models that share it have a meaning.
    """
    if not target.coordinates:
        return float(target.posterior_objective()(np.empty((0, 1, 1)), np.arange(1))[0, 0]), 0.0
    rng = generator(seed, "evidence")
    weighted = adapted_proposal(target, rng, 100 * len(target.coordinates) + 400, 8).weigh(target, rng, _DRAWS)
    return float(weighted.log_evidence[0]), float(weighted.log_evidence_error[0])


def stacking(posteriors: Sequence[Posterior]) -> tuple[Array, list[dict[str, Any]]]:
    """ArviZ's stacking weights from PSIS-LOO, and each model's expected log predictive density."""
    with without_chatter():
        import arviz as az

        results = {str(number): az.loo(_with_log_likelihood(x), pointwise=True) for number, x in enumerate(posteriors)}
        weights = az.compare(results, method="stacking", **_unrounded(az))["weight"]
    shares = np.maximum([weights[name] for name in results], 0)
    return shares / shares.sum(), [loo_figures(result) for result in results.values()]


def _unrounded(az: Any) -> dict[str, Any]:
    import inspect

    return {"round_to": "none"} if "round_to" in inspect.signature(az.compare).parameters else {}


def _with_log_likelihood(posterior: Posterior) -> Any:
    target, chains = posterior.risk.target, posterior.sample.chains
    layout = next(iter(chains.values())).shape
    step = max(1, layout[0] * layout[1] * target.count // _MOST_POINTWISE_VALUES + 1, layout[1] // 1000)
    kept = {name: values[:, ::step] for name, values in chains.items()}
    pointwise = target.pointwise_log_likelihood({name: values.ravel() for name, values in kept.items()})
    if pointwise is None:
        raise InputError(
            f"the {posterior.risk.model} model has no likelihood for each observation here, so it cannot be stacked. "
            'Remove it from the set, or set weighting = "prior".'
        )
    uncertain = {name: kept[name] for name in posterior.sample.uncertain or kept}
    return arviz_input(
        posterior=uncertain, log_likelihood={"losses": pointwise.reshape(layout[0], -1, pointwise.shape[-1])}
    )
