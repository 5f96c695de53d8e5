"""Whatever is in an output folder, and whatever is run into it, no file of the user's is lost."""

import errno
import json
import os
import shutil
import sys
import tempfile
import threading
import time
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import example, given, settings
from hypothesis import strategies as st

import bayes_tail as bt
from bayes_tail.core import atomic
from bayes_tail.jobs import reporting, running
from bayes_tail.jobs.calibrating import CalibrationResults
from bayes_tail.report.document import Document, Section
from bayes_tail.study import runner, storage
from bayes_tail.study.storage import Verbatim, writing

STORED = Path(__file__).parents[1] / "stored"
STUDY = '# My notes\nengine = "fast"\ndraws = 400\n[risks.{risk}]\nmodel = "normal"\nsimulations = 0\ndata = "{data}"\n'


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def claims(year):
    return "loss\n" + "".join(f"{year + step * step}\n" for step in range(8))


def contents(folder):
    """Of all that the user sees. A link is known by where it leads."""
    paths = [Path(inner, name) for inner, folders, files in os.walk(folder) for name in (*folders, *files)]
    seen = [path for path in paths if ".bayes-tail" not in str(path) and (path.is_symlink() or path.is_file())]
    return {path: path.readlink() if path.is_symlink() else path.read_bytes() for path in seen}


@pytest.fixture(scope="module", autouse=True)
def quick():
    """Each study is fitted once, and no plot is drawn. All that decides which files are written is left as it is."""
    fitted = {}

    def remembered(study, workers, applications, earlier):
        key = repr([study.source, [plan.risk.losses for plan in study.risks.values()]])
        if key not in fitted:
            results = runner.run_study(study, workers, applications)
            with tempfile.TemporaryDirectory() as folder:
                for name, writer in results.files.items():
                    writer(Path(folder, "file"))
                    results.files[name] = Verbatim(Path(folder, "file").read_bytes())
            fitted[key] = results
        return fitted[key]

    def begin(outline, workers):
        return lambda: Document("", "", [Section(outline.results.provenance.seal or "", [])])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(running, "run_study", remembered)
        patch.setattr(reporting.Outline, "begin", begin)
        patch.setattr(reporting, "renderer_for", lambda path: lambda document: repr(document).encode())
        patch.setattr("bayes_tail.jobs.calibrating.calibration_document", lambda found: Document("", "", []))
        patch.setattr(atomic, "_PAUSES_IN_SECONDS", (0, 0))
        patch.setattr(os, "fsync", lambda descriptor: None)
        yield


def run(study, data, out, risk="a"):
    write(study, STUDY.format(risk=risk, data=Path(os.path.relpath(data, study.parent)).as_posix()))
    return bt.run(study, out, workers=1)


def as_release_02_left_it(folder):
    """It kept names alone, and `report` added to them whatever it found in inputs."""
    manifest = folder / ".bayes-tail-files"
    if manifest.exists():
        adopted = [f"inputs/{path.name}" for path in folder.glob("inputs/*") if path.is_file()]
        manifest.write_text(json.dumps(sorted({*json.loads(manifest.read_text()), *adopted})))


NAMES = st.sampled_from(
    [
        *("results.json", "report.html", "Report.HTML", "report.xlsx", "calibration.json", "calibration.html"),
        *("inputs/study.toml", "inputs/2024.csv", "inputs/signoff.txt", "Inputs/2025.csv", "posterior/a.nc"),
        *("posterior", "inputs", "study.toml", "SOURCES.md", "replaced-files/results.json"),
    ]
)
OUTS = st.sampled_from([".", ".", ".", "out"])
RUNS = st.tuples(
    st.just("run"),
    OUTS,
    st.sampled_from(["mine.toml", "mine.toml", "inputs/study.toml"]),
    st.sampled_from(["inputs/2024.csv", "inputs/2025.csv", "data/2024.csv", "data/2025.csv"]),
    st.sampled_from("aA"),
)
STEPS = st.one_of(
    RUNS,
    RUNS,
    st.tuples(st.sampled_from(["report", "copy", "calibrate", "init", "age", "unlist"]), OUTS),
    st.tuples(st.sampled_from(["write", "link"]), OUTS, NAMES),
)


