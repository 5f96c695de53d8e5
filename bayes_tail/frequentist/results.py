"""What this floor stores. Each field is a key in results.json."""

from __future__ import annotations

from bayes_tail.core.records import Figure, Real, Record, absent


class EstimateResult(Record):
    """The maximum-likelihood fit. Where no maximum exists, every figure is None."""

    parameters: dict[str, Figure]
    se: dict[str, Figure]
    profile: dict[str, tuple[Figure, Figure]]  # 95% profile-likelihood intervals
    loglik: Figure
    aic: Figure
    bic: Figure


class FitTest(Record):
    statistic: Figure
    p_value: Real


class GoodnessOfFit(Record):
    """Empty where the bootstrap that gives the p-values could not be run."""

    kolmogorov_smirnov: FitTest | None = absent()
    anderson_darling: FitTest | None = absent()
