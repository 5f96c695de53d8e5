"""The variable of a PyMC model that is the risk's outcome, and its formulas where PyMC has them."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from bayes_tail.core.errors import InputError, suggestion
from bayes_tail.data.terms import Terms
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.outside.formulas import Formula, Values
from bayes_tail.risks.outside.roles import Roles
from bayes_tail.risks.outside.simulator import Simulator

_LARGEST_COUNT = 1e15  # a float holds whole numbers exactly to 9e15
_LARGEST_VALUE = 1e150  # its square is still finite
_TRIAL_OUTCOMES = 20_000
_MOST_ERRORS = 5  # standard errors, by which a true formula and a simulation all but never differ

# What PyMC and PyTensor raise when they have no formula, or none that takes many values at once.
_NO_FORMULA = (NotImplementedError, TypeError, ValueError, RuntimeError, AssertionError, IndexError)


class Outcome:
    """One variable, on the loss scale. Of an observed vector, it is one more observation."""

    def __init__(self, roles: Roles, name: str, terms: Terms) -> None:
        variables = {x.name: x for x in (*roles.model.basic_RVs, *roles.model.deterministics)}
        if name not in variables:
            raise InputError(f"outcome: the model has no variable '{name}'. {suggestion(name, variables)}")
        self.roles = roles
        self.terms = terms
        self.whole = variables[name]
        self.seen = roles.observed.get(self.whole)
        self.own_randomness = roles.own_randomness(self.whole)
        self.discrete = not self.whole.dtype.startswith("float") and not terms.simple_returns
        self._at = pt.scalar(dtype="float64" if self.whole.dtype.startswith("float") else "int64")
        if self.seen is None and any(length != 1 for length in self.whole.type.shape):
            raise InputError(
                f"outcome: '{name}' holds several values, and a risk has one. Add their total, or one of them, as in "
                f'pm.Deterministic("total", {name}.sum()), and name that as the outcome.'
            )
        self.refuse_unlike_observations(_jostled(roles.start))
        self.single = self._single()

    @functools.cached_property
    def depends_on(self) -> list[Variable]:
        """The placeholders of the parameters that the outcome's distribution is a function of."""
        behind = set(ancestors([self.whole], blockers=self.roles.parameters))
        return [placeholder for rv, placeholder in self.roles.placeholders.items() if rv in behind]

    def refuse_unlike_observations(self, values: Values) -> None:
        """The next observation has a meaning only if all of them have one distribution, under each row of `values`."""
        if self.seen is None or self.seen.size == 1:
            return
        rows = len(next(iter(values.values()), [0]))
        for value in np.quantile(self.seen, [0, 0.5, 1], method="lower"):
            scores = self._scores_at_one_value({**values, self._at: np.full(rows, value)}, rows)[0].reshape(rows, -1)
            alike = scores.shape[1] == self.seen.size and np.allclose(scores, scores[:, :1], equal_nan=True)
            if not alike or len(self.own_randomness) > 1:
                raise InputError(
                    f"outcome: the elements of '{self.whole.name}' are not independent draws from one distribution, as "
                    "in a regression, so there is no one next observation. Add an unobserved variable with next year's "
                    'inputs, such as pm.Normal("next_loss", a + b * next_x, sigma), and name it as the outcome.'
                )

    @functools.cached_property
    def _scores_at_one_value(self) -> Formula:
        assert self.seen is not None
        rv = self.roles.given_others(self.whole, with_data=True)
        scores = pm.logp(rv, pt.full(self.seen.shape, self._at, dtype=rv.dtype), warn_rvs=False)
        return self.roles.formula([scores], self._at, checked=False)

    @functools.cached_property
    def pointwise(self) -> Formula:
        """The log density of each observation of an observed outcome."""
        rv = self.roles.given_others(self.whole, with_data=True)
        return self.roles.formula([pm.logp(rv, self.seen, warn_rvs=False).ravel()])

    def _single(self) -> Variable:
        """The outcome with one element, which saves working out every observation's copy; or else the whole."""
        if self.seen is None or self.whole.ndim == 0:
            return self.whole
        try:
            single = change_dist_size(self.whole, (1,) * self.whole.ndim)
            scores = pm.logp(self.roles.given_others(single), self._spread_over(single), warn_rvs=False)
            found = self.roles.formula([scores], self._at)({**self.roles.start, self._at: np.ones(1)}, 1)[0]
            Simulator([single], self.roles.placeholders)
        except (*_NO_FORMULA, InputError):
            return self.whole
        return single if found.size == 1 else self.whole

    def _spread_over(self, variable: Variable) -> Variable:
        return pt.shape_padleft(self._at, variable.ndim) if variable.ndim else self._at

    # Simulation

    @functools.cached_property
    def simulator(self) -> Simulator:
        return Simulator([first_element(self.single)], self.roles.placeholders)

    def simulate(self, values: Values, rows: Array, rng: np.random.Generator) -> Array:
        return self.as_losses(self.simulator.draw(values, rows, rng)[0])

    def as_losses(self, outcomes: Array) -> Array:
        if np.isnan(outcomes).any():
            raise InputError(
                f"the outcome '{self.whole.name}' is not a number in some simulations. Look for a logarithm or a root "
                "of a negative number, or a prior that allows a negative scale."
            )
        return self.terms.to_loss(outcomes.astype(float))

    # Formulas

    @functools.cached_property
    def has_distribution_function(self) -> bool:
        """Whether PyMC has one that a simulation agrees with. Some are wrong, as for a transform outside its range."""
        if len(self.own_randomness) != 1:
            return False
        start = _jostled(self.roles.start)
        try:
            if np.isnan(self.log_survival(start, np.arange(1.0, 4.0))).all():  # as when weights no longer add up to 1
                start = self.roles.start
        except _NO_FORMULA:
            return False
        try:
            losses = self.simulate(start, np.zeros(_TRIAL_OUTCOMES, dtype=int), np.random.default_rng(0))
        except _NO_FORMULA:  # nothing to compare with, so only a distribution's own formula is trusted
            return self.own_randomness == [self.whole]
        return self._agrees_with(losses, start)

    def _agrees_with(self, losses: Array, values: Values) -> bool:
        quantiles = np.quantile(losses, [0.1, 0.5, 0.9, 0.99], method="lower")
        points = np.clip([-_LARGEST_VALUE, *quantiles, _LARGEST_VALUE], -_LARGEST_VALUE, _LARGEST_VALUE)
        repeated = {key: np.repeat(x[:1], len(points), axis=0) for key, x in values.items()}
        stated = np.exp(self.log_survival(repeated, points))
        counted = np.mean(losses > points[:, None], axis=1)
        errors = np.sqrt((counted * (1 - counted) + 1e-3) / len(losses))
        is_wrong = np.abs(stated - counted) > _MOST_ERRORS * errors
        return not is_wrong.any() and not np.isnan(stated[1:-1]).any()

    def log_survival(self, values: Values, losses: Array) -> Array:
        """log P(loss > losses), for each row. A gain is worse when it is strictly lower."""
        value = np.clip(self.terms.from_loss(losses), -_LARGEST_VALUE, _LARGEST_VALUE)
        if self._at.dtype == "int64":
            value = np.clip(value, -_LARGEST_COUNT, _LARGEST_COUNT)
            value = np.floor(value) if self.terms.sign > 0 else np.ceil(value) - 1
        elif self.terms.sign < 0:
            value = np.nextafter(value, -np.inf)
        return self._bad_side({**values, self._at: value}, len(losses))[0]

    @functools.cached_property
    def _bad_side(self) -> Formula:
        return self._formula_of(pm.logccdf if self.terms.sign > 0 else pm.logcdf)

    @functools.cached_property
    def has_density(self) -> bool:
        """Whether PyMC has the density of the loss, or the probability of each count."""
        if self.terms.simple_returns:
            return False
        try:
            self.log_density(self.roles.start, np.ones(1))
        except _NO_FORMULA:
            return False
        return True

    def log_density(self, values: Values, losses: Array) -> Array:
        return self._density({**values, self._at: self.terms.sign * losses}, len(losses))[0]

    @functools.cached_property
    def _density(self) -> Formula:
        return self._formula_of(pm.logp)

    def _formula_of(self, function: Callable[..., Variable]) -> Formula:
        rv = self.roles.given_others(self.single)
        return self.roles.formula([first_element(function(rv, self._spread_over(rv), warn_rvs=False))], self._at)


def first_element(variable: Variable) -> Variable:
    return variable[(0,) * variable.ndim] if variable.ndim else variable


def _jostled(start: Values) -> dict[Variable, Array]:
    """Three rows near `start` with no special values, since a slope of exactly 0 would hide a regression."""
    rng = np.random.default_rng(0)
    rows = {key: np.repeat(x, 3, axis=0) for key, x in start.items()}
    return {
        key: x + np.where(x == 0, 1, x) * rng.uniform(0.01, 0.1, x.shape) if key.dtype.startswith("float") else x
        for key, x in rows.items()
    }
