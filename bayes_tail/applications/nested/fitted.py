"""A market whose parameters are the draws of a fitted posterior."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayes_tail.applications.inputs import require_returns
from bayes_tail.applications.nested.markets import GarchMarket, Market, RegimeSwitchingMarket
from bayes_tail.core.errors import InputError
from bayes_tail.inference.posterior import Posterior
from bayes_tail.risks.base import Risk


def require_market(risk: Risk) -> None:
    normal_shocks = getattr(risk, "shocks", "normal") == "normal" and not getattr(risk, "tail", None)
    if risk.model not in ("normal", "normal-hmm", "garch") or not normal_shocks or getattr(risk, "ma", False):
        raise InputError(
            f"'{risk.name}' ({risk.label}) has no risk-neutral twin here. Use the model normal, normal-hmm, or garch "
            "with normal shocks and no moving-average term."
        )
    require_returns(risk, per_year=12)


def fitted_market(posterior: Posterior) -> Market:
    """The market of a normal, normal-hmm or garch risk that is fitted to monthly returns.

    Each outer scenario takes one posterior draw, and starts from the regime or variance at the end of the data.

    Examples
    --------
    >>> import bayes_tail as bt
    >>> returns = bt.dataset("us_equity_monthly")["total_return"]
    >>> equity = bt.risk("normal", returns, values="returns", observations_per_year=12)
    >>> round(float(fitted_market(bt.sample(equity, engine="fast")).volatilities.mean()), 3)
    0.053
    """
    require_market(posterior.risk)
    target: Any = posterior.risk.target
    draws = posterior.draws
    if posterior.risk.model == "garch":
        return GarchMarket(draws["loc"], draws["omega"], draws["alpha"], draws["beta"], target.next_variance(draws))
    if posterior.risk.model == "normal":
        return RegimeSwitchingMarket(draws["loc"][:, None], draws["scale"][:, None], np.ones((len(draws["loc"]), 1, 1)))
    transition = target.transition(draws)
    states = range(1, transition.shape[-1] + 1)
    means, volatilities = (np.column_stack([draws[f"{name}_{k}"] for k in states]) for name in ("loc", "scale"))
    return RegimeSwitchingMarket(means, volatilities, transition, target.last_state(draws))
