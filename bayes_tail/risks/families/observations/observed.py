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
from bayes_tail.risks.families.observations.recording import Recording, Rows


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
    recording
        The rule from which all of these follow, if there is one. Other histories can then be recorded alike, and
        their observations need not agree in kind.
    """

    values: Array
    ends: tuple[Array, Array] | None = None
    entries: Array | None = None
    counts: Array | None = None
    limits: Array | None = None
    recording: Recording | None = None

    @classmethod
    def recorded(cls, values: Array, recording: Recording) -> Self:
        """Values as the rule wrote them down."""
        recording = recording.of_length(values.shape[-1])
        entries = recording.entries if np.any(recording.entries > -np.inf) else None
        if not recording.skips_zeros:
            return cls(values, recording.ends_of(values), entries, recording=recording)
        # A zero counts for nothing, and borrows the ends of the greatest value so as to lie inside the support.
        filled = np.where(values == 0, values.max(axis=-1, keepdims=True), values)
        return cls(values, recording.ends_of(filled), entries, 1.0 * (values != 0), recording=recording)

    def again(self, values: Array) -> Self:
        """Other values, observed in the same way."""
        assert self.recording or self.are_plain
        return self.recorded(values, self.recording) if self.recording else type(self)(values)

    @classmethod
    def under_limits(cls, values: Array, limits: Array, entries: Array | None = None) -> Self:
        """A value at its limit is known to be at least that large."""
        return cls(values, (values, np.where(values >= limits, np.inf, values)), entries, limits=limits)

    @property
    def are_plain(self) -> bool:
        """Whether the values are all that there is to know, so that other values make a like history."""
        return self.ends is None and self.entries is None and self.counts is None and self.limits is None

    @property
    def can_be_simulated(self) -> bool:
        """Intervals that follow no rule cannot."""
        return self.ends is None or self.limits is not None or self.recording is not None

    def __len__(self) -> int:
        return int(self.values.shape[-1])

    def take(self, rows: Rows) -> Self:
        def taken(column: Array | None) -> Array | None:
            return None if column is None else column[..., rows]

        ends = self.ends and (self.ends[0][..., rows], self.ends[1][..., rows])
        columns = taken(self.entries), taken(self.counts), taken(self.limits)
        return type(self)(self.values[..., rows], ends, *columns, self.recording and self.recording.take(rows))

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
        """In every history."""
        if self.ends is None:
            return np.ones(len(self), dtype=bool)
        return np.asarray(np.atleast_2d(self.ends[0] == self.ends[1]).all(axis=0))

    @property
    def exact_values(self) -> Array:
        """Of a single history."""
        return self.values[self.exact if self.counts is None else self.exact & (self.counts > 0)]

    @functools.cached_property
    def truncated(self) -> Array:
        return np.zeros(len(self), dtype=bool) if self.entries is None else _first_history(self.entries > -np.inf)

    def has_end(self, side: Literal["lower", "upper"]) -> Array:
        """In any history."""
        return np.asarray(np.atleast_2d(np.isfinite(self.end(side))).any(axis=0))

    def end(self, side: Literal["lower", "upper"]) -> Array:
        if self.ends is None:
            return self.values
        return self.ends[0] if side == "lower" else self.ends[1]

    @property
    def bounded_count(self) -> int:
        """How many have both ends. Only these speak against an endless scale."""
        bounded = _first_history(np.isfinite(self.end("lower")) & np.isfinite(self.end("upper")))
        return int(bounded.sum() if self.counts is None else _first_history(self.counts)[bounded].sum())

    @property
    def qualification(self) -> str:
        """What to add to the name of a likelihood, if some observations are not simply their values."""
        censored, truncated = np.sum(~self.exact), np.sum(self.truncated)
        words = f", {censored} of them censored and {truncated} truncated" if censored or truncated else ""
        if self.recording is None:
            return words
        return f"{words}, as recorded ({self.recording.digest})"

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

    @functools.cached_property
    def _tallies(self) -> list[tuple[Array, Array, Array]]:
        """For each kind of observation: the distinct lower and upper ends, and how often each history has them.

        An entry is a lower end with no upper end, which counts negatively.
        """
        lower, upper = self.end("lower"), self.end("upper")
        counts = np.ones(lower.shape) if self.counts is None else self.counts
        has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
        kinds = lower == upper, has_lower & has_upper & (lower < upper), ~has_lower, has_lower & ~has_upper
        found = [_tally(lower, upper, counts * kind) for kind in kinds if np.any(counts * kind)]
        if self.entries is not None:
            entries, _, seen = _tally(self.entries, np.full(len(self), np.inf), 1.0 * self.truncated)
            found.append((entries, np.full(len(entries), np.inf), -seen))
        return found

    def tallied_log_likelihood(self, model: ObservationModel) -> Array:
        """Where all the observations share one distribution. Like ones are evaluated once, as in a band."""
        totals = []
        for lower, upper, counts in self._tallies:
            terms = model.logpdf(lower) if np.all(lower == upper) else model.log_chance_between(lower, upper)
            totals.append((counts * (terms if counts.all() else np.where(counts == 0, 0.0, terms))).sum(axis=-1))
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
        if not self.exact.all() or (self.counts is not None and np.any(self.counts != 1)):
            return None
        with quietly():
            return -np.sort(self._log_chance_of_entry(model) - model.logsf(self.values), axis=-1)

    def replicate(self, model: ObservationModel, rng: np.random.Generator, layout: tuple[int, ...]) -> Array:
        """The same observations again, each above its own entry, and cut off or rounded on its own terms."""
        with quietly():
            if self.entries is None:
                losses = model.loc + model.scale * model.family.draw(rng, layout, *model.shapes)
            else:
                start = self._log_chance_of_entry(model)
                log_survivals = np.where(np.isfinite(start), start, 0.0) - rng.standard_exponential(layout)
                losses = model.loc + model.scale * model.family.isf(log_survivals, *model.shapes)
                losses = np.maximum(losses, self.entries)
            if self.recording is not None:
                return self.recording.of_length(layout[-1]).written(losses)
        return losses if self.limits is None else np.minimum(losses, self.limits)


def _tally(lower: Array, upper: Array, counts: Array) -> tuple[Array, Array, Array]:
    """The distinct pairs of ends in each history, with their total counts. Short rows are padded with a count of 0."""
    histories, rows = np.nonzero(np.atleast_2d(counts))
    columns = np.array([histories, *(np.atleast_2d(each)[histories, rows] for each in (lower, upper, counts))])
    columns = columns[:, np.lexsort(columns[2::-1])]
    firsts = np.flatnonzero(np.append(True, np.any(columns[:3, 1:] != columns[:3, :-1], axis=0)))
    histories = columns[0, firsts].astype(int)
    places = np.arange(len(firsts)) - np.searchsorted(histories, histories)
    tallied = np.zeros((3, len(np.atleast_2d(counts)), places.max() + 1))
    tallied[:2] = columns[1:3, :1, None]
    tallied[:, histories, places] = *columns[1:3, firsts], np.add.reduceat(columns[3], firsts)
    lower, upper, counts = tallied if counts.ndim > 1 else tallied[:, 0]
    return lower, upper, counts


def _first_history(column: Array) -> Array:
    return np.atleast_2d(column)[0]
