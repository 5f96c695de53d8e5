from pathlib import Path
from typing import Annotated

import typer

from bayes_tail.cli import options
from bayes_tail.core.errors import located


def command(
    file: Annotated[Path, typer.Argument(help="A CSV file, a workbook or a Parquet file.")],
    model: Annotated[str, typer.Option(help="Such as normal, student-t, gev, gpd, poisson-hmm or garch.")],
    column: options.Column = None,
    values: options.Values = "losses",
    threshold: Annotated[str | None, typer.Option(help="Where the tail starts, for gpd; or auto.")] = None,
    states: Annotated[int | None, typer.Option(help="The number of states of a hidden Markov model.")] = None,
    robustness: options.Robustness = None,
    level: options.Level = 0.995,
    engine: options.Engine = None,
    seed: options.Seed = None,
    draws: Annotated[int | None, typer.Option(help="Posterior draws, over four chains together.")] = None,
    simulations: Annotated[int, typer.Option(help="Check each claim on this many simulated histories.")] = 0,
    date: options.Date = None,
    sheet: options.Sheet = None,
    data_keys: options.DataKeys = None,
    risk_keys: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Any key of a risk, such as exposure=100.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Also write the results and a report here.")] = None,
    as_json: options.AsJson = False,
    allow_code: options.AllowCode = False,
) -> None:
    """Fit one risk, with no study file."""
    from bayes_tail.cli.terminal import exit_for, show_results
    from bayes_tail.core.parallel import ONE_WORKER, Workers
    from bayes_tail.core.progress import progress_bars
    from bayes_tail.study.plan import Study
    from bayes_tail.study.reading import parse_risk
    from bayes_tail.study.runner import run_study
    from bayes_tail.study.settings import Settings

    name = column or file.stem
    settings = Settings.parse(options.given(title=name, level=level, engine=engine, seed=seed, draws=draws))
    data = options.given(file=str(file), column=column, date=date, sheet=sheet) | options.keys_from(data_keys)
    table = options.given(model=model, data=data, values=values, states=states, robustness=options.listed(robustness))
    table |= {"simulations": simulations}
    table |= options.keys_from([f"threshold={threshold}"] if threshold else []) | options.keys_from(risk_keys)
    with located(str(file)):
        plan = parse_risk(name, table, Path(), allow_code=allow_code)
    study = Study(settings, {name: plan}, source={"risks": {name: table}})
    with progress_bars():
        if out is None:
            results = run_study(study, Workers(), {}, for_report=False)
        else:
            from bayes_tail.jobs.reporting import store
            from bayes_tail.jobs.running import check_output

            sources = check_output(study, out)
            results = store(run_study(study, Workers(), {}), out, ONE_WORKER, pdf=False, sources=sources)
    if as_json:
        print(results.to_json())
    else:
        show_results(results)
    raise exit_for(results)
