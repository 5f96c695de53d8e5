"""The command. Each job imports the library only when it runs, so that --help is quick."""

from __future__ import annotations

import importlib
import os
import sys

import typer

from bayes_tail.cli.options import flag_hint
from bayes_tail.core.errors import InputError
from bayes_tail.core.parallel.cores import ONE_THREAD, collect_seldom
from bayes_tail.core.version import __version__

# Each name is a module of this package with a function `command`.
COMMANDS = ("init", "run", "fit", "diagnose", "calibrate", "workshop", "score", "report", "reproduce", "compare")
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

    for name in COMMANDS:
        app.command(name)(importlib.import_module(f"bayes_tail.cli.{name}").command)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Exits with 0, with 2 for bad input, 3 when a convergence check failed, or 1 when reproduce disagrees."""
    collect_seldom()
    for name, threads in ONE_THREAD.items():  # the matrices are small, so threads would only wait for each other
        os.environ.setdefault(name, threads)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        build()(arguments, prog_name="bayes-tail")
    except InputError as error:
        command = next(iter(sys.argv[1:] if arguments is None else arguments), "")
        print(f"Error: {error}{flag_hint(str(error), command)}", file=sys.stderr)
        sys.exit(BAD_INPUT)
