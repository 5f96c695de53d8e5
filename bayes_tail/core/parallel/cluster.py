"""Pieces of work on a Dask cluster."""

from __future__ import annotations

import logging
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
_WAIT_FOR_REPLACEMENT_SECONDS = 30  # a worker that is restarted is back within a few
_SECONDS_BETWEEN_LOOKS = 2
_QUEUED_PER_THREAD = 3

_log = logging.getLogger(__name__)


def on_cluster(address: str, work: Callable[[Piece], Outcome], pieces: Iterable[Piece]) -> Iterator[Outcome]:
    with _connect(address) as client:
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        try:
            _await_a_worker(client, f"the Dask scheduler at {address} has no workers", _WAIT_FOR_WORKER_SECONDS)
            _refuse_other_releases(client, address)
            try:
                yield from _in_order(client, address, work, pieces)
            except (InputError, CancelledError, CommClosedError):
                raise
            except Exception:
                _refuse_other_releases(client, address)  # such a worker may fail even to unpack its task
                raise
        except (CancelledError, CommClosedError, KilledWorker) as error:
            raise InputError(
                f"the Dask cluster at {address} was lost ({type(error).__name__}). See its logs, and run again."
            ) from None


def _await_a_worker(client: Any, trouble: str, seconds: float) -> None:
    if client.nthreads():
        return
    _log.warning("Waiting up to %g seconds, because %s.", seconds, trouble)
    try:
        client.wait_for_workers(1, timeout=seconds)
    except TimeoutError:
        raise InputError(f"{trouble}. Start one and run again.") from None


def _release_finder() -> Callable[[], str]:
    def installed() -> str:  # a local function is sent whole, so it also runs where the package is missing
        try:
            from bayes_tail.core.release import release as theirs
        except ImportError:
            return "another or none"
        return theirs()

    return installed


def _refuse_other_releases(client: Any, address: str) -> None:
    """Dask compares the versions of its own packages only."""
    for worker, found in client.run(_release_finder()).items():
        if found != release():
            raise _of_another_release(f"the Dask worker {worker} of {address}", found)


def _of_another_release(worker: str, found: str) -> InputError:
    return InputError(
        f"{worker} does not have this release of bayes-tail ({release()}), but {found}. Install the same one on the "
        "scheduler and on every worker."
    )


def _in_order(
    client: Any, address: str, work: Callable[[Piece], Outcome], pieces: Iterable[Piece]
) -> Iterator[Outcome]:
    installed = _release_finder()

    def signed(held: Callable[[Piece], Outcome], piece: Piece) -> tuple[str, Outcome]:
        """A worker can join at any time, so each outcome says which release gave it."""
        return installed(), held(piece)

    def outcome_of(future: Any) -> Outcome:
        _await_done(client, address, future)
        signed_outcome: tuple[str, Outcome] = future.result()
        found, outcome = signed_outcome
        if found != release():
            raise _of_another_release(f"a Dask worker that joined {address} during the run", found)
        return outcome

    queue: deque[Any] = deque()
    room = _QUEUED_PER_THREAD * max(1, sum(client.nthreads().values()))
    # Sent once, as a task, so that the cluster can make it again if a worker is lost.
    held = client.submit(operator.itemgetter(0), (work,), pure=False)
    for piece in pieces:
        queue.append(client.submit(signed, held, piece, pure=False))
        if len(queue) >= room:
            yield outcome_of(queue.popleft())
    while queue:
        yield outcome_of(queue.popleft())


def _await_done(client: Any, address: str, future: Any) -> None:
    """With no worker left, Dask itself would wait for ever."""
    while not future.done():
        try:
            future.exception(timeout=_SECONDS_BETWEEN_LOOKS)
        except TimeoutError:
            trouble = f"the Dask cluster at {address} has lost its last worker"
            _await_a_worker(client, trouble, _WAIT_FOR_REPLACEMENT_SECONDS)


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
