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
    allow_code: options.AllowCode = False,
) -> None:
    """Explain the change in capital between two runs.

    The steps are data, judgements, model and exposure.
    """
    from bayes_tail.cli.terminal import show
    from bayes_tail.jobs.comparing import compare
    from bayes_tail.jobs.reporting import check_report_path, input_digests, write_report
    from bayes_tail.report.movement import movement_blocks
    from bayes_tail.study.results.movement import MovementResult
    from bayes_tail.study.storage import load

    if report is not None:
        check_report_path(report, [*input_digests(load(old)), *input_digests(load(new))])
    found = compare(old, new, workers=workers, allow_code=allow_code)
    if report is not None:
        write_report(found, report)
    if as_json:
        print(found.to_json())
        return
    show(movement_blocks(MovementResult.from_dict(found.content)))
    if report is not None:
        print(f"\nReport: {report}")
