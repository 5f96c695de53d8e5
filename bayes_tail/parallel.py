"""Independent pieces of work on local cores or on a Dask cluster."""

from __future__ import annotations

import operator
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from bayes_tail.errors import InputError

Piece = TypeVar("Piece")
Outcome = TypeVar("Outcome")

_CONNECT_SECONDS = 10
_WAIT_FOR_WORKER_SECONDS = 60
_QUEUED_PER_THREAD = 3


@dataclass(frozen=True)
class Workers:
    """Where work runs: `count` local processes (None for every core), or the Dask cluster at `scheduler`."""

    count: int | None = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.count is not None and self.count < 1:
            raise InputError(f"workers must be 1 or more, but is {self.count}. Leave it out to use every core.")

    def map(self, work: Callable[[Piece], Outcome], pieces: Iterable[Piece]) -> Iterator[Outcome]:
        """Yield `work(piece)` in the order of the pieces, holding only a few outcomes at a time.

        Give each piece its own seed, and the outcomes do not depend on the workers.
        """
        if self.scheduler is not None:
            return _on_cluster(self.scheduler, work, pieces)
        if self.count == 1:
            return map(work, pieces)
        from joblib import Parallel, delayed

        return Parallel(n_jobs=self.count or -1, return_as="generator", batch_size=1)(map(delayed(work), pieces))


def _on_cluster(address: str, work: Callable[[Piece], Outcome], pieces: Iterable[Piece]) -> Iterator[Outcome]:
    with _connect(address) as client:
        try:
            client.wait_for_workers(1, timeout=_WAIT_FOR_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(f"the Dask scheduler at {address} has no workers. Start one and run again.") from None
        queue: deque[Any] = deque()
        room = _QUEUED_PER_THREAD * max(1, sum(client.nthreads().values()))
        # Sent once, as a task, so that the cluster can make it again if a worker is lost.
        held = client.submit(operator.itemgetter(0), (work,), pure=False)
        for piece in pieces:
            queue.append(client.submit(operator.call, held, piece, pure=False))
            if len(queue) >= room:
                yield queue.popleft().result()
        while queue:
            yield queue.popleft().result()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a Dask scheduler needs the cluster extra. Install it with: pip install '.[cluster]'"
        ) from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address} ({error}). Check the address.") from None
