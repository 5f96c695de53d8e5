"""A smooth stand-in for a quantity that is costly or noisy to compute: a quadratic in a few features."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_tail.distributions.namespace import NUMPY, Array, Namespace

_LEVELS_OFF_AT = 6.0  # standard deviations of the design, so that the quadratic cannot run away outside it
_POINTS_PER_TERM = 4
_RIDGE = 1e-3


@dataclass(frozen=True, eq=False)
class Emulator:
    centre: Array  # (features,)
    stretch: Array  # (features,); 0 for a feature that does not vary
    forms: Array  # (outputs, features + 1, features + 1): a quadratic form in the features and a leading 1
    misses: Array  # (design points, outputs): what each point is missed by when the fit leaves it out

    @classmethod
    def fit(cls, features: Sequence[Array], outputs: Array) -> Emulator:
        """Least squares on design points. `outputs` has the shape (points, outputs)."""
        design = np.stack([np.broadcast_to(feature, len(outputs)) for feature in features], axis=1)
        centre, spread = design.mean(axis=0), design.std(axis=0)
        stretch = np.where(spread > 1e-9, 1 / np.maximum(spread, 1e-9), 0.0)
        vectors = _vector(NUMPY, list(design.T), centre, stretch)
        first, second = np.triu_indices(vectors.shape[1])
        if _POINTS_PER_TERM * len(first) > len(outputs):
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
        vector = _vector(NUMPY, features, self.centre, self.stretch)
        pairs = vector[..., :, None] * vector[..., None, :]
        return pairs.reshape(*pairs.shape[:-2], -1) @ self.forms.reshape(len(self.forms), -1).T

    def first_output(self, xp: Namespace, name: str, features: Sequence[Array]) -> Array:
        """The first output, in either namespace. `name` tells its numbers from those of other emulators."""
        vector = _vector(xp, features, xp.data(f"{name}_centre", self.centre), xp.data(f"{name}_stretch", self.stretch))
        return ((vector[..., None, :] * xp.data(f"{name}_form", self.forms[0])).sum(axis=-1) * vector).sum(axis=-1)


def _vector(xp: Namespace, features: Sequence[Array], centre: Array, stretch: Array) -> Array:
    axes = np.eye(len(features) + 1)
    vector = axes[0]
    for number, feature in enumerate(features):
        standard = (feature - centre[number]) * stretch[number]
        vector = vector + xp.across(standard / xp.sqrt(1 + (standard / _LEVELS_OFF_AT) ** 2)) * axes[number + 1]
    return vector
