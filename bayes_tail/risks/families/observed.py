"""What is known about each observation, and its likelihood under any family.

With density f and survival function S, an exact value x adds log f(x), and an interval (a, b] adds log(S(a) - S(b)).
One that is known only because it exceeded t adds -log S(t) as well (Klugman, Panjer and Willmot, Loss Models).
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from bayes_tail.distributions.family import Family, log_survival, mean_logpdf
from bayes_tail.numerics.backend import Array, Namespace, quietly

Rows = Array | slice


@dataclass(frozen=True, eq=False)
class ObservationModel:
    """The distribution of each observation, in either namespace. The last axis is the observations.

    loc and the scale have one value for all, or one for each.
    """

    xp: Namespace
    family: Family
    loc: Array
    scale: Array
    log_scale: Array
    shapes: Sequence[Array]

    def logpdf(self, losses: Array) -> Array:
        return self.family.logpdf(self.xp, (losses - self.loc) / self.scale, *self.shapes) - self.log_scale

    def total_logpdf(self, losses: Array) -> Array:
        """The sum of `logpdf`, which NumPy can find with less arithmetic."""
        count = losses.shape[-1]
        if self.xp.symbolic or not count:
            return self.logpdf(losses).sum(axis=-1)
        z = (losses - self.loc) * (1 / self.scale)
        mean = mean_logpdf(self.family, np.full(count, 1 / count), z, *self.shapes)[..., 0]
        return count * (mean - self.log_scale.mean(axis=-1))

    def logsf(self, losses: Array) -> Array:
        return log_survival(self.xp, self.family, (losses - self.loc) / self.scale, *self.shapes)

    def log_chance_between(self, lower: Array, upper: Array) -> Array:
        """Either end is finite for every observation, or for none."""
        xp = self.xp
        beyond_lower = self.logsf(lower) if np.isfinite(lower).all() else np.zeros(lower.shape)
        if np.isinf(upper).all():
            return beyond_lower
        between = beyond_lower + xp.log(-xp.expm1(self.logsf(upper) - beyond_lower))
        return xp.where(beyond_lower > -np.inf, between, -np.inf)


ModelOfRows = Callable[[Rows], ObservationModel]


@dataclass(frozen=True, eq=False)
class ObservedLosses:
    """The last axis of each array is the observations. An axis before it holds separate histories.

    Attributes
    ----------
    values
        As recorded. For an interval, any finite value in it: the limit, the rounded amount, the middle of the band.
    ends
        The lower and upper end of what is known, which may be infinite. They are equal for an exact value.
    entries
        An observation is known only because it exceeded this; minus infinity if it would have been seen anyway.
    counts
        How many like observations each stands for.
    limits
        Where a simulated observation would be cut off. It has no part in the likelihood.
    """

    values: Array
    ends: tuple[Array, Array] | None = None
    entries: Array | None = None
    counts: Array | None = None
    limits: Array | None = None

    @classmethod
    def under_limits(cls, values: Array, limits: Array, entries: Array | None = None) -> Self:
        """A value at its limit is known to be at least that large."""
        return cls(values, (values, np.where(values >= limits, np.inf, values)), entries, limits=limits)

    @property
    def are_plain(self) -> bool:
        """Whether the values are all that there is to know, so that other values make a like history."""
        return self.ends is None and self.entries is None and self.counts is None and self.limits is None

    def __len__(self) -> int:
        return int(self.values.shape[-1])

    def take(self, rows: Rows) -> Self:
        def taken(column: Array | None) -> Array | None:
            return None if column is None else column[..., rows]

        ends = self.ends and (self.ends[0][..., rows], self.ends[1][..., rows])
        return type(self)(self.values[..., rows], ends, taken(self.entries), taken(self.counts), taken(self.limits))

    def truncated_at(self, floor: float) -> Self:
        entries = np.full(len(self), floor) if self.entries is None else np.maximum(self.entries, floor)
        return replace(self, entries=entries)

    @functools.cached_property
    def ordered(self) -> Array:
        return np.sort(self.values, axis=-1)

    @functools.cached_property
    def distinct(self) -> tuple[Array, Array]:
        """The values, each with its share of the history. Rounded data repeat themselves."""
        if self.values.ndim > 1:
            return self.values, np.full(len(self), 1 / len(self))
        values, counts = np.unique(self.values, return_counts=True)
        return values, counts / len(self)

    # Kinds of observation

    @functools.cached_property
    def exact(self) -> Array:
        return np.ones(len(self), dtype=bool) if self.ends is None else _first_history(self.ends[0] == self.ends[1])

    @functools.cached_property
    def truncated(self) -> Array:
        return np.zeros(len(self), dtype=bool) if self.entries is None else _first_history(self.entries > -np.inf)

    def has_end(self, side: Literal["lower", "upper"]) -> Array:
        return self.exact if self.ends is None else _first_history(np.isfinite(self.end(side)))

    def end(self, side: Literal["lower", "upper"]) -> Array:
        if self.ends is None:
            return self.values
        return self.ends[0] if side == "lower" else self.ends[1]

    @property
    def bounded_count(self) -> int:
        """How many have both ends. Only these speak against an endless scale."""
        bounded = self.has_end("lower") & self.has_end("upper")
        return int(bounded.sum() if self.counts is None else _first_history(self.counts)[bounded].sum())

    @property
    def qualification(self) -> str:
        """What to add to the name of a likelihood, if some observations are not simply their values."""
        censored, truncated = np.sum(~self.exact), np.sum(self.truncated)
        return f", {censored} of them censored and {truncated} truncated" if censored or truncated else ""

    @functools.cached_property
    def kinds(self) -> list[tuple[Rows, ObservedLosses]]:
        """The observations in groups that share a formula, so that none is evaluated where it has no meaning."""
        if self.are_plain:
            return [(slice(None), self)]
        codes = self.exact + 2 * self.has_end("lower") + 4 * self.has_end("upper") + 8 * self.truncated
        distinct = np.unique(codes)
        if len(distinct) <= 1:
            return [(slice(None), self)]
        groups = [np.flatnonzero(codes == code) for code in distinct]
        return [(rows, self.take(rows)) for rows in groups]

    # Likelihood

    def _terms(self, model: ObservationModel, values: Array) -> Array:
        """For observations of one kind."""
        if self.exact.all():
            terms = model.logpdf(values)
        else:
            terms = model.log_chance_between(self.end("lower"), self.end("upper"))
        if self.entries is not None and self.truncated.any():
            terms = terms - model.logsf(self.entries)
        return terms if self.counts is None else self.counts * terms

    def _total(self, model: ObservationModel) -> Array:
        if self.counts is None and self.exact.all() and not self.truncated.any():
            return model.total_logpdf(self.values)
        return self._terms(model, self.values).sum(axis=-1)

    def log_likelihood(self, model_of: ModelOfRows) -> Array:
        totals = [kind._total(model_of(rows)) for rows, kind in self.kinds]
        return sum(totals[1:], totals[0])

    def pointwise(self, xp: Namespace, model_of: ModelOfRows, values: Array) -> Array:
        """The log likelihood of each observation, with the exact ones at `values`."""
        if len(self.kinds) == 1:
            return self._terms(model_of(slice(None)), values)
        pieces = [kind._terms(model_of(rows), values[..., rows]) for rows, kind in self.kinds]
        order = np.argsort(np.concatenate([np.arange(len(self))[rows] for rows, _ in self.kinds]))
        if not xp.symbolic:
            return np.concatenate(pieces, axis=-1)[..., order]
        import pytensor.tensor as pt

        return pt.concatenate(pieces, axis=-1)[..., order]

    def _log_chance_of_entry(self, model: ObservationModel) -> Array:
        if self.entries is None:
            return np.zeros(())
        return np.where(self.truncated, model.logsf(np.where(self.truncated, self.entries, self.values)), 0.0)

    def transforms(self, model: ObservationModel) -> Array | None:
        """The log survival of each value given that it was seen, in falling order; None unless each is one value."""
        if self.counts is not None or not self.exact.all():
            return None
        with quietly():
            return -np.sort(self._log_chance_of_entry(model) - model.logsf(self.values), axis=-1)

    def replicate(self, model: ObservationModel, rng: np.random.Generator, layout: tuple[int, ...]) -> Array:
        """The same observations again, each above its own entry and cut off at its own limit, but not rounded."""
        with quietly():
            if self.entries is None:
                losses = model.loc + model.scale * model.family.draw(rng, layout, *model.shapes)
            else:
                start = self._log_chance_of_entry(model)
                log_survivals = np.where(np.isfinite(start), start, 0.0) - rng.standard_exponential(layout)
                losses = model.loc + model.scale * model.family.isf(log_survivals, *model.shapes)
                losses = np.maximum(losses, self.entries)
        return losses if self.limits is None else np.minimum(losses, self.limits)


def _first_history(column: Array) -> Array:
    """Where there are several histories, their observations agree in kind."""
    return np.atleast_2d(column)[0]
