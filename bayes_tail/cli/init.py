import shlex
from pathlib import Path
from typing import Annotated

import typer

from bayes_tail.core.errors import InputError


def command(
    template: Annotated[str | None, typer.Argument(help="Leave it out to list the templates.")] = None,
    folder: Annotated[
        Path | None, typer.Argument(metavar="DIR", help="Where to write study.toml and its data.")
    ] = None,
) -> None:
    """Start a study from the model library."""
    from bayes_tail.study.templates import init, templates

    if template is None:
        width = max(map(len, templates()))
        print("\n".join(f"{name:{width}}  {description}" for name, description in templates().items()))
        return
    if folder is None:
        raise InputError(f"no folder was named. Add one, as in: bayes-tail init {template} my-study")
    path = init(template, folder)
    study, results = shlex.quote(str(path)), shlex.quote(str(folder / "results"))
    if template.endswith("workshop"):
        print(f"Wrote {path}. Hold the workshop with:\n  bayes-tail workshop {study}")
    else:
        print(f"Wrote {path}. Run it with:\n  bayes-tail run {study} --out {results}")
