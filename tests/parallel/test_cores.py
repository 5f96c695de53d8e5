import os
import time

import pytest

from bayes_tail.errors import InputError
from bayes_tail.parallel import Workers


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
