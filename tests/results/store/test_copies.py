"""Results after a trip through another system, an archive, a sync folder or NetCDF."""

import json
import shutil
import unicodedata
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bloomrisk as br
from bloomrisk.ensemble import resume
from bloomrisk.results.access import list_names
from bloomrisk.results.store.spelling import name_folders
from bloomrisk.study.variables import Variable
from tests.small_studies import TANK, assert_same, forced_tank, formula, run, tank

FIXTURES = Path(__file__).parent / "fixtures"
AWKWARD = formula(
    outputs={"A": "2*a", "Status": "b", "Time": "3*b", "aux": "a - b", "größe": "4*a", "藻" * 100: "a*b"}
)
# What becomes of a file's name on the way.
TRIPS = {
    "a Mac's old disk": lambda name: unicodedata.normalize("NFD", name),
    "a Mac's zip on Windows": lambda name: unicodedata.normalize("NFD", name).encode().decode("cp437"),
    "a zip without the flag for UTF-8": lambda name: name.encode().decode("cp850"),
}


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    folder = tmp_path_factory.mktemp("awkward")
    return folder, run(AWKWARD, out=folder).load()


def copy_files(source, target, respell=str):
    """As an archive or a sync client does: files alone, without hidden ones or empty folders."""
    for file in source.rglob("*"):
        if file.is_file() and not file.name.startswith("."):
            place = target / respell(file.relative_to(source).as_posix())
            place.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, place)
    return target


@given(st.lists(st.text("aAkKKßẞsSσςΣéÉ_1", min_size=1, max_size=3), unique=True, max_size=12))
def test_no_two_folders_are_one_where_case_is_ignored(written):
    variables = [Variable(name, ("member",), {}, np.dtype("f8")) for name in [*written, "Member", "NUL"]]
    folders = name_folders(variables)
    assert list(folders.values())[1:] == variables
    for fold in (str.upper, str.lower, str.casefold):
        assert len({fold(folder) for folder in folders}) == len(folders)
    assert "NUL" not in folders


@pytest.mark.parametrize("trip", TRIPS)
def test_a_copy_with_respelt_names_opens_and_needs_no_new_run(awkward, tmp_path, monkeypatch, trip):
    folder, expected = awkward
    assert_same(br.open_results(copy_files(folder, tmp_path, TRIPS[trip])), expected)
    monkeypatch.setattr(resume, "run_block", None)
    assert_same(run(AWKWARD, out=tmp_path), expected)


def test_what_file_managers_and_sync_clients_leave_is_ignored(out, tmp_path):
    root = out / "ensemble.zarr"
    for place in [root, *filter(Path.is_dir, root.rglob("*"))]:
        for name in (".DS_Store", "._zarr.json", "._0", "desktop.ini", "0 (conflicted copy)", "zarr 2.json"):
            (place / name).write_bytes(b"\0\5\26\7")
    assert_same(br.open_results(out), run(tank()))
    assert_same(run(tank(sampling={"n": 32}), out=out), run(tank(sampling={"n": 32})))
    (tmp_path / "new/ensemble.zarr").mkdir(parents=True)
    (tmp_path / "new/ensemble.zarr/.DS_Store").touch()
    assert run(formula(), out=tmp_path / "new").attrs["finished"]


def test_an_archive_and_the_folder_round_its_content_are_explained(out, tmp_path):
    archive = shutil.make_archive(str(tmp_path / "sent"), "zip", tmp_path, out.name)
    with pytest.raises(br.InputError, match=r"is an archive\. Unpack it"):
        br.open_results(archive)
    shutil.unpack_archive(archive, tmp_path / "sent")
    with pytest.raises(br.InputError, match=r"There are results in .*sent.out: give that folder"):
        br.open_results(tmp_path / "sent")
    assert_same(br.open_results(tmp_path / "sent/out"), run(tank()))


