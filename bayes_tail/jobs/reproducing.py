"""The reproduce job."""

from __future__ import annotations

from pathlib import Path

from bayes_tail.core.parallel import Workers
from bayes_tail.core.progress import progress_bars
from bayes_tail.jobs.applications import APPLICATIONS
from bayes_tail.study.audit.reproduction import Reproduction, reproduction_of


def reproduce(
    folder: str | Path, *, workers: int | None = None, progress: bool = True, allow_code: bool = False
) -> Reproduction:
    """Run again the study, data and seed stored in `folder`, and compare with the stored figures. Nothing is written.

    With the same software and processor every number must agree to nine figures. Otherwise the statements, estimates,
    posterior means and totals must agree within five Monte Carlo standard errors. The result is true if they do.

    Parameters
    ----------
    allow_code
        Run the Python files that the stored study names. Without it, such a study is refused.

    Examples
    --------
    >>> import tempfile
    >>> import bayes_tail as bt
    >>> claims = {"model": "normal", "data": [9.1, 10.4, 8.7, 11.9, 10.2], "simulations": 0}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = bt.run({"risks": {"claims": claims}}, folder, engine="fast")
    ...     bool(reproduce(folder))
    True
    """
    with progress_bars(progress):
        return reproduction_of(folder, Workers(workers), APPLICATIONS, allow_code=allow_code)
