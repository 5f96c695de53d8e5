"""The names by which users ask for copulas."""

from __future__ import annotations

from bayes_tail.core.errors import InputError, suggestion
from bayes_tail.dependence.families.archimedean import Clayton, Frank, GumbelCopula
from bayes_tail.dependence.families.elliptical import Gaussian, StudentTCopula
from bayes_tail.dependence.families.family import CopulaFamily

INDEPENDENCE = "independence"

FAMILIES: dict[str, CopulaFamily] = {
    INDEPENDENCE: Gaussian(),  # with every correlation fixed at 0
    "gaussian": Gaussian(),
    "student-t": StudentTCopula(),
    "gumbel": GumbelCopula(),
    "clayton": Clayton(),
    "frank": Frank(),
    "survival-gumbel": GumbelCopula(180),
    "survival-clayton": Clayton(180),
    "survival-frank": Frank(180),
    **{f"{kind.title.lower()}-{angle}": kind(angle) for kind in (GumbelCopula, Clayton, Frank) for angle in (90, 270)},
}

_ELLIPTICAL = ["gaussian", "student-t"]
_LEAST_TAU = 1e-3  # anything smaller counts as no dependence
_OTHER_NAMES = {"t": "student-t", "normal": "gaussian", "independent": INDEPENDENCE}


def copula_name(given: str, rotation: int = 0) -> str:
    """The name in `FAMILIES` of a copula, as users may write it, after a rotation."""
    name = given.lower().replace("_", "-").replace(" ", "-")
    name = _OTHER_NAMES.get(name, name)
    if name not in FAMILIES:
        raise InputError(f"unknown copula '{given}'. {suggestion(given, FAMILIES)}")
    if rotation and f"survival-{name}" not in FAMILIES:
        raise InputError(f"the {name} copula takes no rotation. Remove it, or use gumbel, clayton or frank.")
    if not rotation:
        return name
    return f"survival-{name}" if rotation == 180 else f"{name}-{rotation}"


def label_of(name: str) -> str:
    return name if name == INDEPENDENCE else FAMILIES[name].label


def usual_copulas(tau: float, dimension: int) -> list[str]:
    """Those that can have a Kendall's tau of this sign."""
    if tau >= _LEAST_TAU:
        return [*_ELLIPTICAL, "gumbel", "survival-gumbel", "clayton", "survival-clayton", "frank"]
    if tau < -_LEAST_TAU and dimension == 2:
        return [*_ELLIPTICAL, "frank", "gumbel-90", "gumbel-270", "clayton-90", "clayton-270"]
    return list(_ELLIPTICAL)
