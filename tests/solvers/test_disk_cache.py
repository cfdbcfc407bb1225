import os
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bloomrisk.solvers.machine import Program, disk_cache, make_provider, native
from bloomrisk.solvers.machine.disk_cache import find_folder, recall

posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such permissions")


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("BLOOMRISK_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def compiled(monkeypatch):
    """The texts that LLVM is given."""
    texts, make = [], native._make_engine
    monkeypatch.setattr(native, "_make_engine", lambda text: (text and texts.append(text), make(text))[1])
    return texts


def entries(cache):
    return sorted(cache.glob("*/*"))


def scale_by(factor):
    """Compiles a kernel, and gives what it makes of 7."""

    def kernel(m):
        for group in m.groups(m.value(True, "mask")):
            group.store("out", m.value(0, "int"), m.setting("x") * factor)

    buffers = {"x": np.float64(7), "out": np.zeros(1)}
    Program(kernel).run(buffers, make_provider({}, 1))
    return buffers["out"][0]


def test_a_kernel_is_compiled_once_and_a_changed_one_anew(compiled):
    assert [scale_by(2), scale_by(2), scale_by(3), scale_by(2)] == [14, 14, 21, 14]
    assert len(compiled) == 2


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (native, "__version__", "0.9"),
        (native.llvmlite, "__version__", "0.1"),
        (native.llvm, "llvm_version_info", (1, 0, 0)),
        (native, "_find_cpu", lambda: ("generic", "")),
    ],
)
def test_code_from_another_release_or_processor_is_not_used(compiled, monkeypatch, owner, name, value):
    scale_by(2)
    width = native.choose_vector_width()
    monkeypatch.setattr(native, "choose_vector_width", lambda: width)
    monkeypatch.setattr(owner, name, value)
    assert scale_by(2) == 14
    assert len(compiled) == 2


def test_another_kernels_entry_is_not_used(cache, compiled):
    scale_by(2), scale_by(3)
    first, second = entries(cache)
    contents = first.read_bytes(), second.read_bytes()
    second.write_bytes(contents[0]), first.write_bytes(contents[1])
    assert [scale_by(2), scale_by(3), scale_by(2)] == [14, 21, 14]
    assert len(compiled) == 4


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, 32 + 5), st.integers(1, 255), st.sampled_from(["changed", "cut", "longer"]))
def test_a_damaged_entry_is_replaced(cache, place, flip, damage):
    recall("key", lambda: b"before")
    (entry,) = entries(cache)
    content = bytearray(entry.read_bytes())
    if damage == "changed":
        content[place] ^= flip
    entry.write_bytes({"cut": content[:place], "longer": content + bytes(flip)}.get(damage, content))
    assert recall("key", lambda: b"afresh") == b"afresh"
    assert recall("key", pytest.fail) == b"afresh"
    entry.unlink()


@pytest.mark.parametrize("word", ["off", "0", "False"])
def test_it_can_be_turned_off(monkeypatch, tmp_path, compiled, word):
    monkeypatch.setenv("BLOOMRISK_CACHE", word)
    monkeypatch.chdir(tmp_path)
    assert [scale_by(2), scale_by(2), len(compiled)] == [14, 14, 2]
    assert not list(tmp_path.iterdir())


def test_a_folder_that_cannot_be_made_costs_only_time(cache):
    cache.write_text("a file is in the way")
    assert scale_by(2) == 14


def test_a_full_disk_leaves_nothing_behind(cache, monkeypatch):
    def refuse(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "replace", refuse)
    assert scale_by(2) == 14
    assert not entries(cache)


@posix
def test_it_is_private(cache):
    recall("key", lambda: b"ours")
    (entry,) = entries(cache)
    assert [path.stat().st_mode & 0o077 for path in (cache, entry.parent, entry)] == [0, 0, 0]
    for path in (entry, entry.parent):
        path.chmod(0o777)
        assert recall("key", lambda path=path: path.name.encode()) == path.name.encode()


@pytest.mark.parametrize(("limit", "value"), [("MOST_ENTRIES", 3), ("MOST_BYTES", 3 * (32 + 100))])
def test_the_entries_used_longest_ago_go_first(cache, monkeypatch, limit, value):
    monkeypatch.setattr(disk_cache, limit, value)
    for key in "abcad":
        recall(key, lambda key=key: key.encode() * 100)
        for entry in entries(cache):  # the file system's clock may be coarse
            os.utime(entry, (entry.stat().st_mtime - 10,) * 2)
    assert sorted(entry.read_bytes()[-1:] for entry in entries(cache)) == [b"a", b"c", b"d"]


def test_many_at_once_get_their_own_entries(monkeypatch):
    monkeypatch.setattr(disk_cache, "MOST_ENTRIES", 3)
    keys = [str(turn % 5) for turn in range(200)]
    with ThreadPoolExecutor(8) as pool:
        found = pool.map(lambda key: recall(key, lambda: key.encode() * 50_000), keys)
        assert all(content == key.encode() * 50_000 for key, content in zip(keys, found, strict=True))


@pytest.mark.parametrize(
    ("system", "variable", "usual"),
    [
        ("linux", "XDG_CACHE_HOME", ".cache"),
        ("darwin", "XDG_CACHE_HOME", "Library/Caches"),
        ("win32", "LOCALAPPDATA", "AppData/Local"),
    ],
)
def test_it_lies_in_the_users_cache_folder(monkeypatch, tmp_path, system, variable, usual):
    monkeypatch.delenv("BLOOMRISK_CACHE")
    monkeypatch.setattr(disk_cache.Path, "home", lambda: tmp_path)
    monkeypatch.setattr(sys, "platform", system)
    monkeypatch.setenv(variable, "")
    assert find_folder() == tmp_path / usual / "bloomrisk"
    monkeypatch.setenv(variable, str(tmp_path / "elsewhere"))
    assert find_folder() == tmp_path / "elsewhere" / "bloomrisk"
