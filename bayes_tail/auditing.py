"""The jobs that work on stored results: reproduce and compare."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayes_tail.display import Shown
from bayes_tail.parallel import Workers
from bayes_tail.progress import progress_bars
from bayes_tail.study.movement import movement
from bayes_tail.study.reproduction import Reproduction, reproduction_of
from bayes_tail.study.results import Content, plain

MOVEMENT_FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False)
class Movement(Content, Shown):
    """For each risk and for the total: the "old" capital, the change in each of the "steps", and the "new" capital."""

    def table(self) -> Any:
        """A DataFrame with a column for each risk, in which the rows above "new" add up to it."""
        import pandas as pd

        columns = {**self["risks"], **({"total": self["total"]} if self["total"] else {})}
        return pd.DataFrame({name: {"old": x["old"], **x["steps"], "new": x["new"]} for name, x in columns.items()})

    def _shown(self) -> list[Any]:
        return ["The change in capital, step by step.", self.table()]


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
        return Movement(plain({"format": MOVEMENT_FORMAT, **movement(old, new, Workers(workers))}))
