"""Independent pieces of work on local cores or on a Dask cluster."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

from bayes_tail.core.errors import InputError
from bayes_tail.core.parallel.cluster import on_cluster
from bayes_tail.core.parallel.cores import on_cores, start_helpers, usable_cores

Piece = TypeVar("Piece")
Outcome = TypeVar("Outcome")

_QUEUED_PER_THREAD = 8


@dataclass(frozen=True)
class Workers:
    """Where work runs: `count` local processes (None for every core), or the Dask cluster at `scheduler`."""

    count: int | None = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.count is not None and self.count < 1:
            raise InputError(f"workers must be 1 or more, but is {self.count}. Leave it out to use every core.")

    @property
    def cores(self) -> int:
        return self.count or usable_cores()

    def local(self, most: int) -> Workers:
        """On this machine, and no more than `most`."""
        return Workers(min(self.cores, most) if most > 1 else 1)

    def map(
        self, work: Callable[[Piece], Outcome], pieces: Iterable[Piece], *, brief: bool = False
    ) -> Iterator[Outcome]:
        """Yield `work(piece)` in the order of the pieces.

        Give each piece its own seed, and the outcomes do not depend on the workers. If the pieces are many and
        `brief`, each process has its next one waiting.
        """
        if self.scheduler is not None:
            return on_cluster(self.scheduler, work, pieces)
        cores = self.local(len(pieces)).cores if isinstance(pieces, Sized) else self.cores
        return map(work, pieces) if cores == 1 else on_cores(cores, work, pieces, 2 if brief else 1)

    def on_threads(
        self, work: Callable[[Piece], Outcome], pieces: Iterable[Piece], most: int | None = None
    ) -> Iterator[Outcome]:
        """As `map`, on up to `most` local threads: for work that lets go of the interpreter's lock."""
        threads, waiting = self.cores if most is None else min(self.cores, most), iter(pieces)
        if threads == 1:
            yield from map(work, waiting)
            return
        with ThreadPoolExecutor(threads) as pool:
            while batch := list(itertools.islice(waiting, _QUEUED_PER_THREAD * threads)):
                yield from pool.map(work, batch)

    def prepare(self, *modules: str) -> None:
        """Start the local processes ahead of their work, which will need these modules."""
        start_helpers(self.cores, modules)


ONE_WORKER = Workers()
