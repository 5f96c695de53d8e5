"""How well a model predicted the data: its marginal likelihood, or its leave-one-out density."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayes_tail.core.errors import InputError
from bayes_tail.core.seeds import generator
from bayes_tail.inference.pools import settled_proposal
from bayes_tail.inference.posterior import Posterior
from bayes_tail.inference.sample import LOSSES, by_draw
from bayes_tail.numerics.backend import Array
from bayes_tail.numerics.libraries import Trace, for_arviz, loo_figures, stacking_weights, without_chatter
from bayes_tail.numerics.target import Target
from bayes_tail.risks.loss_target import LossTarget
from bayes_tail.risks.protocols import LossModel, PointwiseLikelihood

_DRAWS = 8000
_MOST_POINTWISE_VALUES = 20_000_000  # 160 MB
_ENOUGH_PER_CHAIN = 1000


def log_evidence(target: Target | LossModel, seed: int) -> tuple[float, float]:
    """The log marginal likelihood by importance sampling, and its Monte Carlo standard error.

    An improper prior contributes its stated density, so only ratios between models that share it have a meaning.
    """
    if not isinstance(target, Target):
        raise InputError(
            'this model gives only its predictions, so it has no marginal likelihood. Set weighting = "stacking" or '
            '"prior".'
        )
    if not target.coordinates:
        return float(target.posterior_objective()(np.empty((0, 1, 1)), np.arange(1))[0, 0]), 0.0
    rng = generator(seed, "evidence")
    weighted = settled_proposal(target, rng).weigh(target, rng, _DRAWS)
    return float(weighted.log_evidence[0]), float(weighted.log_evidence_error[0])


def stacking(posteriors: Sequence[Posterior]) -> tuple[Array, list[dict[str, float]]]:
    """ArviZ's stacking weights from PSIS-LOO, and each model's expected log predictive density."""
    with without_chatter():
        import arviz as az

        results = {str(number): az.loo(_with_log_likelihood(x), pointwise=True) for number, x in enumerate(posteriors)}
        shares = np.maximum(stacking_weights(results), 0)
    return shares / shares.sum(), [loo_figures(result) for result in results.values()]


def _with_log_likelihood(posterior: Posterior) -> Trace:
    """The draws are thinned to what memory allows and the weights need."""
    from xarray import DataTree

    target, sample, pointwise = posterior.risk.target, posterior.sample, None
    chains, draws = sample.layout
    if isinstance(target, PointwiseLikelihood):
        count = target.count if isinstance(target, LossTarget) else len(target.evidence_about[1])
        step = max(sample.size * count // _MOST_POINTWISE_VALUES + 1, draws // _ENOUGH_PER_CHAIN)
        kept = {name: values[:, ::step] for name, values in sample.chains.items()}
        pointwise = target.pointwise_log_likelihood({name: values.ravel() for name, values in kept.items()})
    if pointwise is None:
        raise InputError(
            f"the {posterior.risk.model} model has no likelihood for each observation here, so it cannot be stacked. "
            'Remove it from the set, or set weighting = "prior".'
        )
    groups = {
        "posterior": by_draw({name: kept[name] for name in sample.uncertain or kept}),
        "log_likelihood": by_draw({LOSSES: pointwise.reshape(chains, -1, pointwise.shape[-1])}, "observation"),
    }
    return for_arviz(DataTree.from_dict(groups))