class Project:
    def __init__(self, root):
        self.root = root / "project"
        self.elsewhere = root / "elsewhere"
        self.mine = {write(self.elsewhere / name, claims(2024)) for name in ("2024.csv", "a.nc")}
        self.edits = 0

    def keep(self, path, text):
        write(path, text)
        self.mine.add(path)

    def as_the_user(self, kind, folder, *details):
        self.edits += 1
        if kind == "write":
            self.keep(folder / details[0], f"the user's words, {self.edits}")
        elif kind == "link":
            link = folder / details[0]
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(self.elsewhere if not link.suffix else self.elsewhere / "2024.csv")
            self.mine.add(link)
        elif kind == "run":
            study, data = self.root / details[0], self.root / details[1]
            self.keep(data, claims(int(data.stem)))
            self.keep(study, STUDY.format(risk=details[2], data=Path(os.path.relpath(data, study.parent)).as_posix()))
        elif kind == "age":
            as_release_02_left_it(folder)
        elif kind == "unlist":
            (folder / ".bayes-tail-files").unlink()

    def command(self, kind, folder, *details):
        if kind == "run":
            bt.run(self.root / details[0], folder, workers=1)
        elif kind in ("report", "copy"):
            bt.save(bt.load(folder), folder if kind == "report" else self.root)
        elif kind == "calibrate":
            CalibrationResults.load(STORED / "calibration-1").save(folder)
        elif kind == "init":
            bt.init("tornado", folder)


@settings(max_examples=120)
@given(st.lists(STEPS, min_size=2, max_size=8))
@example([("run", ".", "mine.toml", f"inputs/{year}.csv", "a") for year in (2024, 2025)])
@example([("run", ".", "mine.toml", "data/2024.csv", "a"), ("write", ".", "report.xlsx"), ("report", ".")])
def test_no_sequence_of_commands_loses_a_file_of_the_users(steps):
    with tempfile.TemporaryDirectory() as root:
        project = Project(Path(root))
        without_digests = False
        for kind, out, *details in steps:
            folder = project.root / out
            try:
                project.as_the_user(kind, folder, *details)
            except OSError:  # such as a file where the user wants a folder
                continue
            without_digests |= kind in ("age", "unlist")
            before = contents(root)
            try:
                project.command(kind, folder, *details)
            except bt.InputError:
                assert contents(root) == before
                continue
            after = contents(root)
            for path in project.mine & before.keys():
                if after.get(path) != before[path]:
                    assert without_digests, f"{path} was replaced or removed"
                    (kept,) = (new for new in after.keys() - before.keys() if _is_aside(new, path))
                    assert after[kept] == before[path]
                    project.mine = project.mine - {path} | {kept}
            if kind == "run":
                assert bt.load(folder)["provenance"]["seal"] in (folder / "report.html").read_text()


def _is_aside(new, old):
    return new.name == old.name and any(part.startswith("replaced-files") for part in new.parts)


def test_data_kept_in_inputs_serve_one_study_after_another(tmp_path):
    for year in (2024, 2025):
        write(tmp_path / f"inputs/{year}.csv", claims(year))
    for year in (2024, 2025, 2024):
        run(tmp_path / "study.toml", tmp_path / f"inputs/{year}.csv", tmp_path)
    assert [(tmp_path / f"inputs/{year}.csv").read_text() for year in (2024, 2025)] == [claims(2024), claims(2025)]


def test_a_stored_input_that_a_study_reads_is_the_users_from_then_on(tmp_path):
    out = tmp_path / "out"
    run(tmp_path / "study.toml", write(tmp_path / "2024.csv", claims(2024)), out)
    run(tmp_path / "study.toml", out / "inputs/2024.csv", out)
    run(tmp_path / "study.toml", write(tmp_path / "2025.csv", claims(2025)), out)
    assert (out / "inputs/2024.csv").read_text() == claims(2024)


@pytest.fixture
def rerun(tmp_path):
    """After a first run into tmp_path / "out"."""
    run(tmp_path / "study.toml", write(tmp_path / "2024.csv", claims(2024)), tmp_path / "out")
    return lambda: run(tmp_path / "study.toml", write(tmp_path / "2025.csv", claims(2025)), tmp_path / "out", "b")


