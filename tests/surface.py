"""Everything that a user can depend on, read from the code as lines of the form ``place: item item ...``.

An item is a name, with its position if it can be given by position, and its default if it has one: ``2.level=0.995``.
Run this file to record additions.
"""

import contextlib
import dataclasses
import functools
import importlib
import inspect
import io
import json
import pkgutil
import re
import sys
import tempfile
import typing
from pathlib import Path

import numpy as np
import typer
from pydantic import BaseModel

import bayes_tail as bt
from bayes_tail import balance_sheet
from bayes_tail.applications.proxy import study as proxy
from bayes_tail.capital.robustness.sets import NAMED_SETS
from bayes_tail.cli.main import build, main
from bayes_tail.core.schema import Keys
from bayes_tail.dependence.families.registry import FAMILIES
from bayes_tail.distributions import priors
from bayes_tail.jobs.applications import APPLICATIONS
from bayes_tail.risks.registry import entries
from bayes_tail.study.reading import RESULT_KEYS, SECTION_KEYS

RECORD = Path(__file__).with_name("public_surface.txt")
FIRST_RECORDED_AS = {  # for a table whose class has been renamed
    "AnswerForm": "workshop.Answer",
    "CalibrationKeys": "capital.Design",
    "CohortColumns": "study._Columns",
    "DecisionForm": "workshop.Decision",
    "ElicitationRecord": "study.Record",
    "RecordedAnswer": "study.Answer",
    "RecordedDecision": "study.Decision",
    "RecordedPosition": "study.Position",
    "RecordedQuestion": "study.Question",
    "RecordedScore": "study.Score",
    "EquityHolding": "portfolio.Equity",
    "PoolProposal": "workshop.Proposal",
    "PositionForm": "workshop.Position",
    "ToleranceStatement": "study.Statement",
}
_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def item(name, default=inspect.Parameter.empty):
    is_plain = default is None or isinstance(default, int | float | str | tuple)
    return f"{name}={default!r}".replace(" ", "") if is_plain else name


def arguments(function):
    given = [x for x in inspect.signature(function).parameters.values() if x.name != "self"]
    return [f"{place}." * (x.kind in _POSITIONAL) + item(x.name, x.default) for place, x in enumerate(given, 1)]


def choices(kind):
    if typing.get_origin(kind) is typing.Literal:
        return list(typing.get_args(kind))
    return [choice for inner in typing.get_args(kind) for choice in choices(inner)]


def key_items(name, default, kind):
    return [item(name, default), *(f"{name}/{choice}" for choice in choices(kind))]


def table_items(table):
    table.model_rebuild()
    fields = table.model_fields.items()
    return [x for name, key in fields for x in key_items(key.alias or name, key.default, key.annotation)]


def is_ours(kind):
    return inspect.isclass(kind) and kind.__module__.startswith("bayes_tail")


def class_lines(place, kind):
    names = {name for base in filter(is_ours, kind.__mro__) if base is not Keys for name in vars(base)}
    names |= set(kind.model_fields if issubclass(kind, BaseModel) else getattr(kind, "__dataclass_fields__", ()))
    names = sorted(name for name in names if not name.startswith(("_", "model_config", "model_post")))
    yield place, names
    for name in names:
        if inspect.isroutine(member := getattr(kind, name, None)) and not isinstance(member, functools.cached_property):
            yield f"{place}.{name}", arguments(member)


def is_made_by_users(kind):
    """Tables are recorded by their keys, and a class whose first argument is private is only ever returned."""
    if issubclass(kind, BaseModel | Exception) or inspect.isabstract(kind):
        return False
    return not next(iter(inspect.signature(kind).parameters), "").startswith("_")


def python_lines():
    returned, exported = set(), set()
    for package in (bt, balance_sheet):
        for name in package.__all__:
            found, place = getattr(package, name), f"{package.__name__}.{name}"
            if inspect.isfunction(found):
                yield place, arguments(found)
                words = re.findall(r"\w+", str(found.__annotations__.get("return")))
                returned |= {kind for word in words if is_ours(kind := vars(sys.modules[found.__module__]).get(word))}
            elif is_ours(found):
                exported.add(found)
                yield from class_lines(place, found)
                if is_made_by_users(found):
                    yield f"{place}()", arguments(found)
            else:
                yield place, []
    for kind in sorted(returned - exported, key=lambda kind: kind.__name__):
        yield from class_lines(f"returned {kind.__name__}", kind)


def model_lines():
    for entry in entries():
        model = entry.name
        kinds = typing.get_type_hints(entry.kind)
        keys = [key for key in dataclasses.fields(entry.kind) if not key.name.startswith("_")]
        yield f"model {model}", [x for key in keys for x in key_items(key.name, key.default, kinds[key.name])]
        if entry.family:
            yield f"parameters of {model}", entry.family.parameters
    for family, kind in priors._KINDS.items():
        yield f"prior {family}", kind.keys
    yield "copulas", FAMILIES
    yield "robustness sets", NAMED_SETS
    yield "proxy items", proxy._KINDS
    yield "templates", bt.templates()
    yield "datasets", bt.dataset_names()


