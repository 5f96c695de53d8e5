"""Exit code 1 means that reproduce found a difference, and nothing else."""

import errno
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from bayes_tail.core.parallel import Workers
from tests.cli.test_commands import call


def fail_with(monkeypatch, tmp_path, action):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr("bayes_tail.jobs.reproducing.reproduction_of", lambda *_, **__: action())


def throw(error):
    raise error


@pytest.mark.parametrize(
    "error", [KeyError("A10"), EOFError("Ran out"), SystemExit(1), MemoryError(), RecursionError()]
)
def test_an_internal_error_has_its_own_code_and_keeps_its_traceback(capsys, monkeypatch, tmp_path, error):
    fail_with(monkeypatch, tmp_path, lambda: throw(error))
    code, _, message = call(capsys, "reproduce", tmp_path)
    assert (code, len(message.splitlines())) == (4, 2)
    assert message.startswith(f"Internal error: {type(error).__name__}")
    assert "in throw" in Path(re.search(r"is in (.*\.txt)", message)[1]).read_text()


def test_the_traceback_is_printed_where_it_cannot_be_kept(capsys, monkeypatch, tmp_path):
    fail_with(monkeypatch, tmp_path / "absent", lambda: 1 / 0)
    code, _, message = call(capsys, "reproduce", tmp_path)
    assert (code, "Traceback" in message) == (4, True)


def test_an_error_in_shared_work_is_internal_too(capsys, monkeypatch, tmp_path):
    fail_with(monkeypatch, tmp_path, lambda: list(Workers(2).map(throw, [ZeroDivisionError()] * 2)))
    assert call(capsys, "reproduce", tmp_path)[0] == 4


@pytest.mark.parametrize(("error", "code"), [(OSError(errno.ENOSPC, "No space"), 2), (KeyboardInterrupt(), 130)])
def test_a_full_disk_or_an_interruption_is_not_internal(capsys, monkeypatch, tmp_path, error, code):
    fail_with(monkeypatch, tmp_path, lambda: throw(error))
    assert call(capsys, "reproduce", tmp_path)[0] == code


@pytest.mark.parametrize("library", ["typer", "numpy"])
def test_a_library_that_cannot_be_imported_is_an_internal_error(tmp_path, library):
    program = f"import sys; sys.modules['{library}'] = None\nfrom bayes_tail.cli.main import main\nmain()"
    command = [sys.executable, "-c", program, "reproduce", str(tmp_path)]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"TMPDIR": str(tmp_path)}, check=False)
    assert done.returncode == 4


@pytest.mark.skipif(sys.platform == "win32", reason="it has no SIGPIPE")
def test_a_reader_that_stops_early_is_no_difference():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([sys.executable, "-u", "-m", "bayes_tail", "init"], stdout=writer, check=False)
    os.close(writer)
    assert done.returncode == 141
