import shlex
from pathlib import Path
from typing import Annotated

import typer

from bayes_tail.cli import options
from bayes_tail.core.errors import InputError, located


def command(
    file: Annotated[Path, typer.Argument(help="A CSV file, a workbook or a Parquet file.")],
    column: options.Column = None,
    values: Annotated[
        str | None,
        typer.Option(help="losses, gains, returns, log-returns or prices; by default, as the column's name suggests."),
    ] = None,
    date: options.Date = None,
    sheet: options.Sheet = None,
    data_keys: options.DataKeys = None,
    seed: options.Seed = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write; by default NAME-diagnosis, for the file NAME.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Look at a history, and write a starting study.

    Shows whether the tail is heavy, where it starts, whether it clusters and whether there is a trend.
    """
    from bayes_tail.cli.terminal import show
    from bayes_tail.core.progress import progress_bars, task
    from bayes_tail.data.source import DataSource
    from bayes_tail.jobs.diagnosing import diagnose
    from bayes_tail.report.diagnosis import summary

    keys = options.given(column=column, date=date, sheet=sheet) | options.keys_from(data_keys)
    if "file" in keys:
        raise InputError("--data: the file is named already. Remove file=.")
    with located("--data"):
        DataSource.parse({"file": file, **keys})
    folder = out or Path(f"{file.stem}-diagnosis")
    with progress_bars(), task("Diagnosing"):
        found = diagnose(file, folder, **options.given(values=values, seed=seed), **keys)
    if as_json:
        print(found.to_json())
        return
    show(summary(found.content))
    page, study = found["files"]["page"], found["files"]["study"]
    print(f"\nWrote {page}, with the plots, and a starting study ({found['study']['model']}). Run it with:")
    results = folder / Path(study).stem.replace("study", "results")  # study-2 must not replace the results of study
    print(f"  bayes-tail run {shlex.quote(study)} --out {shlex.quote(str(results))}")
