from pathlib import Path
from typing import Annotated

import typer

from bayes_tail.cli import options


def command(
    old: Annotated[Path, typer.Argument(help="The output folder of the earlier run.")],
    new: Annotated[Path, typer.Argument(help="The output folder of the later run.")],
    workers: options.WorkerCount = None,
    as_json: options.AsJson = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the explanation to an .html, .xlsx or .pdf file.")
    ] = None,
) -> None:
    """Explain the change in capital between two runs.

    The steps are data, judgements, model and exposure.
    """
    from bayes_tail.cli.terminal import show
    from bayes_tail.jobs.auditing import compare
    from bayes_tail.report.movement import document, summary
    from bayes_tail.report.renderers.formats import renderer_for, write_document

    if report is not None:
        renderer_for(report)  # a bad name is refused before the refits
    found = compare(old, new, workers=workers)
    if report is not None:
        write_document(document(found.content), report)
    if as_json:
        print(found.to_json())
        return
    show(summary(found.content))
    if report is not None:
        print(f"\nReport: {report}")
