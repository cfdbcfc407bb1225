import contextlib
import io
from typing import NamedTuple

import pytest

from bloomrisk.cli import main

# x(t) = exp(-k t) with k uniform on (0, 1), so that every answer has a closed form. `idle` does nothing.
MODEL = """
name = "decay"
[states]
x = { initial = 1, min = 0, unit = "mg/L" }
[parameters]
k = { value = 0.5, min = 0, description = "decay rate", plausible = [0, 1] }
idle = 1
[equations]
x = "-k*x"
"""
STUDY = """
model = "decay.toml"
seed = 1
[time]
end = 1
save_every = 0.5
[parameters]
k = { dist = "uniform", low = 0, high = 1 }
idle = { dist = "uniform", low = 0, high = 1 }
[sampling]
n = 512
[outputs]
left = "final(x)"
[events]
gone = "left < exp(-0.75)"
"""


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def row(self, first):
        """The words of the first printed line that starts with this one."""
        return next(words for words in map(str.split, self.out.splitlines()) if words[:1] == [first])


def call(*arguments, status=0):
    out, err = (io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True) for _ in range(2))
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err), pytest.raises(SystemExit) as exit:
        main([str(argument) for argument in arguments])
    outcome = Outcome(exit.value.code, *(stream.buffer.getvalue().decode() for stream in (out, err)))
    assert outcome.status == status, outcome.err
    return outcome


def write_study(folder):
    (folder / "decay.toml").write_text(MODEL, encoding="utf-8")
    (folder / "study.toml").write_text(STUDY, encoding="utf-8")
    return folder / "study.toml"


@pytest.fixture
def bloomrisk(tmp_path, monkeypatch):
    """Runs a command in a folder that holds decay.toml and study.toml, and checks its exit status."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COLUMNS", raising=False)
    monkeypatch.delenv("BLOOMRISK_DEBUG", raising=False)
    write_study(tmp_path)
    return call


@pytest.fixture
def edit(tmp_path):
    def edit(name, old, new):
        text = (tmp_path / name).read_text(encoding="utf-8")
        assert old in text
        (tmp_path / name).write_text(text.replace(old, new), encoding="utf-8")

    return edit


@pytest.fixture(scope="session")
def ran(tmp_path_factory):
    """The folder of the study with a second scenario in which nothing is gone, and what `run` printed."""
    study = write_study(tmp_path_factory.mktemp("ran"))
    study.write_text(STUDY + "[scenarios]\ntoday = {}\nslow = { k = 0.1 }\n", encoding="utf-8")
    return study.parent / "results", call("run", study, "--out", study.parent / "results", "--full")
