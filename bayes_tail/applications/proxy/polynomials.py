"""Least-squares polynomials in the drivers."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayes_tail.core.errors import InputError
from bayes_tail.numerics.backend import Array

FORMS = ("linear", "separable", "cross-terms")

Term = tuple[str, ...]  # the drivers that are multiplied together


@dataclass(frozen=True, eq=False)
class Polynomial:
    """A sum of coefficients times products of ``driver - base``.

    Attributes
    ----------
    fit_error
        The largest absolute error at the fitting points.
    left_out_error
        The largest absolute error at a fitting point when it is left out of the fit; None if some point cannot be.
    """

    base: Mapping[str, float]
    coefficients: Mapping[Term, float]
    fit_error: float
    left_out_error: float | None

    def __call__(self, scenarios: Mapping[str, Array]) -> Array:
        moves = {name: np.asarray(scenarios[name], dtype=float) - base for name, base in self.base.items()}
        shape = np.shape(scenarios[next(iter(scenarios))])
        total = np.zeros(shape)
        for term, coefficient in self.coefficients.items():
            total += coefficient * _product(moves, term, shape)
        return total


def fit_polynomial(form: str, points: Mapping[str, Array], values: Array, base: Mapping[str, float]) -> Polynomial:
    """Fit `form` in the drivers of `points`. Refuses points that do not determine every term."""
    terms = _terms(form, list(points))
    moves = {name: column - base[name] for name, column in points.items()}
    design = np.column_stack([_product(moves, term, values.shape) for term in terms])
    # Columns of unit length make the fit, and the test of rank, independent of each driver's unit.
    lengths = np.linalg.norm(design, axis=0)
    lengths[lengths == 0] = 1
    basis, triangle = np.linalg.qr(design / lengths)
    pivots = np.append(np.abs(np.diag(triangle)), np.zeros(len(terms) - len(triangle)))
    if pivots.min() < 1e-8:
        term = terms[int(np.argmax(pivots < 1e-8))]
        remedy = "move both drivers together" if len(set(term)) == 2 else "move that driver alone, both up and down"
        raise InputError(f"the stresses do not determine the term {term_name(term)}. Add rows that {remedy}.")
    coefficients = np.linalg.solve(triangle, basis.T @ values) / lengths
    errors = np.abs(design @ coefficients - values)
    # Left out of the fit, a point's error is its residual / (1 - leverage).
    freedom = 1 - (basis**2).sum(axis=1)
    return Polynomial(
        {name: base[name] for name in points},
        dict(zip(terms, coefficients.tolist(), strict=True)),
        float(errors.max()),
        float((errors / freedom).max()) if freedom.min() > 1e-8 else None,
    )


def term_name(term: Term) -> str:
    return " * ".join(term) or "constant"


def _terms(form: str, names: list[str]) -> list[Term]:
    terms: list[Term] = [(), *[(name,) for name in names]]
    if form != "linear":
        terms += [(name, name) for name in names]
    if form == "cross-terms":
        terms += itertools.combinations(names, 2)
    return terms


def _product(moves: Mapping[str, Array], term: Term, shape: tuple[int, ...]) -> Array:
    product = np.ones(shape)
    for name in term:
        product *= moves[name]
    return product
