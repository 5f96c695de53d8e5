"""A cache that is damaged, held or impossible costs only time."""

import errno
import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core.caching import CacheImpl

import bayes_tail as bt
from bayes_tail.capital.calibration import checkpoint
from bayes_tail.core import atomic


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """Gives the function afresh each time, as a new process would have it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    source = "from bayes_tail.numerics.numba_cache import cached_njit\n@cached_njit()\ndef twice(x): return 2 * x\n"
    (tmp_path / "doubling.py").write_text(source)

    def imported():
        specification = importlib.util.spec_from_file_location("doubling", tmp_path / "doubling.py")
        module = importlib.util.module_from_spec(specification)
        monkeypatch.setitem(sys.modules, "doubling", module)
        specification.loader.exec_module(module)
        return module.twice

    return imported


@pytest.mark.parametrize(("suffix", "kept"), [("nbi", 0), ("nbi", 40), ("nbc", 0)])
def test_a_damaged_numba_file_is_made_again(kernel, tmp_path, suffix, kept):
    kernel()(1)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:kept])
    assert kernel()(4) == 8
    mended = kernel()
    assert (mended(4), sum(mended.stats.cache_hits.values())) == (8, 1)


def test_a_kernel_runs_where_numba_has_no_folder(kernel, monkeypatch):
    monkeypatch.setattr(CacheImpl, "_locator_classes", [])
    assert kernel()(4) == 8


@pytest.mark.pymc
def test_pymc_and_arviz_load_where_nothing_can_be_made_in_the_home(tmp_path):
    (tmp_path / "file").touch()
    environment = {
        name: value for name, value in os.environ.items() if name not in ("PYTENSOR_FLAGS", "XDG_CACHE_HOME")
    }
    environment |= dict.fromkeys(("HOME", "LOCALAPPDATA"), str(tmp_path / "file/home")) | {"TMPDIR": str(tmp_path)}
    program = "import bayes_tail as bt; model = bt.risk('normal', [1, 2, 4]).to_pymc(); import arviz"
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert not list(tmp_path.glob("bayes-tail-cache-*"))


def held(*_, **__):
    raise PermissionError(errno.EACCES, "Used by another process")


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.setattr(atomic, "_PAUSES_IN_SECONDS", (0,))
    monkeypatch.setattr(checkpoint, "_SECONDS_BETWEEN_SAVES", -1)
    found = checkpoint.Checkpoint("study", tmp_path / "sums.json", trusted=True)
    found.record(0, {"A1": {"counts": np.ones(2)}})
    return found


def test_a_held_checkpoint_is_reported_once_and_written_when_it_is_free(saved, monkeypatch, caplog):
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", held)
        saved.record(1, {})
        saved.record(2, {})
    assert caplog.text.count("Cannot write the checkpoint") == 1
    assert checkpoint.Checkpoint("study", saved.path, trusted=True).done == 1
    saved.record(3, {})
    assert checkpoint.Checkpoint("study", saved.path, trusted=True).done == 4


def test_work_that_could_not_be_saved_is_not_said_to_be_kept(saved, monkeypatch, caplog):
    monkeypatch.setattr(os, "replace", held)
    with pytest.raises(KeyboardInterrupt), saved:
        raise KeyboardInterrupt
    assert "is kept" not in caplog.text


def test_a_checkpoint_that_cannot_be_removed_does_not_cost_the_result(saved, monkeypatch, caplog):
    with monkeypatch.context() as patch, saved:
        patch.setattr(Path, "unlink", held)
    assert "Cannot remove the finished checkpoint" in caplog.text


def test_a_checkpoint_that_cannot_be_read_is_not_called_foreign(saved, monkeypatch):
    monkeypatch.setattr(Path, "read_bytes", held)
    with pytest.raises(bt.InputError, match=r"cannot read the checkpoint .* Close any program"):
        checkpoint.Checkpoint("study", saved.path, trusted=True)


def test_a_calibration_finishes_where_the_cache_cannot_be_made(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("BAYES_TAIL_CACHE", str(tmp_path / "file/cache"))
    monkeypatch.setattr(checkpoint, "_SECONDS_BETWEEN_SAVES", -1)
    found = bt.calibrate("normal", 10, statements="A8", replications=4000, workers=1)["statements"]["A8"]
    assert found["exceedance"] == pytest.approx(0.005, abs=4 * found["se"])
