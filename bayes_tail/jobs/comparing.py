"""The compare job."""

from __future__ import annotations

from pathlib import Path

from bayes_tail.core.parallel import Workers
from bayes_tail.core.progress import progress_bars
from bayes_tail.study.audit.movement import Movement, movement


def compare(
    old: str | Path, new: str | Path, *, workers: int | None = None, progress: bool = True, allow_code: bool = False
) -> Movement:
    """Explain the change in capital between two stored runs: by data, judgements, model and exposure, in that order.

    Each step refits with the fast engine. What the steps do not explain is shown as "sampling and software".

    Parameters
    ----------
    old, new
        The folders that `run` wrote.
    allow_code
        Run the Python files that the stored studies name. Without it, such a study is refused.
    """
    with progress_bars(progress):
        return Movement(movement(old, new, Workers(workers), allow_code=allow_code).to_dict())
