import itertools
import threading

from bayes_tail.core.parallel import Workers


def test_threads_work_together_and_keep_the_order():
    meeting = threading.Barrier(2, timeout=30)

    def work(piece):
        meeting.wait()
        return piece**2, threading.get_ident()

    squares, threads = zip(*Workers(8).on_threads(work, range(40), most=2), strict=True)
    assert squares == tuple(number**2 for number in range(40))
    assert len(set(threads)) == 2


def test_threads_take_only_the_pieces_that_they_will_soon_need():
    pieces = itertools.count()
    assert next(Workers(2).on_threads(abs, pieces)) == 0
    assert next(pieces) < 100
