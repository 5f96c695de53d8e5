"""Pieces of work on a Dask cluster."""

from __future__ import annotations

import operator
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from bayes_tail.core.errors import InputError
from bayes_tail.core.release import release

Piece = TypeVar("Piece")
Outcome = TypeVar("Outcome")

_CONNECT_SECONDS = 10
_WAIT_FOR_WORKER_SECONDS = 60
_QUEUED_PER_THREAD = 3


def on_cluster(address: str, work: Callable[[Piece], Outcome], pieces: Iterable[Piece]) -> Iterator[Outcome]:
    with _connect(address) as client:
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        try:
            client.wait_for_workers(1, timeout=_WAIT_FOR_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(f"the Dask scheduler at {address} has no workers. Start one and run again.") from None
        try:
            _refuse_other_releases(client, address)
            yield from _in_order(client, work, pieces)
        except (CancelledError, CommClosedError, KilledWorker) as error:
            raise InputError(
                f"the Dask cluster at {address} was lost ({type(error).__name__}). See its logs, and run again."
            ) from None


def _refuse_other_releases(client: Any, address: str) -> None:
    """Dask compares the versions of its own packages only."""

    def installed() -> str:  # a local function is sent whole, so it also runs where the package is missing
        try:
            from bayes_tail.core.release import release as theirs
        except ImportError:
            return "another or none"
        return theirs()

    for worker, found in client.run(installed).items():
        if found != release():
            raise InputError(
                f"the Dask worker {worker} of {address} does not have this release of bayes-tail ({release()}), but "
                f"{found}. Install the same one on the scheduler and on every worker."
            )


def _in_order(client: Any, work: Callable[[Piece], Outcome], pieces: Iterable[Piece]) -> Iterator[Outcome]:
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
