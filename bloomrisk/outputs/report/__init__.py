"""The report: one page of HTML that needs nothing else, for people who did not run the study."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

import xarray as xr

from bloomrisk.errors import InputError, hold_warnings, shown
from bloomrisk.files.writing import writing_whole
from bloomrisk.outputs.answers import Answers, answer_all, at_hand
from bloomrisk.outputs.decision.subject import Subject
from bloomrisk.outputs.markup import render
from bloomrisk.outputs.report import evidence, findings, inputs, methods, rerunning
from bloomrisk.outputs.report.heading import heading
from bloomrisk.outputs.report.page import Section, abridged
from bloomrisk.outputs.report.pictures import Easel
from bloomrisk.results.access import design_of, study_of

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
    target = _checked_target(path)
    if isinstance(results, str | PathLike):
        from bloomrisk.results.store.open_save import open_results

        results = open_results(results)
    design_of(results)  # refuses whatever is no results
    if not results.sizes.get("member") or "status" not in results:
        raise InputError("A report needs the members of a study and their `status`. Pass the whole results.")
    results = at_hand(results)
    return write_report(results, answer_all(results), target)


def write_report(results: xr.Dataset, answers: Answers, path: str | PathLike[str]) -> Path:
    """`report`, for a caller that has the answers already."""
    target = _checked_target(path)
    subject = Subject(results, answers, study_of(results) if "study" in results.attrs else None)
    with hold_warnings(), Easel() as easel:  # The page shows each note beside its answer.
        sections = [
            findings.section(subject),
            *evidence.sections(subject, easel),
            inputs.section(subject),
            methods.section(subject),
            rerunning.section(subject),
        ]
    title, subtitle = heading(subject)
    filled = [section for section in sections if section.blocks]
    page = _rendered(title, subtitle, filled)
    if len(page.encode()) > _MOST_BYTES:  # Each part has its own limit, but they do not all fit at once.
        page = _rendered(title, subtitle, [abridged(section) for section in filled])
    with writing_whole(target) as stream:
        stream.write(page)
    return target


def _rendered(title: str, subtitle: str, sections: list[Section]) -> str:
    return render("report.html", title=title, subtitle=subtitle, sections=sections)


def _checked_target(path: str | PathLike[str]) -> Path:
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
