"""The command. Each job imports the library only when it runs, so that --help is quick."""

from __future__ import annotations

import functools
import importlib
import io
import os
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

from bayes_tail.cli.failures import BAD_INPUT, explain
from bayes_tail.core.errors import InputError
from bayes_tail.core.version import __version__

if TYPE_CHECKING:  # every library is imported inside `main`, where a failure gets its own exit code
    import typer

COMMANDS = ("init", "run", "fit", "diagnose", "calibrate", "workshop", "score", "report", "reproduce", "compare")


def build() -> typer.Typer:
    import typer

    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

    def show_version(asked: bool) -> None:
        if asked:
            print(f"bayes-tail {__version__}")
            raise typer.Exit

    @app.callback()
    def introduce(
        version: bool = typer.Option(False, "--version", callback=show_version, help="Show the version."),
    ) -> None:
        """From scarce loss data and expert judgement to a 1-in-200 capital figure that says what it claims."""

    for name in COMMANDS:
        app.command(name)(_with_exit_codes(name, importlib.import_module(f"bayes_tail.cli.{name}").command))
    return app


def _with_exit_codes(name: str, command: Callable[..., None]) -> Callable[..., None]:
    """Typer itself would exit with 1 on an `EOFError` or a closed pipe, and so would a `sys.exit` in a user's model."""
    import typer

    from bayes_tail.cli.options import flag_hint

    @functools.wraps(command)
    def guarded(**options: object) -> None:
        try:
            command(**options)
        except typer.Exit:
            raise
        except InputError as error:
            print(f"Error: {error}{flag_hint(str(error), name)}", file=sys.stderr)
            raise typer.Exit(BAD_INPUT) from None
        except BaseException as error:
            raise typer.Exit(explain(error)) from None

    return guarded


def main(arguments: list[str] | None = None) -> None:
    """Exits with 0; or 1 if reproduce disagrees, 2 for bad input, 3 if a sampler failed, 4 for an internal error."""
    try:
        _prepare_process()
        build()(arguments, prog_name="bayes-tail")
    except Exception as error:
        sys.exit(explain(error))


def _prepare_process() -> None:
    from bayes_tail.core.caches import redirect_unwritable_caches
    from bayes_tail.core.parallel.cores import ONE_THREAD, collect_seldom

    collect_seldom()
    redirect_unwritable_caches()
    for name, threads in ONE_THREAD.items():  # the matrices are small, so threads would only wait for each other
        os.environ.setdefault(name, threads)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
