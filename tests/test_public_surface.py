"""Released names, arguments, study keys and flags must keep working. The list may grow, but no line may go.

To record additions: python tests/test_public_surface.py
"""

import inspect
from pathlib import Path

import typer
from pydantic import BaseModel

import bayes_tail as bt
from bayes_tail import balance_sheet
from bayes_tail.cli.main import build
from bayes_tail.risks.registry import kind_of
from bayes_tail.study import parts
from bayes_tail.study.judgements import Governance, Judgement, OutOfScope
from bayes_tail.study.plan import Settings, result_keys

RECORD = Path(__file__).with_name("public_surface.txt")


def python_names():
    for package in (bt, balance_sheet):
        for name in package.__all__:
            found, place = getattr(package, name), f"{package.__name__}.{name}"
            if inspect.isfunction(found):
                yield f"{place}: " + " ".join(inspect.signature(found).parameters)
            else:
                yield f"{place}: " + " ".join(
                    found.model_fields if inspect.isclass(found) and issubclass(found, BaseModel) else ()
                )


def surface():
    lines = [*python_names(), *(f"model {model}: " + " ".join(kind_of(model).keys()) for model in bt.models())]
    sections = (key for part in parts.sections().values() for key in part.KEYS)
    lines += ["study: " + " ".join([*Settings.model_fields, *Governance.model_fields, *sections])]
    lines += ["risk: " + " ".join(result_keys()), "templates: " + " ".join(bt.templates())]
    lines += [f"{table.__name__}: " + " ".join(table.model_fields) for table in (Judgement, OutOfScope)]
    for name, command in typer.main.get_command(build()).commands.items():
        lines.append(f"bayes-tail {name}: " + " ".join(flag for option in command.params for flag in option.opts))
    return [line.strip() for line in lines]


def entries(lines):
    return {
        (place, item) for line in lines for place, _, items in [line.partition(":")] for item in ("", *items.split())
    }


def test_the_public_surface_is_the_recorded_one():
    recorded, found = entries(RECORD.read_text(encoding="utf-8").splitlines()), entries(surface())
    assert recorded - found == set(), "these were released, and must keep working"
    assert found - recorded == set(), "these are new: record them if they are meant to be public"


def test_every_public_name_is_documented():
    reference = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
    for name in set(bt.__all__) - {"__version__"}:
        assert getattr(bt, name).__doc__
        assert f"`{name}`" in reference


if __name__ == "__main__":
    RECORD.write_text("\n".join(surface()) + "\n", encoding="utf-8")
