import errno
import json
import threading
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayes_tail as bt
from bayes_tail.core.records import plain
from bayes_tail.study import storage
from tests.samples import TORNADO


def run_of(label, *extra):
    names = ["results.json", "report.html", "posterior/a.nc", *extra]
    content = json.dumps({"format": 1, "risks": {}, "label": label, "posterior_files": {}})
    return dict.fromkeys(names, lambda path: path.write_text(content))


def labels(folder):
    visible = [path for path in folder.rglob("*.*") if not path.relative_to(folder).parts[0].startswith(".")]
    return {path.relative_to(folder).as_posix(): json.loads(path.read_text())["label"] for path in visible}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    results = bt.fit(bt.risk("gev", TORNADO, name="tornado"), engine="fast", simulations=0)
    return bt.save(results, tmp_path_factory.mktemp("run"))


def test_results_are_strict_json_and_come_back_exactly(stored):
    text = (stored.folder / "results.json").read_text(encoding="utf-8")
    assert json.loads(text, parse_constant=pytest.fail) == stored.content
    loaded = bt.load(stored.folder)
    assert loaded.content == stored.content
    assert np.array_equal(
        loaded.datatree("tornado")["posterior"]["shape"].values.ravel(), stored.posteriors["tornado"].draws["shape"]
    )


def test_saving_over_the_results_just_loaded_loses_nothing(stored):
    before = (stored.folder / "posterior" / "tornado.nc").read_bytes()
    bt.save(bt.load(stored.folder), stored.folder)
    assert bt.load(stored.folder).content == stored.content
    assert (stored.folder / "posterior" / "tornado.nc").read_bytes() == before


@pytest.mark.pymc
def test_arviz_reads_the_posterior(stored):
    import arviz as az

    trace = az.from_netcdf(str(stored.folder / "posterior" / "tornado.nc"))
    assert float(az.summary(trace).loc["loc", "mean"]) == pytest.approx(
        stored["risks"]["tornado"]["posterior"]["loc"]["mean"], abs=0.1
    )
    assert json.loads(trace["posterior"].attrs["priors"])["loc"] == "flat"


leaves = st.none() | st.booleans() | st.integers() | st.floats() | st.text()


@given(st.recursive(leaves, lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(), inner, max_size=4)))
def test_any_content_makes_an_exact_round_trip(content):
    assert json.loads(json.dumps(plain(content), allow_nan=False)) == plain(content)


@given(st.lists(st.text(max_size=70) | st.sampled_from(["../x", "a", "A", "CON", "..", "a/b"]), max_size=6))
def test_no_name_leaves_the_folder_or_takes_anothers_file(names):
    taken = []
    for name in names:
        taken.append(storage.file_stem(name, taken))
    assert len({stem.casefold() for stem in taken}) == len(names)
    assert all(Path(stem).name == stem and not set(stem) & set("./\\:") and len(stem.encode()) < 250 for stem in taken)


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_failure_while_writing_leaves_the_earlier_run_whole(tmp_path, failure):
    def fail(path):
        path.write_text("half")
        raise failure

    storage.store(tmp_path, run_of("old"))
    with pytest.raises(bt.InputError if isinstance(failure, OSError) else KeyboardInterrupt):
        storage.store(tmp_path, run_of("new") | {"posterior/b.nc": fail})
    assert set(labels(tmp_path).values()) == {"old"}


@pytest.mark.parametrize("moves", range(5))
def test_a_kill_between_any_two_renames_loads_as_one_whole_run(tmp_path, monkeypatch, moves):
    storage.store(tmp_path, run_of("old", "posterior/stale.nc"))
    replace, done = Path.replace, []

    def dying(self, target):
        if len(done) == moves:
            raise SystemExit
        done.append(self)
        return replace(self, target)

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Path, "replace", dying)
        storage.store(tmp_path, run_of("new", "posterior/b.nc"))
    assert bt.load(tmp_path)["label"] == "new"
    assert labels(tmp_path) == dict.fromkeys(run_of("new", "posterior/b.nc"), "new")


@pytest.mark.parametrize("label", ["old", "new"])
def test_a_name_that_changes_only_its_case_is_replaced_like_any_other(tmp_path, label):
    """A second link stands in for a disk that ignores case, on which both spellings lead to the one file."""
    storage.store(tmp_path, run_of("old", "inputs/Claims.csv"))
    if not (tmp_path / "inputs/claims.csv").exists():
        (tmp_path / "inputs/claims.csv").hardlink_to(tmp_path / "inputs/Claims.csv")
    files = run_of(label, "inputs/claims.csv")
    storage.store(tmp_path, files)
    assert labels(tmp_path) == dict.fromkeys(files, label)
    assert json.loads((tmp_path / ".bayes-tail-files").read_text()).keys() == files.keys()


def test_two_runs_into_one_folder_do_not_mix_and_other_files_stay(tmp_path):
    (tmp_path / "notes").write_text("mine")
    runs = [run_of(str(number), f"posterior/{number}.nc") for number in range(6)]
    threads = [threading.Thread(target=storage.store, args=(tmp_path, run)) for run in runs]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    found = labels(tmp_path)
    assert (len(found), len(set(found.values())), (tmp_path / "notes").read_text()) == (4, 1, "mine")


@pytest.mark.parametrize(
    ("text", "message"), [("{", "damaged"), ("[]", "does not hold"), ('{"format": 9, "risks": {}}', "Upgrade")]
)
def test_what_cannot_be_loaded_is_explained(tmp_path, text, message):
    (tmp_path / "results.json").write_text(text)
    with pytest.raises(bt.InputError, match=message):
        bt.load(tmp_path)
