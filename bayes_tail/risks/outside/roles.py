"""Which variables of a PyMC model are parameters, and which are the next outcome's own randomness.

The predictive distribution is the same either way. Statements 6 and 7 are not: they are about the quantile that would
be known if the parameters were.
"""

from __future__ import annotations

import functools
import hashlib
import inspect
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pymc as pm
from pymc.distributions.distribution import support_point
from pymc.printing import str_for_dist
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Variable
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from bayes_tail.core.errors import InputError, suggestion
from bayes_tail.numerics.backend import Array, Parameters
from bayes_tail.risks.outside.formulas import Formula, Values

_NUMBERS_AT_ONCE = 2_000_000
_MOST_SHOWN = 6


class Roles:
    """A model's parameters: the variables that inform the data, those `named`, and any that these depend on."""

    def __init__(self, model: pm.Model, named: Sequence[str] | None, outcomes: Sequence[str] = ()) -> None:
        self.model = model
        self.informed = self._free_behind([*model.observed_RVs, *model.potentials])
        self.guessed = named is None and not model.observed_RVs and not model.potentials
        if self.guessed:
            chosen = self._likely_parameters(outcomes)
        else:
            chosen = [self._free_variable(name) for name in named or ()]
        self.parameters = self._free_behind([*self.informed, *chosen])
        self.placeholders = {rv: rv.type(name=rv.name) for rv in self.parameters}
        self.observed = {rv: Formula([model.rvs_to_values[rv]])({}, 1)[0][0] for rv in model.observed_RVs}
        self.start = self._start()

    def _free_behind(self, variables: Iterable[Variable]) -> list[Variable]:
        behind = set(ancestors(variables))
        return [rv for rv in self.model.free_RVs if rv in behind]

    def _free_variable(self, name: str) -> Variable:
        free = {rv.name: rv for rv in self.model.free_RVs}
        if name not in free:
            raise InputError(f"parameters: '{name}' is no unobserved random variable. {suggestion(name, free)}")
        return free[name]

    def _likely_parameters(self, outcomes: Sequence[str]) -> list[Variable]:
        """With no data: the variables that set another's distribution.

        A count, an outcome or a term of one belongs to the year, and so does whatever depends on it.
        """
        free = self.model.free_RVs
        terms = set(ancestors([self.model[name] for name in outcomes if name in self.model.named_vars], blockers=free))
        yearly = {rv for rv in free if rv in terms or not rv.dtype.startswith("float")}
        parents = self._free_behind(x for rv in free for x in rv.owner.inputs)
        return [rv for rv in parents if yearly.isdisjoint(self._free_behind([rv]))]

    def _start(self) -> dict[Variable, Array]:
        """One row of values that the priors allow, which shows the shape of each parameter."""
        start: dict[Variable, Array] = {}
        for rv, placeholder in self.placeholders.items():
            start[placeholder] = self.formula([support_point(self.given_others(rv))])(start, 1)[0]
        return start

    def own_randomness(self, outcome: Variable) -> list[Variable]:
        """The random variables that are drawn afresh for each outcome."""
        behind = set(ancestors([outcome], blockers=self.parameters))
        return [rv for rv in self.model.basic_RVs if rv in behind and rv not in self.placeholders]

    def given_others(self, variable: Variable, *, with_data: bool = False) -> Variable:
        """A copy that depends on the placeholders of the other parameters, and perhaps on the observed values."""
        replaced = dict(self.placeholders)
        if with_data:
            replaced |= {rv: rv.type.filter_variable(values) for rv, values in self.observed.items()}
        replaced.pop(variable, None)
        return clone_replace(variable, replaced)

    def formula(self, outputs: Sequence[Variable], *more: Variable, checked: bool = True) -> Formula:
        return Formula(outputs, [*self.placeholders.values(), *more], checked=checked)

    # The rest of the package holds one number for each name and draw.

    def scalar_names(self, placeholder: Variable) -> list[str]:
        shape = self.start[placeholder].shape[1:]
        name = placeholder.name.replace("/", "_")  # a stored posterior would read a slash as a folder
        return [f"{name}[{', '.join(map(str, index))}]" for index in np.ndindex(shape)] if shape else [name]

    def as_scalars(self, values: Values) -> Parameters:
        return {
            name: np.array(column, dtype=float)
            for placeholder, rows in values.items()
            for name, column in zip(self.scalar_names(placeholder), rows.reshape(len(rows), -1).T, strict=True)
        }

    def as_variables(self, parameters: Mapping[str, Array]) -> dict[Variable, Array]:
        values = {}
        for placeholder, start in self.start.items():
            columns = np.stack([np.ravel(parameters[name]) for name in self.scalar_names(placeholder)], axis=-1)
            values[placeholder] = columns.reshape(-1, *start.shape[1:]).astype(placeholder.dtype)
        return values

    def log_posterior(self, values: Values, rows: int) -> Array:
        """Up to a constant, and NaN or minus infinity where the model rules the values out."""
        step = max(1, _NUMBERS_AT_ONCE // max(self.count, 1))
        pieces = []
        for first in range(0, rows, step):
            part = {key: x[first : first + step] for key, x in values.items()}
            pieces.append(np.sum(self._log_terms(part, min(step, rows - first)), axis=0))
        return np.concatenate(pieces)

    @functools.cached_property
    def _log_terms(self) -> Formula:
        at = self.placeholders | self.observed
        terms = [pm.logp(self.given_others(rv, with_data=True), value, warn_rvs=False) for rv, value in at.items()]
        terms += [self.given_others(potential, with_data=True) for potential in self.model.potentials]
        return self.formula([term.sum() for term in terms])

    @property
    def count(self) -> int:
        return sum(values.size for values in self.observed.values())

    def priors(self) -> dict[str, str]:
        return {rv.name: self._prior_in_words(rv) for rv in self.parameters}

    def _prior_in_words(self, rv: Variable) -> str:
        """PyMC's own text leaves the arguments unnamed, and shows a gamma's rate as f(). Its densities name them."""
        printed = str_for_dist(rv).partition(" ~ ")[2]
        name = printed.partition("(")[0]
        members = vars(vars(pm).get(name, object))
        if "logp" not in members or not isinstance(rv.owner.op, RandomVariable):
            return printed
        keys = list(inspect.signature(members["logp"]).parameters)[1:]
        arguments = rv.owner.op.dist_params(rv.owner)
        if len(keys) != len(arguments):
            return printed
        stated = [f"{key} {self._argument_in_words(x)}" for key, x in zip(keys, arguments, strict=True)]
        return f"{name}({', '.join(stated)})"

    def _argument_in_words(self, argument: Variable) -> str:
        behind = set(ancestors([argument], blockers=self.model.basic_RVs))
        if parents := [rv.name for rv in self.model.basic_RVs if rv in behind]:
            return f"from {' and '.join(parents)}"
        values = Formula([argument])({}, 1)[0].ravel()
        differ = np.any(values != values[0])
        if len(values) > _MOST_SHOWN and differ:
            return f"between {values.min():.4g} and {values.max():.4g}"
        return f"[{', '.join(f'{x:.4g}' for x in values)}]" if differ else f"{values[0]:.4g}"

    def data_digest(self) -> str:
        """Changes with `pm.set_data`, and when the model gains data."""
        held = [x for x in self.model.data_vars if isinstance(x, SharedVariable) and isinstance(x, TensorVariable)]
        arrays = [*self.observed.values(), *(x.get_value() for x in held), np.array(len(self.model.potentials))]
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()
