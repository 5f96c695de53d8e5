from pathlib import Path
from typing import Annotated

import typer

from bayes_tail.cli import options


def command(
    old: Annotated[Path, typer.Argument(help="The output folder of the earlier run.")],
    new: Annotated[Path, typer.Argument(help="The output folder of the later run.")],
    workers: options.WorkerCount = None,
    as_json: options.AsJson = False,
) -> None:
    """Explain a change in capital step by step: data, judgements, model, exposure."""
    from bayes_tail.auditing import compare
    from bayes_tail.cli.terminal import show
    from bayes_tail.report.document import Notes, Table, Text
    from bayes_tail.report.numbers import change, number

    found = compare(old, new, workers=workers)
    if as_json:
        print(found.to_json())
        return
    columns = [*found["risks"].items(), *([("Total", found["total"])] if found["total"] else [])]
    rows: list[list[str]] = [["Old capital", *(number(each["old"]) for _, each in columns)]]
    rows += [
        [step.capitalize(), *(change(each["steps"][step]) for _, each in columns)] for step in columns[0][1]["steps"]
    ]
    rows.append(["New capital", *(number(each["new"]) for _, each in columns)])
    show([Table(["", *(name for name, _ in columns)], rows, stressed=[0, len(rows) - 1]), Text("")])
    show([Notes([f"{step.capitalize()}: {', '.join(keys)}" for step, keys in found["changed_keys"].items()])])
    print("Each step starts from the one above, so another order would share the change differently.")
    if not found["converged"]:
        print("Not converged: a sampler failed its checks in one of these runs, so do not rely on these figures.")