def test_a_rerun_removes_its_own_files_and_no_others(tmp_path, rerun):
    out = tmp_path / "out"
    write(out / "inputs/signoff.txt", "Signed")
    bt.save(bt.load(out), out)
    rerun()
    names = {path.relative_to(out).as_posix() for path in contents(out)}
    reports = {"report.html", "report.xlsx", "results.json"}
    assert names == {"inputs/signoff.txt", "inputs/study.toml", "inputs/2025.csv", "posterior/b.nc", *reports}


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("report.xlsx", "has been changed"),
        ("inputs/2024.csv", "has been changed"),
        ("posterior/b.nc", "not listed"),
        ("posterior/B.NC", "not listed"),
        ("inputs/2025.csv", "not listed"),
    ],
)
def test_a_file_in_the_way_is_named_before_any_work(tmp_path, rerun, monkeypatch, name, cause):
    write(tmp_path / "out" / name, "mine")
    monkeypatch.setattr(running, "run_study", pytest.fail)
    with pytest.raises(bt.InputError, match=f"{Path(name).name} .*{cause}.* Choose another output folder"):
        rerun()


def test_a_study_kept_in_inputs_is_not_rewritten(tmp_path):
    with pytest.raises(bt.InputError, match="study.toml is one of the study's own files"):
        run(tmp_path / "inputs/study.toml", write(tmp_path / "inputs/2024.csv", claims(2024)), tmp_path)
    assert "# My notes" in (tmp_path / "inputs/study.toml").read_text()


def test_a_folder_that_became_a_link_is_not_cleared(tmp_path, rerun):
    (tmp_path / "out/inputs").rename(tmp_path / "archive")
    (tmp_path / "out/inputs").symlink_to(tmp_path / "archive")
    with pytest.raises(bt.InputError, match="inputs is a link"):
        rerun()


@pytest.mark.parametrize("has_list", [True, False])
def test_an_older_folder_is_reported_and_run_again_with_nothing_lost(tmp_path, has_list, caplog):
    out = shutil.copytree(STORED / "format-1", tmp_path / "out")
    write(out / "report.html", "with the user's notes")
    write(out / "inputs/signoff.txt", "Signed")
    if has_list:
        (out / ".bayes-tail-files").write_text(json.dumps([path.relative_to(out).as_posix() for path in contents(out)]))
    before = contents(out)
    bt.save(bt.load(out), out)
    for year in (2024, 2025):
        run(tmp_path / "study.toml", write(tmp_path / "claims.csv", claims(year)), out)
    assert set(before.values()) <= set(contents(out).values())
    assert (out / "inputs/signoff.txt").exists()
    assert [path.name for path in sorted(out.glob("replaced*"))] == ["replaced-files", "replaced-files-2"]
    assert str(out / "replaced-files") in caplog.text


def test_a_report_never_replaces_an_input(tmp_path):
    import pandas as pd

    pd.DataFrame({"loss": range(8)}).to_excel(tmp_path / "claims.xlsx", index=False)
    results = run(tmp_path / "study.toml", tmp_path / "claims.xlsx", tmp_path / "out")
    moved = bt.compare(results.folder, results.folder, workers=1)
    for found, name in ((results, "claims.xlsx"), (moved, "claims.xlsx"), (moved, "out/inputs/claims.xlsx")):
        with pytest.raises(bt.InputError, match="one of the study's inputs"):
            bt.write_report(found, tmp_path / name)
    assert "The change in capital" in bt.write_report(moved, write(tmp_path / "old.html", "old")).read_text("utf-8")


def test_scenarios_never_replace_a_risks_data(tmp_path):
    from bayes_tail.data.source import DataSource, read_observations

    data = write(tmp_path / "claims.csv", claims(2024))
    risk = bt.risk("normal", read_observations(DataSource.parse({"file": data})))
    total = bt.total([bt.sample(risk, engine="fast", draws=400)], scenarios=100_000)
    with pytest.raises(bt.InputError, match="data file"):
        total.export(data, 10)
    assert data.read_text() == claims(2024)