@pytest.mark.parametrize("late", [["last/c/1"], ["x/c/1/0"], ["*/c/1", "*/c/1/0", "status/log/1"]])
def test_a_sound_chunk_of_earlier_results_is_not_taken_for_a_new_one(finished, tmp_path, late):
    """A sync client brings replaced results file by file."""
    expected = run(tank(seed=2), out=tmp_path, block_size=16).load()
    files = (file for pattern in late for file in (finished / "ensemble.zarr").glob(pattern))
    for file in filter(Path.is_file, files):
        shutil.copyfile(file, tmp_path / file.relative_to(finished))
    with pytest.warns(br.BloomriskWarning, match="16 of 64 members are damaged or missing"):
        assert br.open_results(tmp_path)["last"][16:32].isnull().all()
    assert_same(run(tank(seed=2), out=tmp_path), expected)


def test_the_times_of_earlier_results_are_not_taken_for_the_new_ones(finished, tmp_path):
    run(tank(time={"end": 20, "save_every": 5}), out=tmp_path)
    shutil.copyfile(finished / "ensemble.zarr/time/c/0", tmp_path / "ensemble.zarr/time/c/0")
    with pytest.raises(br.InputError, match=r"time.c.0 is damaged or missing"):
        br.open_results(tmp_path)


def test_two_arrays_of_release_1_0_that_a_copy_merged_are_refused(tmp_path):
    root = shutil.copytree(FIXTURES / "format_1", tmp_path / "old") / "ensemble.zarr"
    document = json.loads((root / "zarr.json").read_text())
    arrays = document["consolidated_metadata"]["metadata"]
    arrays["K"] = arrays["k"]
    document["attributes"]["variables"] += " K"
    (root / "zarr.json").write_text(json.dumps(document))
    if not (root / "K").exists():
        (root / "K").symlink_to("k")
    with pytest.raises(br.InputError, match="takes 'k' and 'K' for one name"):
        br.open_results(root)


@pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")
@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])  # NetCDF 4 and 3
def test_a_netcdf_copy_serves_as_results(tmp_path, engine):
    outputs = {
        "last": "final(x)",
        "when": {"value": "2*final(x)", "unit": "days"},
        "late": {"value": "when + 1", "unit": "days since ice-off"},
    }
    study = forced_tank(tmp_path, outputs=outputs, scenarios={"now": {}, "halb μ": {"share": 0.5}})
    results = run(study, out=tmp_path / "out")
    results.to_netcdf(tmp_path / "copy.nc", engine=engine)
    plain = xr.open_zarr(tmp_path / "out/ensemble.zarr")
    for copy in (xr.load_dataset(tmp_path / "copy.nc", engine=engine), plain):
        xr.testing.assert_equal(copy, results)
        assert list_names(copy, "output") == list(outputs)
        assert copy["late"].attrs["units"] == "days after ice-off"
        assert br.probability(copy, "late > 5").equals(br.probability(results, "late > 5"))
        xr.testing.assert_equal(br.rerun(copy, 3), br.rerun(results, 3))
    with pytest.raises(br.InputError, match="'when' has been read as a span of time"):
        br.probability(
            xr.load_dataset(tmp_path / "copy.nc", engine=engine, decode_timedelta=True), "when > 5"
        )


def test_no_label_of_a_model_is_read_as_a_date(tmp_path):
    text = 'time_unit = "days since ice-off"' + TANK.replace('"mg/L"', '"hours since dawn"')
    study = tank(text)
    for place, results in enumerate([run(study), br.simulate(study["model"], 3)]):
        results.to_netcdf(tmp_path / f"{place}.nc")
        xr.testing.assert_equal(xr.load_dataset(tmp_path / f"{place}.nc"), results)
    assert_same(run(study, out=tmp_path / "out"), run(study))


def test_the_order_of_variables_still_answers_to_its_first_name(out, tmp_path):
    for results in br.open_results(out), br.run(tank()):
        assert results.attrs["variables"].split() == list(results.data_vars)
        assert results.attrs.get("variables") == results.attrs["variable_order"]
        results.to_netcdf(tmp_path / "three.nc", engine="scipy")
