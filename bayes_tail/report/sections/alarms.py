"""A failed convergence check, shown before any figure."""

from __future__ import annotations

from bayes_tail.report.document import Block, Entry, Notes


def summary_blocks(results: Entry) -> list[Block]:
    if results["converged"]:
        return []
    return [Notes(["Not converged. A sampler failed its checks, so do not rely on the figures in this run."], "alarm")]


def risk_blocks(risk: Entry, results: Entry) -> list[Block]:
    failures = [warning["message"] for warning in risk["warnings"] if warning["code"] == "not-converged"]
    return [Notes(failures, "alarm")] if failures else []
