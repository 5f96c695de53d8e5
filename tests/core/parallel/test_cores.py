import os
import subprocess
import sys
import time

import pytest

from bayes_tail.core.errors import InputError
from bayes_tail.core.parallel import Workers
from bayes_tail.core.parallel.cores import ONE_THREAD

THEN_JOBLIB = """
import joblib
from bayes_tail.core.parallel import Workers
from bayes_tail.core.parallel.cores import ONE_THREAD
Workers(2).prepare("json")
print(joblib.Parallel(2)(joblib.delayed(abs)(x) for x in (-1, -2)))
"""
IN_A_DAEMON = """
import multiprocessing
from bayes_tail.core.parallel import Workers
from bayes_tail.core.parallel.cores import ONE_THREAD
multiprocessing.current_process().daemon = True
Workers(2).prepare("json")
print(list(Workers(2).map(abs, (-1, -2))))
"""
KILLED = """
import os, signal, time
from bayes_tail.core.parallel import Workers
from bayes_tail.core.parallel.cores import ONE_THREAD
caller = os.getpid()
def work(piece):
    if os.getpid() != caller:
        os.kill(caller, signal.SIGTERM)
    time.sleep(60)
list(Workers(2).map(work, range(2)))
"""


def until_a_helper_joins(marker):
    """Work whose pieces wait in this process until another process has done one."""
    caller = os.getpid()

    def work(piece):
        if os.getpid() != caller:
            marker.touch()
        for _ in range(1200):
            if marker.exists():
                break
            time.sleep(0.05)
        if piece < 0:
            raise InputError(f"piece {piece} is bad.")
        return piece**2, os.getpid()

    return work


def test_outcomes_come_in_order_from_the_caller_and_a_helper(tmp_path):
    squares, processes = zip(*Workers(2).map(until_a_helper_joins(tmp_path / "joined"), iter(range(50))), strict=True)
    assert squares == tuple(number**2 for number in range(50))
    assert len(set(processes)) == 2 and os.getpid() in processes


def test_the_first_error_is_raised_in_its_turn_and_the_workers_can_be_used_again(tmp_path):
    outcomes = Workers(2).map(until_a_helper_joins(tmp_path / "joined"), [3, -1, -2, 4])
    assert next(outcomes)[0] == 9
    with pytest.raises(InputError, match="piece -1 is bad"):
        next(outcomes)
    assert [x for x, _ in Workers(2).map(until_a_helper_joins(tmp_path / "again"), [1, 2, 3])] == [1, 4, 9]


def test_an_error_in_making_the_pieces_is_not_lost(tmp_path):
    def pieces():
        yield 1
        (tmp_path / "joined").touch()
        raise InputError("no more pieces.")

    with pytest.raises(InputError, match="no more pieces"):
        list(Workers(2).map(until_a_helper_joins(tmp_path / "joined"), pieces()))


def test_work_that_cannot_be_sent_is_done_by_the_caller():
    with open(os.devnull, "w") as unsendable:  # noqa: PTH123
        assert (
            list(Workers(2).map(lambda piece: time.sleep(0.1) or unsendable.write(piece), ["a", "bc"] * 3))
            == [1, 2] * 3
        )


def test_a_piece_whose_helper_dies_is_done_by_the_caller(tmp_path):
    caller, patient = os.getpid(), until_a_helper_joins(tmp_path / "joined")

    def work(piece):
        square, process = patient(piece)
        return square if process == caller else os._exit(1)

    assert list(Workers(2).map(work, range(5))) == [0, 1, 4, 9, 16]


@pytest.mark.parametrize("script", [THEN_JOBLIB, IN_A_DAEMON], ids=["joblib", "daemon"])
def test_helpers_get_on_with_the_users_own_processes(script):
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[1, 2]\n"


@pytest.mark.skipif(os.name != "posix", reason="only there does an orphan get a new parent")
def test_a_helper_ends_when_its_caller_is_killed():
    # The output stays open for as long as any helper lives.
    assert subprocess.run([sys.executable, "-c", KILLED], capture_output=True, timeout=45).returncode < 0


def test_a_study_has_the_same_digits_on_two_workers_when_linear_algebra_has_threads():
    script = """
import numpy as np, bayes_tail as bt
losses = np.random.default_rng(1).pareto(3, 400) + 1
risk = {"model": "gpd", "data": losses, "threshold": 1.5, "basis": "annual-total", "observed_years": 10}
study = {"draws": 2000, "risks": {name: risk | {"simulations": 0} for name in "abc"}}
one, two = (bt.run(study, engine="fast", workers=count)["risks"] for count in (1, 2))
print(one == two)
"""
    threaded = os.environ | dict.fromkeys(ONE_THREAD, "2")
    assert subprocess.check_output([sys.executable, "-c", script], env=threaded, text=True) == "True\n"
