"""The jobs that work on stored results: reproduce and compare."""

from __future__ import annotations

from pathlib import Path

from bayes_tail.core.parallel import Workers
from bayes_tail.core.progress import progress_bars
from bayes_tail.study.audit.movement import Movement, movement
from bayes_tail.study.audit.reproduction import Reproduction, reproduction_of


def reproduce(folder: str | Path, *, workers: int | None = None, progress: bool = True) -> Reproduction:
    """Run again the study, data and seed stored in `folder`, and compare with the stored figures. Nothing is written.

    With the same software and processor every number must agree to nine figures. Otherwise the statements, estimates,
    posterior means and totals must agree within five Monte Carlo standard errors. The result is true if they do.
    """
    with progress_bars(progress):
        return reproduction_of(folder, Workers(workers))


def compare(old: str | Path, new: str | Path, *, workers: int | None = None, progress: bool = True) -> Movement:
    """Explain the change in capital between two stored runs: by data, judgements, model and exposure, in that order.

    Each step refits with the fast engine. What the steps do not explain is shown as "sampling and software".
    """
    with progress_bars(progress):
        return movement(old, new, Workers(workers))
