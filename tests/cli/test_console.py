"""The command as a process: what it imports, how it ends, and what reaches the console."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import bloomrisk as br
from bloomrisk.cli import bloomrisk as group

COMMAND = [sys.executable, "-m", "bloomrisk"]


def imported(*arguments):
    done = subprocess.run([sys.executable, "-X", "importtime", *COMMAND[1:], *arguments], capture_output=True)
    return {line.split("|")[-1].strip() for line in done.stderr.decode().splitlines()}


def test_help_and_refusals_do_not_wait_for_the_heavy_libraries(bloomrisk, edit):
    assert imported("--help") & {"click", "numpy", "pydantic", "rich"} == {"click"}
    edit("study.toml", "idle =", "idel =")
    assert imported("run", "study.toml") & {"numpy", "scipy.stats", "xarray", "matplotlib", "dask"} == {
        "numpy"
    }


def test_help_names_every_command(bloomrisk):
    printed = bloomrisk()
    for name in group.commands:
        assert printed.row(name)
        assert f"bloomrisk {name}" in bloomrisk(name, "--help").out
    assert bloomrisk("--version").out.split() == ["bloomrisk", br.__version__]


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (br.RunError("The scheduler is gone."), 1, "Error: The scheduler is gone."),
        (MemoryError(), 1, "ran out of memory"),
        (OSError(28, "No space left on device", "a"), 1, "a: No space left"),
        (ZeroDivisionError("oops"), 1, "BLOOMRISK_DEBUG"),
        (KeyboardInterrupt(), 130, "Run the same command"),
    ],
)
def test_each_kind_of_end_has_its_status_and_no_traceback(bloomrisk, monkeypatch, error, status, message):
    def run(*_, **__):
        raise error

    monkeypatch.setattr("bloomrisk.workflow.compute_results", run)
    printed = bloomrisk("run", "study.toml", status=status)
    assert message in printed.err
    assert not printed.out


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send Ctrl-C to one process alone")
def test_ctrl_c_stops_a_run(bloomrisk, edit):
    edit("study.toml", "n = 512", "n = 8388608")
    with subprocess.Popen(
        [*COMMAND, "run", "study.toml"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # background jobs ignore it
    ) as process:
        while process.poll() is None and not Path("study_results/ensemble.zarr/status/c").exists():
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        error = process.communicate(timeout=60)[1]
    assert (process.returncode, "Traceback" in error) == (130, False)


def test_a_closed_pipe_is_no_error_and_the_file_is_still_written(bloomrisk):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, "new", "chemostat"], stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert (done.returncode, done.stderr.startswith("Wrote")) == (0, True)
    assert br.Study("chemostat_study.toml").model.name == "chemostat"


def test_users_text_stays_text_on_a_narrow_windows_console(bloomrisk, edit):
    edit("decay.toml", "decay rate", r"[red]λ[/red] \u001b[2J <b> $x_1$")
    settings = os.environ | {"PYTHONIOENCODING": "cp437", "COLUMNS": "40"}
    done = subprocess.run([*COMMAND, "models", "decay.toml"], capture_output=True, env=settings, check=True)
    text = done.stdout.decode("cp437")
    assert r"[red]lamda[/red] \x1b[2J <b> $x_1$" in " ".join(text.split())
    assert max(map(len, text.splitlines())) < 40
