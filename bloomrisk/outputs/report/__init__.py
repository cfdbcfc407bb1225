"""The report: one page of HTML that needs nothing else, for people who did not run the study."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Iterable, Iterator
from importlib import resources
from os import PathLike
from pathlib import Path

import xarray as xr
from markupsafe import Markup

from bloomrisk.errors import InputError, hold_warnings, shown
from bloomrisk.files.writing import write_whole
from bloomrisk.outputs.decision.subject import MOST_SCENARIOS, Subject, make_subject
from bloomrisk.outputs.decision.trust import group_notes
from bloomrisk.outputs.markup import render
from bloomrisk.outputs.report import (
    evidence,
    failures,
    findings,
    inputs,
    methods,
    rankings,
    rerunning,
    sliders,
)
from bloomrisk.outputs.report.definitions import tabulate_meanings
from bloomrisk.outputs.report.heading import word_subtitle
from bloomrisk.outputs.report.page import Block, Section, abridge_section
from bloomrisk.outputs.report.patterns import draw_patterns
from bloomrisk.outputs.report.pictures import Easel
from bloomrisk.outputs.report.timeline import draw_timeline
from bloomrisk.outputs.terminal.layout import Caution
from bloomrisk.results.access import read_design

_MOST_BYTES = 4_900_000


def report(results: xr.Dataset | str | PathLike[str], path: str | PathLike[str]) -> Path:
    """Write the answers, charts, inputs and methods of a study as one self-contained HTML page.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        What `run`, `open_results` or `import_runs` gave, or a results folder.
    path : str or path
        The page to write.

    Returns
    -------
    pathlib.Path
        The file written.

    Examples
    --------
    >>> import bloomrisk as br
    >>> ranges = {name: {"dist": "uniform", "low": 0.1, "high": 0.5} for name in "qh"}
    >>> study = {"model": "lake_oxygen", "seed": 1, "parameters": ranges, "time": {"end": 100}}
    >>> results = br.run(study | {"outputs": {"low": "min(O)"}, "sampling": {"n": 64}})
    >>> br.report(results, "report.html").name
    'report.html'
    """
    target = _check_target(path)
    if isinstance(results, str | PathLike):
        from bloomrisk.results.store.open_save import open_results

        results = open_results(results)
    read_design(results)  # refuses whatever is no results
    if not results.sizes.get("member") or "status" not in results:
        raise InputError("A report needs the members of a study and their `status`. Pass the whole results.")
    return write_report(make_subject(results), target)


def write_report(subject: Subject, path: str | PathLike[str]) -> Path:
    """`report`, for a caller that has the answers already."""
    target, groups = _check_target(path), group_notes(subject)
    with hold_warnings(), Easel() as easel:  # The page shows the notes itself.
        fit, fit_detail = evidence.lay_out_fit(subject, easel)
        open_sections = _keep_filled(
            ("answers", "", [findings.lay_out_first_screen(subject, groups)]),
            ("limits", "Try other values", sliders.lay_out_sliders(subject, easel)),
            ("others", "The other answers", findings.tabulate_others(subject)),
            ("notes", "Notes", groups),
            ("fit", "The fit", fit),
            ("test", "The test on withheld years", evidence.tabulate_validation(subject)),
            ("rankings", "What decides the answers", rankings.tabulate_rankings(subject)),
            ("time", "Over time", draw_timeline(subject, easel)),
        )
        folded = _keep_filled(
            ("meanings", "What each answer means", tabulate_meanings(subject)),
            ("taught", "What the observations taught", fit_detail),
            ("patterns", "Each answer against its inputs", draw_patterns(subject, easel)),
            ("settling", "How far the rankings have settled", rankings.examine_rankings(subject, easel)),
            ("failures", "Runs that gave no result", failures.describe_failures(subject, easel)),
            ("missing", "Charts left out", _list_missing(subject, easel)),
            inputs.make_section(subject),
            methods.make_section(subject),
            rerunning.make_section(subject),
        )
    page = _render_page(subject, open_sections, folded)
    if len(page.encode()) > _MOST_BYTES:  # Each part has its own limit, but they do not all fit at once.
        page = _render_page(subject, *([*map(abridge_section, part)] for part in (open_sections, folded)))
    with write_whole(target) as stream:
        stream.write(page)
    return target


def _keep_filled(*parts: tuple[str, str, Iterable[Block]]) -> list[Section]:
    sections = [Section(anchor, title, list(blocks)) for anchor, title, blocks in parts]
    return [section for section in sections if section.blocks]


def _list_missing(subject: Subject, easel: Easel) -> Iterator[Block]:
    yield from map(Caution, easel.failures)
    if easel.skipped:
        yield "To keep this page short, some charts are left out. In Python, br.plot draws any of them."
    if (count := len(subject.scenarios)) > MOST_SCENARIOS:
        yield f"Most charts show only the first {MOST_SCENARIOS} of the {count} scenarios."


def _render_page(subject: Subject, sections: list[Section], folded: list[Section]) -> str:
    script = resources.files("bloomrisk.outputs").joinpath("templates/sliders.js").read_text("utf-8")
    return render(
        "report.html",
        title=subject.name,
        subtitle=word_subtitle(subject),
        sections=sections,
        folded=folded,
        script=Markup(script if subject.answers.limits else ""),
        # The browser then runs this script and no other, whatever text the page holds.
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _check_target(path: str | PathLike[str]) -> Path:
    if not isinstance(path, str | PathLike):
        raise InputError(f'path = {shown(path)}: give the name of a file, such as "report.html".')
    target = Path(path).expanduser()
    if target.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file, such as {target / 'report.html'}.")
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"{path}: the report is a web page, so its name must end in .html. "
            "For a PDF, print the page from a browser."
        )
    return target
