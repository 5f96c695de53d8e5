"""The command. Each job imports the library only when it runs, so that --help is quick."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Callable

import typer

from bayes_tail.cli import calibrate, compare, diagnose, fit, init, report, reproduce, run, score, workshop
from bayes_tail.cli.options import flag_hint
from bayes_tail.core.errors import InputError
from bayes_tail.core.parallel.cores import ONE_THREAD, collect_seldom
from bayes_tail.core.version import __version__

COMMANDS: dict[str, Callable[..., None]] = {
    "init": init.command,
    "run": run.command,
    "fit": fit.command,
    "diagnose": diagnose.command,
    "calibrate": calibrate.command,
    "workshop": workshop.command,
    "score": score.command,
    "report": report.command,
    "reproduce": reproduce.command,
    "compare": compare.command,
}
BAD_INPUT = 2


def _show_version(asked: bool) -> None:
    if asked:
        print(f"bayes-tail {__version__}")
        raise typer.Exit


def build() -> typer.Typer:
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

    @app.callback()
    def introduce(
        version: bool = typer.Option(False, "--version", callback=_show_version, help="Show the version."),
    ) -> None:
        """From scarce loss data and expert judgement to a 1-in-200 capital figure that says what it claims."""

    for name, command in COMMANDS.items():
        app.command(name)(command)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Exits with 0, with 2 for bad input, 3 when a convergence check failed, or 1 when reproduce disagrees."""
    collect_seldom()
    for name, threads in ONE_THREAD.items():  # the matrices are small, so threads would only wait for each other
        os.environ.setdefault(name, threads)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        build()(arguments, prog_name="bayes-tail")
    except InputError as error:
        command = next(iter(sys.argv[1:] if arguments is None else arguments), "")
        print(f"Error: {error}{flag_hint(str(error), command)}", file=sys.stderr)
        sys.exit(BAD_INPUT)
