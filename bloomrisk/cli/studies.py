"""The commands that take a study from nothing to a report."""

from __future__ import annotations

import os
import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import bloomrisk as br
from bloomrisk.cli import console, options
from bloomrisk.errors import InputError, RunError
from bloomrisk.notes import Severity

if TYPE_CHECKING:
    import xarray as xr

_DEMO_MODEL = "lake_oxygen"
_MILL_LAKE = Path(__file__).with_name("mill_lake")


@click.command()
@click.option("--fit", is_flag=True, help="Run another: a model fitted to a made-up lake, and its safe load.")
@options.make_folder_option("demo_results; with --fit, mill_lake_results")
@options.computing
@options.overwrite
@options.full
def demo(fit: bool, out: Path | None, **how: Any) -> None:
    """Run a built-in study: how likely are a bloom and an oxygen collapse?"""
    from bloomrisk.files import parse_toml
    from bloomrisk.study.starter import write_starter_study

    if not fit:
        _run(parse_toml(write_starter_study(_DEMO_MODEL), "demo"), out or Path("demo_results"), how)
        console.tell(f"To change this study and make it yours: bloomrisk new {_DEMO_MODEL}")
        return
    out = out or Path("mill_lake_results")
    _run(_MILL_LAKE / "study.toml", out, how)
    if not (copy := out.expanduser() / _MILL_LAKE.name).exists():  # The user may have edited an earlier one.
        shutil.copytree(_MILL_LAKE, copy, copy_function=shutil.copyfile)
    console.tell(f"The lake and its data are made up. Their files are in {copy}, to change and make yours.")


@click.command()
@click.argument("name", required=False)
def models(name: str | None) -> None:
    """List the built-in models, or show one.

    NAME is a built-in model or the path of a model file.
    """
    from bloomrisk.models import list_library
    from bloomrisk.outputs.terminal import models as view

    if name is None:
        console.show(view.show_library(map(br.load_model, list_library())))
        console.tell("`bloomrisk models NAME` shows one, and `bloomrisk new NAME` starts a study of it.")
    else:
        console.show(view.show_model(br.load_model(name)))


@click.command()
@click.argument("model")
@options.make_file_option("--out", [".toml"], "The study file.  [default: MODEL_study.toml]")
@options.overwrite
def new(model: str, out: Path | None, overwrite: bool) -> None:
    """Write a commented starter study, and show it.

    MODEL is a built-in model or the path of a model file.
    """
    from bloomrisk.models import list_library
    from bloomrisk.study.starter import write_starter_study

    loaded = br.load_model(model)
    out = out or Path(f"{Path(model).stem}_study.toml")
    is_file = model not in list_library()
    if is_file and out.exists() and out.samefile(model):
        raise InputError(f"{out} is the model file. Give the study another name with --out.")
    if out.exists() and out.stat().st_size and not overwrite:
        raise InputError(f"{out} exists. Choose another name with --out, or replace it with --overwrite.")
    text = write_starter_study(loaded, _relate_path(out.parent, Path(model)) if is_file else None)
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(text, encoding="utf-8")
    console.print_source(text)
    console.tell(f"Wrote {out}. Edit it, then: bloomrisk run {console.quote_argument(out)}")


def _relate_path(folder: Path, file: Path) -> Path:
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve()))
    except ValueError:  # on another Windows drive
        return file.resolve()


@click.command()
@options.study
@options.workers
def check(study: Path, workers: int | None) -> None:
    """Validate a study, and estimate its time, memory and size on disk.

    It runs a small pilot and writes nothing.
    """
    from bloomrisk.calibration.prior_check import rehearse_fit
    from bloomrisk.ensemble.cost import estimate_cost
    from bloomrisk.outputs.terminal.studies import show_check
    from bloomrisk.risk.scans.stated_limits import check_limits

    loaded = br.Study(study)
    check_limits(loaded)
    fit_seconds = rehearse_fit(loaded, workers) if loaded.observations and not loaded.fit else None
    console.show(show_check(loaded, estimate_cost(loaded, workers), fit_seconds))


@click.command()
@options.study
@options.make_folder_option("STUDY_results")
@options.computing
@options.overwrite
@options.full
def run(study: Path, out: Path | None, **how: Any) -> None:
    """Run a study, print what it found, and write the report.

    The folder gets ensemble.zarr, report.html and the answers as CSV files. After an interruption, or
    with a larger n, the same command computes only the members that are missing.
    """
    _run(br.Study(study), out or Path(f"{study.stem}_results"), how)


def _run(study: Any, out: Path, how: dict[str, Any]) -> None:
    from bloomrisk.outputs.terminal.layout import Caution
    from bloomrisk.workflow import compute_results

    study, is_full = br.Study(study), how.pop("full")
    # A doubt about the study itself is worth knowing before a long run.
    console.show(Caution(note) for note in study.notes if note.severity is Severity.WARNING)
    try:
        results = compute_results(study, out=out, progress=True, **how)
    except KeyboardInterrupt:
        console.tell(f"\nThe members done so far are kept in {out}. Run the same command to go on.")
        raise
    present(results, out, is_full)


def present(results: xr.Dataset, folder: Path, is_full: bool) -> None:
    """Print the answers, and leave the tables and the report beside the store."""
    from bloomrisk.outputs.csv_files import write_tables
    from bloomrisk.outputs.decision.subject import make_subject
    from bloomrisk.outputs.terminal.summary import summarise_run

    subject, folder = make_subject(results), folder.expanduser()
    tables = write_tables(subject.results, subject.answers, folder)
    console.show(summarise_run(subject, is_full=is_full))

    from bloomrisk.outputs.report import write_report
    from bloomrisk.outputs.wording import listed

    page = write_report(subject, folder / "report.html")
    console.tell(f"The report is {page}, beside {listed(tables)}." + " --full prints more." * (not is_full))
    failed = results.attrs.get("failed", 0)
    if failed and failed + results.attrs.get("excluded", 0) == results["status"].size:
        raise RunError("Every member that ran failed, so there is no answer. The note above says why.")


COMMANDS = [demo, models, new, check, run]
