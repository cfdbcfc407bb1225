import errno
import itertools
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import bloomrisk
from bloomrisk import BloomriskWarning, InputError, RunError
from bloomrisk.ensemble import resume
from bloomrisk.results.access import require_finished
from bloomrisk.results.store import chunks
from bloomrisk.results.store.folder import Folder
from bloomrisk.results.store.open_save import open_results
from tests.small_studies import (
    TANK,
    assert_same,
    calls,
    forced_tank,
    formula,
    logged_study,
    noisy_tank,
    run,
    tank,
    uniform,
)

FILL, HALVE = {"state": "x", "at": 5, "add": 1}, {"state": "x", "at": 5, "multiply": 0.5}


@pytest.fixture
def computed(monkeypatch):
    """The spans of members that runs into a folder compute."""
    spans, run_block = [], resume.run_block
    monkeypatch.setattr(resume, "run_block", lambda study, span: spans.append(span) or run_block(study, span))
    return spans


def snapshot(folder):
    files = (folder / "ensemble.zarr").rglob("*")
    return {file: (file.stat().st_mtime_ns, file.read_bytes()) for file in files if file.is_file()}


def test_a_finished_study_computes_and_writes_nothing(out, computed):
    before = snapshot(out)
    assert_same(run(tank(), out=out), run(tank()))
    assert snapshot(out) == before
    assert not computed


def test_changes_that_leave_the_members_alone_are_the_same_study(out, computed):
    changes = {"solver": {"rtol": 1e-6}, "sampling": {"method": "saltelli", "n": 15}, "seed": None}
    events = {"high": {"value": "last>3.0", "description": "too much"}}
    results = run(tank("# a comment" + TANK, events=events, **changes), out=out)
    assert results["high"].attrs["long_name"] == "too much"
    assert results.attrs["seed"] == 1
    assert not computed


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 2}, "seed was 1, and is now 2"),
        (
            {"parameters": {"q": uniform(0.2, 2), "k": uniform(0.1, 0.5)}},
            "parameters.q.high was 1.5, and is now 2",
        ),
        ({"parameters": {"k": uniform(0.1, 0.5), "q": uniform(0.2, 1.5)}}, "in another order"),
        ({"text": TANK.replace("q - outflow", "q - 2*outflow")}, "model.equations.x was 'q - outflow'"),
        ({"outputs": {"last": "final(x)", "peak": "max(x)"}}, "outputs.peak was not given"),
        ({"solver": {"rtol": 1e-8}}, "solver.rtol was 1e-06, and is now 1e-08"),
        ({"sampling": {"n": 8}}, "can grow but not shrink"),
    ],
)
def test_a_different_study_is_refused_with_what_differs(out, changes, message):
    before = snapshot(out)
    with pytest.raises(InputError, match=f"(?s){message}.*--overwrite"):
        run(tank(**changes), out=out)
    assert snapshot(out) == before


@pytest.mark.parametrize(
    ("table", "before", "after", "message"),
    [
        (
            "time",
            {"start": "2015-10-01", "end": "2015-10-11"},
            {"start": "2015-10-01", "end": "2015-11-10"},
            "time.end was '2015-10-11'",
        ),
        (
            "pulses",
            {"fill": FILL, "halve": HALVE},
            {"halve": HALVE, "fill": FILL},
            "pulses are in another order",
        ),
    ],
)
def test_studies_that_only_look_alike_are_different(tmp_path, table, before, after, message):
    first = run(tank(**{table: before}), out=tmp_path)["last"].values
    assert (first != run(tank(**{table: after}))["last"].values).all()
    with pytest.raises(InputError, match=message):
        run(tank(**{table: after}), out=tmp_path)


