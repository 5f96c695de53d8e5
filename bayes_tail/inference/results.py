"""What inference gives a study to store."""

from __future__ import annotations

from bayes_tail.core.records import Figure, Real, Record


class ParameterSummary(Record):
    """`lower` and `upper` hold the central 95% of the posterior."""

    mean: Figure
    sd: Figure
    lower: Real
    median: Real
    upper: Real


class DiagnosticsResult(Record):
    engine: str
    r_hat: Figure
    ess: Figure
    divergences: int
    draws: int
    converged: bool


class CheckRow(Record):
    """A statistic of the history, beside the median and central 95% of its simulated values."""

    statistic: str
    observed: Figure
    lower: Figure
    median: Figure
    upper: Figure
    p_value: Real  # the share of simulated histories in which it is at least as bad
    p_milder: Real  # and in which it is at least as mild


class CheckResult(Record):
    rows: list[CheckRow]
    replicates: int
    held: list[str]


class TailExpectationResult(Record):
    value: Figure
    mc_error: Figure
    median: Figure
    infinite_mean_probability: Real
    cap: Figure
