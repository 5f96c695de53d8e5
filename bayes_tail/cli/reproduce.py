from pathlib import Path
from typing import Annotated

import typer

from bayes_tail.cli import options

DIFFERENT = 1
_MOST_SHOWN = 25


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of a run.")],
    workers: options.WorkerCount = None,
    as_json: options.AsJson = False,
    allow_code: options.AllowCode = False,
) -> None:
    """Run a stored study again, and check its figures.

    Exits with 0 if the stored figures agree, and with 1 if they do not.
    """
    import dataclasses
    import json

    from bayes_tail.cli.terminal import show
    from bayes_tail.jobs.reproducing import reproduce
    from bayes_tail.report.document import Notes, Table, Text
    from bayes_tail.study.audit.reproduction import software_changes, verdict

    found = reproduce(folder, workers=workers, allow_code=allow_code)
    if as_json:
        print(json.dumps({"agrees": bool(found), **dataclasses.asdict(found)}, indent=1))
        raise typer.Exit(0 if found else DIFFERENT)
    show([Notes(found.cautions, "alarm"), *map(Text, software_changes(found))])
    if found:
        print(verdict(found))
        return
    rows = [[each.place, str(each.stored), str(each.found)] for each in found.differences[:_MOST_SHOWN]]
    show([Table(["What differs", "Stored", "Found now"], rows)])
    more = f" The first {_MOST_SHOWN} are above; --json lists all." if len(found.differences) > _MOST_SHOWN else ""
    print(f"\n{verdict(found)}{more}")
    raise typer.Exit(DIFFERENT)