def table_lines():
    """Every table that is checked by `Keys`: those of a study, of a workshop's record and of its requests."""
    yield "study", [*SECTION_KEYS, *APPLICATIONS]
    yield "risk", RESULT_KEYS
    for module in pkgutil.walk_packages(bt.__path__, "bayes_tail."):
        source = inspect.getsource(importlib.import_module(module.name)) if defines_tables(module) else ""
        for name in re.findall(r"^class (\w+)\(", source, re.MULTILINE):
            if issubclass(table := getattr(sys.modules[module.name], name), Keys) and table.model_fields:
                yield f"table {recorded_name(module.name, name)}", table_items(table)


def recorded_name(module, table):
    """A table keeps the name under which it was first recorded, wherever its class has moved since."""
    _, floor, *rest = module.split(".")
    if floor == "applications" and rest[-1] == "study":
        floor = "study"
    elif floor == "applications":
        floor = "portfolio" if rest[0] in ("behaviour", "structured", "contagion") else "balance_sheet"
    return FIRST_RECORDED_AS.get(table, f"{floor}.{table}")


def defines_tables(module):
    """Read, and not imported, because some modules need PyTensor."""
    source = module.module_finder.find_spec(module.name).loader.get_source(module.name)
    return re.search(r"^class \w+\(.*(Keys|Source)", source, re.MULTILINE)


def command_lines():
    for name, command in typer.main.get_command(build()).commands.items():
        yield f"bayes-tail {name}", [item(flag, option.default) for option in command.params for flag in option.opts]


def route_lines():
    from bayes_tail.workshop.web.app import create_app

    routes = create_app(None, "http://localhost", None).routes
    yield "routes", [f"{method}{route.path}" for route in routes for method in sorted(route.methods)]


def json_lines(place, content, names=()):
    """The keys of each object. The user's own `names` all count as NAME."""
    if isinstance(content, list):
        for entry in content:
            yield from json_lines(f"{place}[]", entry, names)
    elif isinstance(content, dict):
        keys = ["NAME" if key in names else key.replace(" ", "_") for key in content]
        yield place, keys
        for key, entry in zip(keys, content.values(), strict=True):
            yield from json_lines(f"{place}.{key}", entry, names)


def printed_json(*words):
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
        main([*words, "--json"])
    return json.loads(printed.getvalue())


def result_lines(folder):
    returns = np.random.default_rng(1).multivariate_normal([0.05, 0.05], [[0.02, 0.01], [0.01, 0.02]], 30)
    rows = [f"{1990 + year},{first:.4f},{second:.4f}" for year, (first, second) in enumerate(returns)]
    (folder / "returns.csv").write_text("\n".join(["year,first,second", *rows]), encoding="utf-8")
    risks = {
        name: {"data": {"file": str(folder / "returns.csv"), "column": name}, "values": "returns", "model": "normal"}
        for name in ("first", "second")
    }
    risks["first"] |= {"mean": 0.05, "experts": [{"name": "one", "best": -0.4, "bound": -0.65}], "simulations": 0}
    risks["second"] |= {"robustness": ["normal", "logistic"], "simulations": 1000}
    study = {"risks": risks, "dependence": {"copula": "gumbel"}, "total": {"scenarios": 20_000}}
    bt.run(study, folder / "out", engine="fast", workers=1)
    results = json.loads((folder / "out" / "results.json").read_text(encoding="utf-8"))
    for passing in ("versions", "inputs"):
        results["provenance"][passing] = None
    for risk in results["risks"].values():
        risk["curves"] = None  # the points of the plots
    yield from json_lines("results", results, ("first", "second", "one"))
    calibration = printed_json("calibrate", "--model", "normal", "--n", "10", "--replications", "200", "--workers", "1")
    yield "calibrate", calibration
    yield from json_lines("calibrate.statements", calibration["statements"])
    answers = [f"{who},q{k},{k},{k + 2},{k + wide},{k + 1}" for who, wide in (("a", 3), ("b", 5)) for k in range(1, 9)]
    (folder / "answers.csv").write_text("\n".join(["expert,question,q5,q50,q95,realization", *answers]), "utf-8")
    yield from json_lines("score", printed_json("score", str(folder / "answers.csv")), ("a", "b"))


def surface(folder):
    """The items at each place. `folder` is for the files of a small run."""
    found = {}
    for lines in (python_lines(), model_lines(), table_lines(), command_lines(), route_lines(), result_lines(folder)):
        for place, items in lines:
            found.setdefault(place, {}).update(dict.fromkeys(items))
    return {place: list(items) for place, items in found.items()}


def recorded():
    lines = (line.partition(":") for line in RECORD.read_text(encoding="utf-8").splitlines())
    return {place: items.split() for place, _, items in lines}


def promises(places):
    """An item promises its name, its position and its default, each apart, so that one may be added later."""
    found = {(place, "") for place in places}
    for place, items in places.items():
        for item in items:
            position, name, default = re.fullmatch(r"(\d+\.)?([^=]+)(=.*)?", item).groups("")
            found |= {(place, name), (place, position + name), (place, name + default)}
    return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        now = surface(Path(folder))
    if gone := promises(recorded()) - promises(now):
        raise SystemExit(f"Nothing was recorded, because these have gone: {sorted(gone)}")
    RECORD.write_text("".join(" ".join([f"{place}:", *items]) + "\n" for place, items in now.items()), encoding="utf-8")
