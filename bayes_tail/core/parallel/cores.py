"""Pieces of work on this machine's cores.

The calling process works through the pieces itself, and helper processes join in once they have started. So a small
job never waits for them, and a large one loses no core to a process that only hands out work.

That is why `joblib.Parallel` is not used. On two workers, three fast fits take 0.03 CPU seconds here and 1.2 there,
where each worker first imports the package; a long job holds a quarter less memory here. And it takes pieces ahead of
time, whereas a study hands over each risk only as it becomes ready.
"""

from __future__ import annotations

import atexit
import contextlib
import gc
import importlib
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import Any, TypeVar

Piece = TypeVar("Piece")
Outcome = TypeVar("Outcome")

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_SECONDS_ALONE = 0.15  # a job that is over by then starts no process
_IDLE_SECONDS = 120
_UNDONE = object()

_pools: dict[int, Any] = {}  # one for each helper, so that a job starts only as many as it can use
_pools_lock = threading.Lock()


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """For linear algebra, as in every helper. The number of threads would change the last digits of a sum."""
    if all(os.environ.get(name) == count for name, count in ONE_THREAD.items()):
        yield
        return
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield


def usable_cores() -> int:
    """Allowing for a container's limits."""
    from joblib import cpu_count

    return int(cpu_count())


def on_cores(cores: int, work: Callable[[Piece], Outcome], pieces: Iterable[Piece], held: int) -> Iterator[Outcome]:
    """The helpers start at once, with up to `held` pieces each; the caller, when it asks for the first outcome.

    A piece that fails in a helper, for any reason, is done again by the caller, who then meets any true error.
    """
    waiting = iter(pieces)
    lock = threading.Lock()
    over = threading.Event()
    taken: deque[tuple[Any, Future[Any]]] = deque()

    def take() -> tuple[Any, Future[Any]] | None:
        with lock:
            outcome: Future[Any] = Future()
            try:
                if not over.is_set():
                    taken.append((next(waiting), outcome))
                    return taken[-1]
            except StopIteration:
                over.set()
            except Exception as error:
                over.set()
                outcome.set_exception(error)
                taken.append((None, outcome))
            return None

    def feed_a_helper(number: int) -> None:
        if number not in _pools and over.wait(_SECONDS_ALONE):
            return
        job = None
        try:
            helper = _helper(number)
            helper.submit(callable, work).result()  # unpacking the work imports what it needs
            while job := take():
                job[1].set_result(helper.submit(work, job[0]).result())
        except BaseException:
            if job:
                job[1].set_result(_UNDONE)

    def in_order() -> Iterator[Outcome]:
        try:
            while (job := take()) or taken:
                if job:
                    try:
                        job[1].set_result(work(job[0]))
                    except Exception as error:  # raised in its turn, so that the first bad piece is the one reported
                        over.set()
                        job[1].set_exception(error)
                while taken and (taken[0][1].done() or not job):
                    found = taken[0][1].result()  # while it is still listed, so that an interruption sees it
                    piece, _ = taken.popleft()
                    yield work(piece) if found is _UNDONE else found
        finally:
            with lock:
                over.set()
            if not all(outcome.done() for _, outcome in taken):
                for helper in filter(None, [_pools.pop(number, None) for number in range(cores - 1)]):
                    helper.shutdown(wait=False, kill_workers=True)

    for _ in range(held):
        for number in range(_helpers_allowed(cores)):
            threading.Thread(target=feed_a_helper, args=(number,), daemon=True).start()
    return in_order()


def start_helpers(cores: int, modules: Iterable[str]) -> None:
    """Let them import `modules` while the caller is busy with something else."""
    with contextlib.suppress(OSError):
        for number in range(_helpers_allowed(cores)):
            _helper(number).submit(_import, tuple(modules))


def _helpers_allowed(cores: int) -> int:
    """A daemon, such as a worker of a user's own pool, may start no process."""
    from multiprocessing import current_process

    return 0 if current_process().daemon else cores - 1


def _import(modules: Iterable[str]) -> None:
    for name in modules:
        importlib.import_module(name)


def _helper(number: int) -> Any:
    """Not loky's reusable pool: a user's `joblib.Parallel` would take that for its own, and fail on it."""
    from joblib.externals.loky import ProcessPoolExecutor

    with _pools_lock:
        try:
            pool = _pools[number]
            pool.submit(int)  # which a broken pool refuses
        except (KeyError, RuntimeError):
            pool = ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, initializer=_become_a_helper, env=ONE_THREAD)
            _pools[number] = pool
        return pool


def _become_a_helper() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # an interruption is the caller's to deal with
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    collect_seldom()


def _end_with(caller: int) -> None:
    """Or the helper of a caller that was killed would wait for ever to hand over its outcome."""
    while os.getppid() == caller:
        time.sleep(1)
    os._exit(1)


def collect_seldom() -> None:
    """Python would spend a fifth of a quick job sweeping modules for garbage, as it imports them and as it exits."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
