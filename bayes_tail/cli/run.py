from pathlib import Path
from typing import Annotated

import typer

from bayes_tail.cli import options


def command(
    study: Annotated[Path, typer.Argument(metavar="STUDY.toml")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default, 'results' beside the study file.")
    ] = None,
    engine: options.Engine = None,
    seed: options.Seed = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    pdf: Annotated[bool, typer.Option("--pdf", help="Also write report.pdf; needs the pdf extra.")] = False,
    refit: Annotated[bool, typer.Option("--refit", help="Fit again the risks that have not changed.")] = False,
    allow_code: options.AllowCode = False,
) -> None:
    """Run a study, and write its results, posteriors and report."""
    from bayes_tail.cli.terminal import exit_for, show, show_results
    from bayes_tail.jobs.running import run
    from bayes_tail.report.document import Text
    from bayes_tail.study.results.stored import typed

    out = out or study.parent / "results"
    results = run(
        study,
        out,
        pdf=pdf,
        refit=refit,
        allow_code=allow_code,
        **options.given(engine=engine, seed=seed, workers=workers, scheduler=scheduler),
    )
    show_results(results)
    if reused := typed(results).provenance.reused:
        show([Text(f"\nUnchanged, and so not refitted: {', '.join(reused)}.")])
    print(f"\nReport: {out / 'report.html'}")
    raise exit_for(results)
