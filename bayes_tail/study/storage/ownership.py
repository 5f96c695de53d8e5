"""Which files of a folder may give way to new ones: only those that we wrote, and that are unchanged since."""

from __future__ import annotations

import os
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path, PurePath

from bayes_tail.core.atomic import namesakes, patiently
from bayes_tail.core.errors import InputError
from bayes_tail.study.storage.manifest import Digests, file_digest, link_on_the_way
from bayes_tail.study.storage.names import INPUTS_FOLDER

_MOST_NAMED = 8


@dataclass(frozen=True)
class Exchange:
    arriving: list[str]
    leaving: Digests
    listed_afterwards: Digests


def plan_exchange(folder: Path, listed: Digests, new: Digests, sources: Collection[Path], *, partial: bool) -> Exchange:
    """What must move for the `new` files to replace those `listed`. If that could lose anything, say what and why.

    Parameters
    ----------
    new
        A digest is None where the content is not known yet.
    sources
        The files that the study reads. They are the user's from now on, whoever wrote them.
    partial
        Listed files that are not among the new ones stay.
    """
    ours = {name: digest for name, digest in listed.items() if _may_be_ours(folder, name, sources)}
    # A file that holds the right bytes already is left as it is, and whoever owns it goes on owning it.
    in_place = {name for name, digest in new.items() if digest and file_digest(folder / name) == digest}
    in_place -= {name for name in new if is_respelled(folder, name, ours)}
    arriving = [name for name in new if name not in in_place]
    replaced = {name.casefold() for name in arriving}

    leaving: Digests = {}
    staying: Digests = {}
    for name, digest in ours.items():
        # An input with no digest may be the user's only copy, which another study still reads from here.
        may_be_data = digest is None and name.startswith(f"{INPUTS_FOLDER}/")
        if name in in_place or (name.casefold() not in replaced and (partial or may_be_data)):
            staying[name] = digest
        else:
            leaving[name] = digest

    obstacles = [
        f"{folder / name} has been changed since bayes-tail wrote it"
        for name, digest in leaving.items()
        if digest is not None and file_digest(folder / name) != digest
    ]
    for name in arriving:
        obstacles += _in_the_way(folder, name, new[name], leaving, sources)
    if obstacles:
        raise InputError(_refusal(list(dict.fromkeys(obstacles))))
    for name in leaving:
        # Renaming a file to its own name changes nothing, but fails on Windows if a program holds it open.
        patiently((folder / name).rename, folder / name)
    if partial:  # a file that is missing just now is known again when it is restored
        staying = {name: digest for name, digest in listed.items() if name not in leaving}
    return Exchange(arriving, leaving, staying | {name: new[name] for name in arriving})


def is_respelled(folder: Path, name: str, listed: Collection[str]) -> bool:
    """Whether the name leads to a file that is listed in another case, as it does on Windows and macOS."""
    twins = [folder / other for other in listed if other != name and other.casefold() == name.casefold()]
    return _is_among(folder / name, twins)


def _may_be_ours(folder: Path, name: str, sources: Collection[Path]) -> bool:
    path = folder / name
    return path.is_file() and link_on_the_way(folder, name) is None and not _is_among(path, sources)


def _is_among(path: Path, others: Collection[Path]) -> bool:
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)


def _in_the_way(folder: Path, name: str, digest: str | None, leaving: Digests, sources: Collection[Path]) -> list[str]:
    if link := link_on_the_way(folder, name):
        return [f"{link} is a link to another place, and nothing is written through a link"]
    parents = [folder / parent for parent in PurePath(name).parents]
    obstacles = [f"{path} is a file, where a folder is needed" for path in parents if path.is_file()]
    going = [folder / other for other in leaving if other.casefold() == name.casefold()]
    for path in namesakes(folder, name):
        is_harmless_twin = digest is not None and not os.path.lexists(folder / name) and file_digest(path) == digest
        if _is_among(path, going) or is_harmless_twin:
            continue
        whose = "one of the study's own files" if _is_among(path, sources) else "not listed as written by bayes-tail"
        obstacles.append(f"{path} is {whose}, and has the name of the output {name}")
    return obstacles


def _refusal(obstacles: list[str]) -> str:
    shown = obstacles[:_MOST_NAMED]
    if len(obstacles) > _MOST_NAMED:
        shown.append(f"and {len(obstacles) - _MOST_NAMED} more")
    them = "it" if len(obstacles) == 1 else "them"
    return f"{'; '.join(shown)}. Nothing has been replaced. Choose another output folder, or move or rename {them}."
