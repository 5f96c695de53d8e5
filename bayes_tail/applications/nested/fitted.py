"""A market whose parameters are the draws of a fitted posterior."""

from __future__ import annotations

import numpy as np

from bayes_tail.applications.inputs import require_returns
from bayes_tail.applications.nested.markets import GarchMarket, Market, RegimeSwitchingMarket
from bayes_tail.core.errors import InputError
from bayes_tail.inference.posterior import Posterior
from bayes_tail.risks.base import Risk
from bayes_tail.risks.families.normal import NormalRisk
from bayes_tail.risks.garch.risk import GarchRisk
from bayes_tail.risks.hmm.models import NormalHmmRisk


def require_market(risk: Risk) -> None:
    is_plain_garch = (
        isinstance(risk, GarchRisk) and risk.shocks == "normal" and not (risk.tail or risk.ma or risk.asymmetric)
    )
    if not (is_plain_garch or isinstance(risk, NormalRisk | NormalHmmRisk)):
        raise InputError(
            f"'{risk.name}' ({risk.label}) has no risk-neutral twin here. Use the model normal, normal-hmm, or garch "
            "with normal shocks and no moving-average term, tail or asymmetry."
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
    from bayes_tail.risks.garch.target import GarchTarget  # these two load Numba
    from bayes_tail.risks.hmm.target import HmmTarget

    require_market(posterior.risk)
    target = posterior.risk.target
    draws = posterior.draws
    if isinstance(target, GarchTarget):
        recursion = draws["omega"], draws["alpha"], draws["beta"]
        return GarchMarket(target.long_run_mean(draws), *recursion, target.next_variance(draws))
    if not isinstance(target, HmmTarget):
        return RegimeSwitchingMarket(draws["loc"][:, None], draws["scale"][:, None], np.ones((len(draws["loc"]), 1, 1)))
    transition = target.transition(draws)
    states = range(1, transition.shape[-1] + 1)
    means, volatilities = (np.column_stack([draws[f"{name}_{k}"] for k in states]) for name in ("loc", "scale"))
    return RegimeSwitchingMarket(means, volatilities, transition, target.last_state(draws))