def test_changed_data_or_code_make_a_different_study(tmp_path):
    study = forced_tank(tmp_path)
    run(study, out=tmp_path / "a")
    (tmp_path / "inflow.csv").write_text((tmp_path / "inflow.csv").read_text().replace("05,2", "05,3"))
    with pytest.raises(InputError, match=r"forcing\.inflow\.values are not the same"):
        run(study, out=tmp_path / "a")

    def boxed(function):
        return formula(
            model=bloomrisk.Model.from_function(function, parameters={"a": 1, "b": 1}, outputs=["y"]),
            outputs={},
        )

    run(boxed(lambda p: [p["a"] * 2]), out=tmp_path / "b")
    with pytest.raises(InputError, match="function has other code"):
        run(boxed(lambda p: [p["a"] * 3]), out=tmp_path / "b")


@pytest.mark.parametrize("make", [tank, noisy_tank])
def test_a_larger_n_extends_the_results(tmp_path, computed, make):
    small = run(make(sampling={"n": 8}), out=tmp_path, block_size=10).sizes["member"]
    (tmp_path / "risk.csv").write_text("for the smaller n")
    computed.clear()
    assert_same(run(make(sampling={"n": 32}), out=tmp_path), run(make(sampling={"n": 32})))
    assert sorted(member for span in computed for member in span) == list(range(small, 4 * small))
    assert not (tmp_path / "risk.csv").exists()


def test_a_latin_hypercube_is_not_extended(tmp_path):
    run(formula(sampling={"method": "lhs", "n": 8}), out=tmp_path)
    with pytest.raises(InputError, match="lhs cannot be extended"):
        run(formula(sampling={"method": "lhs", "n": 16}), out=tmp_path)


def test_a_study_with_precision_carries_on_from_the_stored_n(out, computed):
    assert run(tank(sampling={"n": 4, "precision": 0.1}), out=out).sizes["member"] == 64
    assert not computed


def test_overwrite_removes_only_our_files(out):
    earlier = open_results(out)
    theirs = [out / "notes.txt", out / "ensemble.zarr/readme.txt", out / "ensemble.zarr/last/c/mine.txt"]
    for file in [*theirs, out / "report.html"]:
        file.write_text("text")
    assert_same(run(formula(), out=out, overwrite=True), run(formula()))
    assert all(file.read_text() == "text" for file in theirs)
    assert not any(
        (out / name).exists() for name in ("report.html", "ensemble.zarr/x", "ensemble.zarr/last/c/0")
    )
    with pytest.raises(InputError, match="has been replaced"):
        earlier["status"].load()


def test_repeating_an_interrupted_overwrite_carries_on(out, computed, monkeypatch):
    study, run_block = tank(seed=2), resume.run_block

    def interrupted(study, span):
        if span.start >= 48:
            raise KeyboardInterrupt
        return run_block(study, span)

    with monkeypatch.context() as patch:
        patch.setattr(resume, "run_block", interrupted)
        with pytest.raises(KeyboardInterrupt):
            run(study, out=out, overwrite=True, block_size=16, workers=1)
    computed.clear()
    assert_same(run(study, out=out, overwrite=True), run(study))
    assert computed == [range(48, 64)]
    run(study, out=out, overwrite=True)  # Finished results are replaced, as asked.
    assert sum(map(len, computed)) == 16 + 64


def test_a_file_that_is_briefly_held_open_on_windows_does_not_stop_the_run(tmp_path, monkeypatch):
    move, refusals = os.replace, itertools.cycle([True, True, False])

    def held(source, target):
        if next(refusals):
            raise PermissionError(errno.EACCES, "Access is denied")
        move(source, target)

    monkeypatch.setattr(chunks, "_PAUSES", (0, 0))
    monkeypatch.setattr(os, "replace", held)
    assert_same(run(formula(), out=tmp_path, workers=1), run(formula()))


