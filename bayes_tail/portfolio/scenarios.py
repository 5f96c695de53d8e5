"""Joint scenarios from the posterior predictive distribution, in pieces that any worker can make."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from bayes_tail.core.parallel import Workers
from bayes_tail.core.progress import task
from bayes_tail.core.seeds import generator
from bayes_tail.dependence.families.family import CopulaFamily, Sampler
from bayes_tail.numerics.backend import Array, Numeric
from bayes_tail.numerics.empirical import rank_at
from bayes_tail.portfolio.margin import WORLDS, world_count
from bayes_tail.portfolio.tables import LossTable

Outcome = TypeVar("Outcome")
Piece = tuple[int, int]  # its number, and how many scenarios it holds

PIECE = 100_000
MOST_THREADS = 4  # NumPy lets go of the interpreter's lock for only part of the time

_VALUES_AT_ONCE = 40_000  # temporaries of this size stay in the processor's cache
_PIECES_A_TASK = 5
_WORTH_SHARING = 100_000_000  # values; for fewer, starting processes costs more than it saves


class _Alone:
    """Stands in for a copula where there is nothing to join."""

    def scores(self, rng: np.random.Generator, rows: Array, size: int) -> Array:
        return rng.standard_normal((1, len(rows), size))


@dataclass(frozen=True, eq=False)
class Link:
    """The copula of each world: samplers, each with its number of sets of parameters."""

    parts: Sequence[tuple[Sampler, int]] = ((_Alone(), 1),)

    @classmethod
    def of(cls, parts: Sequence[tuple[CopulaFamily, Mapping[str, Numeric]]], dimension: int) -> Link:
        arrays = [(family, {name: np.atleast_1d(x) for name, x in found.items()}) for family, found in parts]
        return cls([(family.sampler(found, dimension), world_count(found)) for family, found in arrays])

    def scores(self, rng: np.random.Generator, worlds: Array, size: int) -> Array:
        """For worlds in rising order."""
        if len(self.parts) == 1:
            return self.parts[0][0].scores(rng, worlds % self.parts[0][1], size)
        found = []
        first = 0
        for sampler, count in self.parts:
            if len(rows := worlds[(worlds >= first) & (worlds < first + count)] - first):
                found.append(sampler.scores(rng, rows, size))
            first += count
        return np.concatenate(found, axis=1)


@dataclass(frozen=True, eq=False)
class Scenarios:
    """A world first, for every table and for the copula; then joint losses in those worlds.

    In each piece every world of every table is used equally often, and the worlds of different tables meet at random.
    A predictive table has only one.
    """

    tables: Sequence[LossTable]
    link: Link
    seed: int

    def draw(self, piece: Piece) -> Array:
        """Losses of shape (risks, scenarios)."""

        def parts(worlds: Array, scores: Array) -> Iterator[Array]:
            for table, rows, z in zip(self.tables, worlds, scores, strict=True):
                yield from table.parts(rows, z)

        return self._made(piece, parts, sum(table.width for table in self.tables))

    def totals(self, piece: Piece, margins: Sequence[Sequence[LossTable]]) -> Array:
        """A row of totals for each set of tables in `margins`, all from the same scores."""

        def sums(worlds: Array, scores: Array) -> list[Array]:
            return [functools.reduce(np.add, _losses(tables, worlds, scores)) for tables in margins]

        return self._made(piece, sums, len(margins))

    def _made(self, piece: Piece, read: Callable[[Array, Array], Iterable[Array]], count: int) -> Array:
        """`read` turns the worlds and scores of every risk into `count` rows, for a block of scenarios at a time."""
        number, size = piece
        rng = generator(self.seed, "scenarios", number)
        each = math.ceil(size / WORLDS)
        meetings = np.array([rng.permutation(WORLDS) for _ in self.tables])
        found = np.empty((count, WORLDS, each))
        step = max(1, _VALUES_AT_ONCE // (each * min(len(self.tables), 10)))
        for first in range(0, WORLDS, step):
            block = slice(first, first + step)
            worlds = np.arange(WORLDS)[block]
            scores = self.link.scores(generator(self.seed, "scores", number, first), worlds, each)
            for row, values in zip(found, read(meetings[:, block], scores), strict=True):
                row[block] = values
        flat = found.reshape(count, -1)
        return flat if flat.shape[1] == size else flat[:, rng.permutation(flat.shape[1])[:size]]


def _losses(tables: Sequence[LossTable], worlds: Array, scores: Array) -> Iterator[Array]:
    return (table.losses(rows, z) for table, rows, z in zip(tables, worlds, scores, strict=True))


def pieces_of(size: int, first: int = 0) -> list[Piece]:
    return [(first + number, min(PIECE, size - start)) for number, start in enumerate(range(0, size, PIECE))]


def outcomes(work: Callable[[Piece], Outcome], pieces: list[Piece], risks: int, workers: Workers) -> Iterator[Outcome]:
    """`work` for each piece, in order. Several pieces travel together, since each trip carries all the tables."""
    with task("Simulating joint scenarios", len(pieces)) as advance:
        if workers.scheduler is None and risks * sum(size for _, size in pieces) < _WORTH_SHARING:
            found = workers.on_threads(work, pieces, MOST_THREADS)
        else:
            batches = [pieces[first : first + _PIECES_A_TASK] for first in range(0, len(pieces), _PIECES_A_TASK)]
            found = itertools.chain.from_iterable(workers.map(functools.partial(_each, work), batches))
        for outcome in found:
            yield outcome
            advance(1)


def _each(work: Callable[[Piece], Outcome], batch: list[Piece]) -> list[Outcome]:
    return [work(piece) for piece in batch]


def quantile_and_error(losses: Array, level: float, count: int | None = None) -> tuple[float, float]:
    """The sample quantile, and its standard error from the order statistics two standard errors to each side.

    The number of n losses below the true quantile is binomial, with a standard error of sqrt(n level (1 - level)).
    If `losses` are only the worst of a sample, `count` is the size of that sample.
    """
    count = count or len(losses)
    reach = max(1, round(2 * np.sqrt(count * level * (1 - level))))
    place = rank_at(level, count) - 1 - (count - len(losses))
    ranks = np.clip([place - reach, place, place + reach], 0, len(losses) - 1)
    below, quantile, above = np.partition(losses, ranks)[ranks]
    return float(quantile), float(above - below) / 4


def worst(losses: Array, level: float) -> Array:
    """Enough of the worst of one piece to hold all that it adds to the tail of many."""
    kept = min(len(losses), int(2 * (1 - level) * len(losses)) + 100)
    return np.partition(losses, -kept)[-kept:].copy()
