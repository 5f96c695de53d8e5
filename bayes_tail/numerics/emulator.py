"""A smooth stand-in for a quantity that is costly or noisy to compute: a quadratic in a few features."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_tail.numerics.backend import NUMPY, Array, Namespace
from bayes_tail.numerics.recursion import stacked

_LEVELS_OFF_AT = 6.0  # standard deviations of the design, so that the quadratic cannot run away outside it
_POINTS_PER_TERM = 4  # with fewer, the products of different features are left out
_RIDGE = 1e-3  # just enough to keep the equations solvable when a feature does not vary


@dataclass(frozen=True, eq=False)
class Emulator:
    centre: Array  # (features,)
    stretch: Array  # (features,); 0 for a feature that does not vary
    forms: Array  # (outputs, features + 1, features + 1): a quadratic form in the features and a leading 1
    misses: Array  # (design points, outputs): what each point is missed by when the fit leaves it out

    @classmethod
    def fit(cls, features: Sequence[Array], outputs: Array) -> Emulator:
        """Least squares on design points. `outputs` has the shape (points, outputs).

        The miss of a point that is left out is its residual / (1 - its leverage), so nothing is fitted again.
        """
        design = np.stack([np.broadcast_to(feature, len(outputs)) for feature in features], axis=1)
        centre, spread = design.mean(axis=0), design.std(axis=0)
        stretch = np.where(spread > 1e-9, 1 / np.maximum(spread, 1e-9), 0.0)
        vectors = stacked([1.0, *_standardised(NUMPY, list(design.T), centre, stretch)])
        first, second = np.triu_indices(vectors.shape[1])
        if _POINTS_PER_TERM * math.comb(np.count_nonzero(stretch) + 2, 2) > len(outputs):
            plain = (first == 0) | (first == second)
            first, second = first[plain], second[plain]
        terms = vectors[:, first] * vectors[:, second]
        solver = np.linalg.solve(terms.T @ terms + _RIDGE * np.diag(second > 0), terms.T)
        forms = np.zeros((outputs.shape[1], vectors.shape[1], vectors.shape[1]))
        forms[:, first, second] = (solver @ outputs).T
        leverage = (terms * solver.T).sum(axis=1, keepdims=True)
        return cls(centre, stretch, forms, (outputs - terms @ solver @ outputs) / (1 - leverage))

    def outputs(self, features: Sequence[Array]) -> Array:
        """Every output, along a new last axis."""
        vector = stacked([1.0, *_standardised(NUMPY, features, self.centre, self.stretch)])
        pairs = vector[..., :, None] * vector[..., None, :]
        return pairs.reshape(*pairs.shape[:-2], -1) @ self.forms.reshape(len(self.forms), -1).T

    def first_output(self, xp: Namespace, features: Sequence[Array]) -> Array:
        """The first output, in any namespace."""
        vector = [1.0, *_standardised(xp, features, self.centre, self.stretch)]
        terms = [self.forms[0, i, j] * vector[i] * vector[j] for i, j in np.argwhere(self.forms[0])]
        return sum(terms[1:], terms[0]) if terms else np.zeros(())


def _standardised(xp: Namespace, features: Sequence[Array], centre: Array, stretch: Array) -> list[Array]:
    standard = [(feature - middle) * factor for feature, middle, factor in zip(features, centre, stretch, strict=True)]
    return [x / xp.sqrt(1 + (x / _LEVELS_OFF_AT) ** 2) for x in standard]
