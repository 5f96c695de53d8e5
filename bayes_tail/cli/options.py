"""Options that several commands share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from bayes_tail.core.errors import InputError

if TYPE_CHECKING:  # it would bring NumPy to --help
    from bayes_tail.core.records import Json

Engine = Annotated[str | None, typer.Option(metavar="nuts|fast", help="NUTS (the default) or the fast engine.")]
Seed = Annotated[int | None, typer.Option(help="Fixes every random number.")]
Level = Annotated[float, typer.Option(help="The probability level; 0.995 is a 1-in-200.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the results as JSON, and nothing else.")]
WorkerCount = Annotated[
    int | None, typer.Option("--workers", help="Processes that share the work; all cores by default.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler for large simulations.")]
AllowCode = Annotated[
    bool, typer.Option("--allow-code", help="Run the Python files that the study names. Read them first.")
]
Column = Annotated[str | None, typer.Option(help="The column of numbers; not needed if there is only one.")]
Date = Annotated[str | None, typer.Option(help="The column of dates.")]
Sheet = Annotated[str | None, typer.Option(help="The sheet of a workbook.")]
Values = Annotated[str, typer.Option(help="What the numbers are: losses, gains, returns, log-returns or prices.")]
Robustness = Annotated[
    str | None, typer.Option(metavar="A,B,C", help="Models, or a named set, for the red statements.")
]
DataKeys = Annotated[
    list[str] | None,
    typer.Option(
        "--data", metavar="KEY=VALUE", help="A key that says how to read the file, such as decimal=, or percent=true."
    ),
]


def given(**options: object) -> Json:
    """The options that the user set."""
    return {key: value for key, value in options.items() if value is not None}


def keys_from(assignments: list[str] | None) -> Json:
    """KEY=VALUE pairs, with each value read as in a study file, or else as text."""
    import tomllib

    keys: Json = {}
    for assignment in assignments or []:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"'{assignment}' is not of the form KEY=VALUE. Write it as in exposure=100.")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            value = text
        *tables, last = key.strip().split(".")
        table = keys
        for name in tables:
            table = table.setdefault(name, {}) if isinstance(table.get(name, {}), dict) else {}
        table[last] = value
    return keys


def listed(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


def flag_hint(message: str, command: str) -> str:
    """A message about a file names the keys of a study that settle it. These commands have no study, but flags."""
    import re
    import shlex

    from bayes_tail.data.source import DataSource

    if command not in ("fit", "diagnose", "score"):
        return ""
    keys = "|".join(key for key in DataSource.model_fields if key != "file")
    named = re.findall(rf'\b({keys}) = ("[^"]*"|\[[^]]*\]|\w+)', message)
    named = named or [(key, "VALUE") for key in re.findall(rf"`({keys})`", message)]
    flags = []
    for key, value in named:
        bare = value.strip('"')
        has_own_flag = key in ("column", "date", "sheet") and command != "score"
        if ": peers: " in message:  # it is about their file, not the risk's own
            flags.append(f"--set {shlex.quote(f'peers.{key}={bare}')}")
        elif has_own_flag:
            flags.append(f"--{key} {shlex.quote(bare)}")
        else:
            flags.append(f"--data {shlex.quote(f'{key}={bare}')}")
    return f" On the command line: {', '.join(dict.fromkeys(flags))}." if flags else ""
