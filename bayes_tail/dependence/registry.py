"""The table of copulas."""

from __future__ import annotations

from bayes_tail.core.errors import InputError, suggestion
from bayes_tail.dependence.archimedean import Clayton, Frank, Gumbel
from bayes_tail.dependence.elliptical import Gaussian, StudentT
from bayes_tail.dependence.family import CopulaFamily

INDEPENDENCE = "independence"

FAMILIES: dict[str, CopulaFamily] = {
    INDEPENDENCE: Gaussian(),  # with every correlation fixed at 0
    "gaussian": Gaussian(),
    "student-t": StudentT(),
    "gumbel": Gumbel(),
    "clayton": Clayton(),
    "frank": Frank(),
    "survival-gumbel": Gumbel(180),
    "survival-clayton": Clayton(180),
    "survival-frank": Frank(180),
    **{f"{kind.title.lower()}-{angle}": kind(angle) for kind in (Gumbel, Clayton, Frank) for angle in (90, 270)},
}
USUAL = ("gaussian", "student-t", "gumbel", "survival-gumbel", "clayton", "survival-clayton", "frank")

_OTHER_NAMES = {"t": "student-t", "normal": "gaussian", "independent": INDEPENDENCE}


def copula_name(given: str, rotation: int = 0) -> str:
    """The name in `FAMILIES` of a copula, as users may write it, after a rotation."""
    name = given.lower().replace("_", "-").replace(" ", "-")
    name = _OTHER_NAMES.get(name, name)
    if name not in FAMILIES:
        raise InputError(f"unknown copula '{given}'. {suggestion(given, FAMILIES)}")
    if rotation and f"survival-{name}" not in FAMILIES:
        raise InputError(f"the {name} copula takes no rotation. Remove it, or use gumbel, clayton or frank.")
    return name if not rotation else f"survival-{name}" if rotation == 180 else f"{name}-{rotation}"


def label_of(name: str) -> str:
    return name if name == INDEPENDENCE else FAMILIES[name].label
