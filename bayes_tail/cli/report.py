from pathlib import Path
from typing import Annotated

import typer


def command(folder: Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of a run.")]) -> None:
    """Write the report, workbook and PDF of a stored run.

    Nothing is refitted.
    """
    from bayes_tail.cli.terminal import exit_for, show
    from bayes_tail.jobs.reporting import report_files, save
    from bayes_tail.report.document import Notes
    from bayes_tail.report.renderers.pdf import MISSING_EXTRA, can_write_pdf
    from bayes_tail.study.audit.integrity import alarms
    from bayes_tail.study.storage import load

    results = load(folder)
    folder = results.folder or folder  # results.json itself may have been named
    save(results, folder, pdf=can_write_pdf())
    for name in report_files(pdf=can_write_pdf()):
        print(f"Wrote {folder / name}")
    if not can_write_pdf():
        print(f"No PDF was written: {MISSING_EXTRA}")
    show([Notes(alarms(results), "alarm")])
    if not results.converged:
        print("Not converged: a sampler failed its checks, so do not rely on these figures.")
    raise exit_for(results)
