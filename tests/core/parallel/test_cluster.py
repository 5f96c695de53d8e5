"""A cluster that changes while it works."""

import threading
import time

import pytest

from bayes_tail.core import release
from bayes_tail.core.errors import InputError
from bayes_tail.core.parallel import Workers, cluster

distributed = pytest.importorskip("distributed")


@pytest.fixture
def local(monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_BETWEEN_LOOKS", 0.05)
    settings = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "protocol": "tcp://", "host": "127.0.0.1"}
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**settings, dashboard_address=None, scheduler_kwargs=quiet) as made:
        yield made


def pieces_after_losing_the_worker(local):
    yield 1
    local.scale(0)
    while local.scheduler.workers:
        time.sleep(0.01)
    yield from range(2, 8)


def test_the_loss_of_the_last_worker_ends_in_a_message(local, monkeypatch, caplog):
    monkeypatch.setattr(cluster, "_WAIT_FOR_REPLACEMENT_SECONDS", 0.2)
    with pytest.raises(InputError, match="has lost its last worker"):
        list(Workers(scheduler=local.scheduler_address).map(abs, pieces_after_losing_the_worker(local)))
    assert "Waiting up to 0.2 seconds" in caplog.text


@pytest.mark.parametrize("is_of_this_release", [True, False])
def test_a_worker_that_joins_late_is_used_only_if_it_has_this_release(local, monkeypatch, is_of_this_release):
    def join():
        if not is_of_this_release:  # the workers share this process, and look the function up afresh
            monkeypatch.setattr(release, "release", lambda: "0.1.0+other")
        local.scale(1)

    monkeypatch.setattr(cluster._log, "warning", lambda *_: threading.Thread(target=join).start())
    outcomes = Workers(scheduler=local.scheduler_address).map(abs, pieces_after_losing_the_worker(local))
    if is_of_this_release:
        assert list(outcomes) == list(range(1, 8))
    else:
        with pytest.raises(InputError, match=r"joined .* during the run .* but 0\.1\.0\+other"):
            list(outcomes)