def test_someone_elses_store_or_file_is_never_touched(tmp_path):
    xr.Dataset({"a": ("x", [1.0])}).to_zarr(tmp_path / "ensemble.zarr", consolidated=False)
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match="not from bloomrisk"):
        run(formula(), out=tmp_path, overwrite=True)
    assert snapshot(tmp_path) == before
    with pytest.raises(InputError, match="a file is in the way"):
        run(formula(), out=tmp_path / "ensemble.zarr/zarr.json")
    with pytest.raises(InputError, match="is not a store of bloomrisk results"):
        open_results(tmp_path)


def test_a_folder_in_use_is_refused(out):
    with Folder(out), pytest.raises(InputError, match="in use by another run"):
        run(tank(), out=out, overwrite=True)
    assert run(tank(), out=out).attrs["finished"]


def truncate(file):
    file.write_bytes(file.read_bytes()[:-9])


def flip_a_bit(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)


@pytest.mark.parametrize("damage", [Path.unlink, truncate, flip_a_bit])
@pytest.mark.parametrize("key", ["last/c/2", "x/c/2/0", "status/c/2"])
def test_a_damaged_chunk_is_never_read_and_is_recomputed(out, computed, damage, key):
    already_open = open_results(out)
    damage(out / "ensemble.zarr" / key)
    with pytest.raises(InputError, match="is damaged or missing"):
        already_open.load()
    if (damage, key) != (flip_a_bit, "x/c/2/0"):  # found only when it is read, as above
        with pytest.warns(BloomriskWarning, match="unfinished.* 16 of 64 members are damaged"):
            results = open_results(out)
        assert np.flatnonzero(results["status"] == 0).tolist() == list(range(32, 48))
        assert results["x"][32:48].isnull().all()
    assert_same(run(tank(), out=out), run(tank()))
    assert computed == [range(32, 48)]


@pytest.mark.parametrize("key", ["zarr.json", "last/zarr.json", "time/c/0", "status/log/1"])
def test_damaged_metadata_is_mended(out, computed, key):
    truncate(out / "ensemble.zarr" / key)
    assert_same(run(tank(), out=out), run(tank()))
    assert_same(open_results(out), run(tank()))
    assert len(computed) == (key == "status/log/1")


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_full_disk_or_ctrl_c_leaves_unfinished_results_that_resume(tmp_path, monkeypatch, failure):
    log, out, move = tmp_path / "log", tmp_path / "out", os.replace

    def failing(source, target):
        if len(calls(log)) > 40:
            raise failure
        move(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", failing)
        with pytest.raises(RunError if isinstance(failure, OSError) else KeyboardInterrupt):
            run(logged_study(log), out=out, block_size=8, workers=1)
    with pytest.warns(BloomriskWarning, match="56 of 96 members have yet to run"):
        unfinished = open_results(out)
    assert xr.open_zarr(out / "ensemble.zarr").attrs["finished"] == 0
    with pytest.raises(InputError, match="unfinished: 56 of 96"):
        require_finished(unfinished)
    with monkeypatch.context() as patch:
        patch.setattr(resume, "__version__", "99.0")
        with pytest.raises(InputError, match="was begun by bloomrisk"):
            run(logged_study(log), out=out)
    log.unlink()
    results = run(logged_study(log), out=out)
    assert len(calls(log)) == 56
    assert_same(results, run(logged_study(log)))


def test_an_extension_cut_at_any_write_resumes(tmp_path, monkeypatch):
    small, large = (
        formula(sampling={"method": "random", "n": n}, outputs={"y": "sqrt(a-b)"}) for n in (5, 10)
    )
    run(small, out=tmp_path / "small", block_size=8)
    expected, move = run(large), os.replace
    for cut in range(0, 24, 1):
        out, left = shutil.copytree(tmp_path / "small", tmp_path / str(cut)), iter(range(cut))

        def failing(source, target, left=left):
            if next(left, None) is None:
                raise KeyboardInterrupt
            move(source, target)

        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", failing)
            try:
                run(large, out=out, workers=1)
            except KeyboardInterrupt:
                patch.undo()
                assert_same(run(large, out=out), expected)
            else:
                break
    assert cut > 15
