from pathlib import Path
from typing import Annotated

import typer

from bayes_tail.cli import options
from bayes_tail.core.errors import InputError

_TRUTH = "Where the histories come from: a model (by default the fitted one), members (of the set) or prior."


def command(
    model: Annotated[str, typer.Option(help="The model that is fitted to each history.")],
    n: Annotated[str, typer.Option(metavar="N[,N...]", help="The length of a history, or several lengths.")],
    truth: Annotated[str | None, typer.Option(metavar="FAMILY", help=_TRUTH)] = None,
    shape: Annotated[float | None, typer.Option(help="The shape of the truth; 0.1 by default.")] = None,
    df: Annotated[
        float | None, typer.Option(help="The df of the truth; 4 by default. The fit's is --set df=4.")
    ] = None,
    robustness: options.Robustness = None,
    replications: Annotated[int, typer.Option(help="Histories for each length and truth.")] = 2000,
    statements: Annotated[str | None, typer.Option(metavar="A1,A8", help="Measure only these.")] = None,
    truth_keys: Annotated[
        list[str] | None,
        typer.Option("--true", metavar="KEY=VALUE", help="Any parameter of the truth, such as skew=0.3."),
    ] = None,
    risk_keys: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A key of the fitted model, such as df=4.")
    ] = None,
    level: options.Level = 0.995,
    seed: options.Seed = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write the measures and a page of plots.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Measure by simulation how often each statement's figure is really exceeded.

    An interrupted run resumes when it is repeated. For example:

    bayes-tail calibrate --model normal --n 30 --truth student-t --df 4
    """
    import inspect

    from bayes_tail.capital.results.calibration import CalibrationResult
    from bayes_tail.cli.terminal import show
    from bayes_tail.jobs.calibrating import calibrate
    from bayes_tail.report.sections.risk.calibration import measure_blocks

    lengths = options.listed(n) or []
    if not all(length.isdecimal() for length in lengths):
        raise InputError(f"--n must be a whole number or a list such as 10,30,100, but is '{n}'.")
    keys = options.keys_from(risk_keys)
    if foreign := keys.keys() & inspect.signature(calibrate).parameters.keys():
        raise InputError(
            f"--set takes keys of the fitted model, and '{min(foreign)}' is not one. See calibrate --help."
        )
    results = calibrate(
        model,
        [int(length) for length in lengths],
        truth=truth,
        parameters=options.given(shape=shape, df=df) | options.keys_from(truth_keys),
        replications=replications,
        statements=options.listed(statements) or (),
        level=level,
        **options.given(seed=seed, workers=workers, scheduler=scheduler, out=out, robustness=options.listed(robustness))
        | keys,
    )
    if as_json:
        print(results.to_json())
    else:
        show(measure_blocks(CalibrationResult.from_dict(results.content)))
