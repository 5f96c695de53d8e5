"""Checks that a family written outside the package is one distribution, whichever of its functions is asked."""

from __future__ import annotations

import hashlib
import inspect
import itertools
import math

import numpy as np

from bayes_tail.core.errors import InputError
from bayes_tail.distributions.family import Family, FamilyDistribution, standard
from bayes_tail.numerics.backend import quietly
from bayes_tail.risks.outside.source import explained

_SURVIVALS = np.array([1 - 1e-6, 0.9999, 0.999, 0.99, 0.9, 0.7, 0.5, 0.3, 0.1, 0.01, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_PIECES = 24  # between two survivals, so that a corner in the density costs little accuracy
_TOLERANCE = 2e-3
_DRAWS = 4000
_ANCHORS = ("centre", "extreme", "origin")


def refuse_unsound(family: Family) -> None:
    """Try it at the first, middle and last trial value of each shape."""
    name = type(family).__name__
    with explained(f"checking {name}"):
        if not isinstance(family.label, str) or family.anchor not in _ANCHORS:
            raise InputError(f"{name} needs a label, which is its name in a sentence, and an anchor from {_ANCHORS}.")
        if len(set(family.parameters)) < len(family.parameters):
            raise InputError(f"{name}: each shape needs a name of its own.")
        trials = [(x.trials[0], x.trials[len(x.trials) // 2], x.trials[-1]) for x in family.shapes]
        for shapes in itertools.product(*trials):
            with quietly():
                fault = _fault(standard(family, *map(np.asarray, shapes)), positive=family.anchor == "origin")
            if fault:
                values = ", ".join(f"{x.name} = {value:.4g}" for x, value in zip(family.shapes, shapes, strict=True))
                raise InputError(f"{name}, with {values}: {fault}" if values else f"{name}: {fault}")


def _fault(distribution: FamilyDistribution, *, positive: bool) -> str | None:
    points = distribution.isf(np.log(_SURVIVALS))
    if not np.all(np.diff(points) > 0) or not np.isfinite(points).all():
        return "its quantiles do not rise. logsf must fall from 0 towards minus infinity, and isf be its inverse."
    if not np.allclose(distribution.logsf(points), np.log(_SURVIVALS), rtol=_TOLERANCE, atol=1e-9):
        return "isf is not the inverse of logsf. It takes the logarithm of a survival probability."
    masses = np.array([_mass(distribution, *ends) for ends in itertools.pairwise(_SURVIVALS)])
    if not abs(masses.sum() - 1) < _TOLERANCE:
        return f"the density integrates to {masses.sum():.4g}, not 1, over the range of logsf. Check both."
    wrong = ~np.isclose(masses, -np.diff(_SURVIVALS), rtol=10 * _TOLERANCE, atol=0)
    if wrong.any():
        return f"logpdf and logsf describe different distributions near z = {points[wrong.argmax()]:.4g}."
    if positive and (points[0] < 0 or distribution.logpdf(np.array(-1.0)) != -math.inf):
        return 'the anchor "origin" is for positive losses, so logpdf must be minus infinity below 0.'
    # 0.04 is a Kolmogorov distance that 4,000 true draws exceed less than once in 100,000 times.
    drawn = np.sort(np.exp(distribution.logsf(distribution.draw(np.random.default_rng(0), (_DRAWS,)))))
    if not np.abs(drawn - np.linspace(0, 1, _DRAWS)).max() < 0.04:
        return "draw does not follow logsf."
    return None


def _mass(distribution: FamilyDistribution, first: float, last: float) -> float:
    """The integral of the density between two survivals, by Gauss-Legendre on pieces of equal log odds."""
    odds = np.geomspace(first / (1 - first), last / (1 - last), _PIECES + 1)
    edges = distribution.isf(-np.log1p(1 / odds))
    halves = np.diff(edges)[:, None] / 2
    return np.sum(halves * _WEIGHTS * np.exp(distribution.logpdf(edges[:-1, None] + halves * (_NODES + 1))))


def digest_of(family: Family) -> str | None:
    """Of the files that define the family; None if one cannot be read, as in a notebook."""
    own = [kind for kind in type(family).__mro__ if issubclass(kind, Family)]
    try:
        texts = [inspect.getsource(inspect.getmodule(kind) or kind) for kind in own]
    except (OSError, TypeError):
        return None
    return hashlib.sha256(repr([texts, type(family).__qualname__, family.shapes, vars(family)]).encode()).hexdigest()
