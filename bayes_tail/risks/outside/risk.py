"""A risk that is one variable of the user's own PyMC model. PyMC is imported only when one is described."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.data.observations import Observations
from bayes_tail.risks.base import Basis, FileKey, ModelEntry, Risk
from bayes_tail.risks.outside.distributions import FEWEST_BEYOND, MOST_PER_DRAW, OUTCOMES_PER_DRAW
from bayes_tail.risks.outside.source import ModelSource

if TYPE_CHECKING:
    import pymc as pm

    from bayes_tail.risks.outside.target import PymcTarget

_MOST_LISTED = 8


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PymcRisk(Risk):
    """`variable` is the key `outcome`. `parameters` adds to the variables that inform the data."""

    source: object = None
    variable: str = "loss"
    parameters: tuple[str, ...] | None = None

    bases: ClassVar[tuple[Basis, ...]] = ("observation", "annual-maximum", "annual-total")  # these only declare
    file_keys: ClassVar[Mapping[str, FileKey]] = {"source": FileKey(ModelSource.read, is_code=True)}
    _aliases: ClassVar[Mapping[str, str]] = {"outcome": "variable"}

    if TYPE_CHECKING:

        @functools.cached_property
        def target(self) -> PymcTarget: ...

    @property
    def label(self) -> str:
        return "PyMC"

    def build_target(self) -> PymcTarget:
        self._refuse_unusable_keys()
        source = ModelSource.of(self.source)
        object.__setattr__(self, "source", source)
        terms = self.terms.unlimited
        given = None if self.data is None else terms.from_loss(terms.sign * self._given.values)

        from bayes_tail.risks.outside.target import PymcTarget

        return PymcTarget(source.built(given), self.variable, self.parameters, terms)

    def _refuse_unusable_keys(self) -> None:
        if self.source is None:
            raise InputError('the key source is required. Add a line such as source = "my_model.py:build".')
        for key, given in (("experts", self.experts), ("prior", self.prior), ("bounds", self.bounds)):
            if given:
                raise InputError(f"a PyMC model states its own priors, so it takes no {key}. Put them in the model.")
        if self.data is None and self.window is not None:
            raise InputError("window: a PyMC model's own data cannot be cut. Give them as data, to build(data).")
        if self.basis != "observation" and self.observations_per_year not in (None, 1):
            raise InputError(f"the basis {self.basis} says that an outcome is a year's. Remove observations_per_year.")

    @functools.cached_property
    def series(self) -> Observations:
        """The observations of the outcome itself, with their dates if they are the risk's data. Others are not."""
        seen = self.terms.sign * self.target.evidence_about[1]
        if len(seen) == len(self._given) and np.allclose(seen, self._given.values, rtol=1e-9, atol=0):
            return self._given
        return dataclasses.replace(self._given.take([]), values=seen, dates=None, rows=None, companions={})

    @property
    def count(self) -> int:
        return len(self.series) or self.target.count or len(self._given)

    @functools.cached_property
    def per_year(self) -> float:
        """An outcome is a year's, unless the key or the dates say otherwise."""
        return super().per_year or 1.0

    @property
    def outcomes_seen(self) -> float:
        """How many years other data are worth cannot be told, so nothing is said to be extrapolated from them."""
        return len(self.series) or math.inf

    def to_pymc(self) -> pm.Model:
        """A copy of the user's model."""
        return self.target.built.model()

    def notices(self, level: float) -> list[Notice]:
        found = [*super().notices(level), Notice("pymc-roles", self._roles_in_words())]
        if self.target.is_simulated and self.target.own_randomness:
            found.append(Notice("simulated-outcome", _simulation_in_words(self.variable, level)))
        if self.target.has_potentials:
            message = "The model has a pm.Potential. It is in the posterior, but any data inside it are not counted."
            found.append(Notice("pymc-potential", message))
        return found

    def _roles_in_words(self) -> str:
        parameters, own = list(self.target.describe_priors()), self.target.own_randomness
        if not own:
            return (
                f"'{self.variable}' is decided by the parameters, and has no randomness of its own. So statements 6 "
                "and 7 are about its value, and only statement 10 is about its tail."
            )
        if not parameters:
            words = f"The model has no parameter: {_listed(own)} is drawn afresh, so the true quantile is known."
        else:
            words = f"Statements 6 and 7 take as parameters {_listed(parameters)}, and draw afresh {_listed(own)}."
        if self.target.guessed:
            return f"{words} With no data that is read from the model's form. Set the key parameters to change it."
        if len(own) > 1:
            return f"{words} If one of the latter is an unknown constant, add it to the key parameters."
        return words


def _listed(names: Sequence[str]) -> str:
    quoted = [f"'{name}'" for name in names[:_MOST_LISTED]]
    if len(names) > _MOST_LISTED:
        quoted.append(f"{len(names) - _MOST_LISTED} more")
    return quoted[0] if len(quoted) == 1 else f"{', '.join(quoted[:-1])} and {quoted[-1]}"


def _simulation_in_words(name: str, level: float) -> str:
    words = (
        f"PyMC has no distribution function for '{name}', so it is simulated, {OUTCOMES_PER_DRAW:,} times under each "
        "draw of the parameters. The stated Monte Carlo errors include the error of that simulation."
    )
    if MOST_PER_DRAW * (1 - level) < FEWEST_BEYOND - 1e-6:
        words += " At this level few simulations lie beyond each draw's quantile, so statements 6 and 7 are rough."
    return words


# Its code may read files that a study does not know of, so a stored fit of it is never reused.
PYMC = ModelEntry("pymc", PymcRisk, code_digest=None)


def risk_from_pymc(
    model: pm.Model,
    outcome: str = "loss",
    *,
    name: str = "",
    observations_per_year: float | None = 1,
    parameters: Sequence[str] | None = None,
    **keys: Any,
) -> Risk:
    """Describe a risk by one variable of your own PyMC model. Nothing is sampled, and the model is copied.

    Parameters
    ----------
    outcome
        The name of a variable: observed or not, random or deterministic. An observed vector stands for its next
        observation.
    parameters
        Unknown constants that no data inform. Variables that inform the data are parameters already, and all others
        are drawn afresh for each outcome. This decides statements 6 and 7, but not statement 10.
    **keys
        `values`, `exposure`, `unit`, `basis`, `cte_cap` and `worst_possible`, as for any risk.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model() as model:
    ...     rate = pm.Gamma("rate", alpha=2, beta=1)
    ...     loss = pm.Exponential("loss", lam=rate, observed=[0.4, 1.9, 0.7])
    >>> risk_from_pymc(model, name="ops").count
    3
    """
    keys |= {"observations_per_year": observations_per_year, "parameters": parameters}
    return PYMC.describe(source=model, outcome=outcome, name=name or str(outcome), **keys)