def refuse_moves(monkeypatch, is_refused):
    """As Windows does for a file that a program holds open."""

    def guarded(move):
        def moved(origin, destination):
            if is_refused(Path(origin), Path(destination)):
                raise PermissionError(errno.EACCES, "Used by another process", str(origin), 32, str(destination))
            return move(origin, destination)

        return moved

    for name in ("rename", "replace"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))


def test_an_open_workbook_is_named_before_any_work(tmp_path, rerun, monkeypatch):
    before = contents(tmp_path / "out")
    refuse_moves(monkeypatch, lambda *paths: tmp_path / "out/report.xlsx" in paths)
    monkeypatch.setattr(running, "run_study", pytest.fail)
    with pytest.raises(bt.InputError, match=r"report\.xlsx: Used by another.*Nothing has been replaced\. Close"):
        rerun()
    assert contents(tmp_path / "out") == before


def files_of(label):
    names = ("posterior/a.nc", f"posterior/{label}.nc", "results.json", "report.html", "report.xlsx")
    return dict.fromkeys(names, Verbatim(label.encode()))


@pytest.mark.parametrize("is_old_list", [False, True])
@pytest.mark.parametrize("can_undo", [True, False])
@pytest.mark.parametrize("allowed", range(11))
def test_a_refusal_at_any_move_leaves_no_mixture_and_tells_the_truth(
    tmp_path, monkeypatch, allowed, can_undo, is_old_list
):
    storage.store(tmp_path, files_of("old"))
    if is_old_list:
        as_release_02_left_it(tmp_path)
    before = contents(tmp_path)
    moves = []

    def is_refused(origin, destination):
        if origin != destination and origin.is_file() and (origin, destination) not in moves:
            moves.append((origin, destination))
        refused = moves[allowed : allowed + 1] if can_undo else moves[allowed:]
        return (origin, destination) in refused

    with monkeypatch.context() as patch, pytest.raises(bt.InputError) as caught:
        refuse_moves(patch, is_refused)
        storage.store(tmp_path, files_of("new"))
    in_view = {text for path, text in contents(tmp_path).items() if "replaced-files" not in str(path)}
    assert len(in_view) <= 1
    if can_undo or not allowed:
        assert ("Nothing has been replaced" in str(caught.value), contents(tmp_path)) == (True, before)
    else:
        assert "only partly replaced" in str(caught.value)
        writing.finish_interrupted(tmp_path)
        assert [(tmp_path / name).read_text() for name in files_of("new")] == ["new"] * 5


def test_a_file_edited_after_a_crash_is_kept(tmp_path, monkeypatch):
    storage.store(tmp_path, files_of("old"))
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(writing, "_move_into_place", lambda *_, **__: sys.exit())
        storage.store(tmp_path, files_of("new"))
    write(tmp_path / "report.html", "notes")
    writing.finish_interrupted(tmp_path)
    assert [(tmp_path / name).read_text() for name in ("report.html", "replaced-files/report.html")] == ["new", "notes"]


def test_a_scanner_that_lets_go_costs_nothing(tmp_path, monkeypatch):
    storage.store(tmp_path, files_of("old"))
    tried = []
    refuse_moves(monkeypatch, lambda *move: tried.append(move) or tried.count(move) == 1)
    storage.store(tmp_path, files_of("new"))
    assert set(contents(tmp_path).values()) == {b"new"}


def test_a_wait_for_the_lock_is_announced(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(writing, "_SECONDS_OF_SILENT_WAIT", 0.01)
    waiter = threading.Thread(target=storage.store, args=(tmp_path, files_of("new")))
    with FileLock(tmp_path / ".bayes-tail-lock"):
        waiter.start()
        deadline = time.monotonic() + 30
        while not caplog.text and time.monotonic() < deadline:
            time.sleep(0.01)
        assert ("Waiting for another process" in caplog.text, contents(tmp_path)) == (True, {})
    waiter.join()
    assert set(contents(tmp_path).values()) == {b"new"}


def test_a_lock_file_that_cannot_be_opened_is_named(tmp_path, monkeypatch):
    def denied(lock, **_):
        raise PermissionError(errno.EACCES, "Used by another process", lock.lock_file)

    monkeypatch.setattr(FileLock, "acquire", denied)
    with pytest.raises(bt.InputError, match=r"\.bayes-tail-lock: Used by another process"):
        storage.store(tmp_path, files_of("new"))
