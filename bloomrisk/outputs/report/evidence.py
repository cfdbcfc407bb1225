"""The sections that show the fit, and its test on withheld years."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

from bloomrisk.calibration.fit_table import tabulate_fit
from bloomrisk.notes import Severity
from bloomrisk.outputs.decision.subject import Subject, ask_if_possible
from bloomrisk.outputs.plots import draws, fits, ranking
from bloomrisk.outputs.report.page import Aside, Block, make_gallery
from bloomrisk.outputs.report.pictures import Easel
from bloomrisk.outputs.terminal import validations
from bloomrisk.outputs.terminal.layout import Heading
from bloomrisk.outputs.terminal.posteriors import tabulate_posterior
from bloomrisk.outputs.wording import capitalise_first, choose_phrase, read_remarks

_MOST_SERIES = 6
_MOST_INPUTS = 200


def lay_out_fit(subject: Subject, easel: Easel) -> tuple[list[Block], list[Block]]:
    """What every reader should see of the fit, and what a modeller will look for."""
    table = subject.answers.posterior
    if table is None:
        return [], []
    series = dict(
        islice((found := ask_if_possible(tabulate_fit, subject.results) or {}).items(), _MOST_SERIES)
    )
    fitted, left = [], []
    for name, values in series.items():
        title = capitalise_first(choose_phrase(name, values.attrs.get("long_name", "")))
        caption = "The fit did not see the shaded years." * (not values["fitted"].all())
        fitted += easel.draw_wide(title, caption, fits.draw_fit, values, name)
        caption = "A sound fit leaves no pattern here."
        left += easel.draw(f"{title}: what is left over", caption, fits.draw_residuals, values, name)
    seen: list[Block] = [table.attrs["verdict"]] if table.attrs["converged"] else []  # Doubt is in the notes.
    seen += make_gallery(fitted)
    if len(found) > len(series):
        seen.append(Aside(f"The first {len(series)} of {len(found)} series. br.plot.fit draws the others."))

    count = table.sizes["parameter"]
    caption = "The shorter the dark bar beside the pale one, the more was learnt."
    height = 1.2 + 0.24 * min(max(count, 4), 30)
    pictures = easel.draw("Before and after the fit", caption, draws.posterior, table, height=height)
    if count > 1:
        caption = "Each dot is a draw. Along a ridge, the observations cannot tell one input from the other."
        pictures += easel.draw("The two inputs most tied together", caption, ranking.pairs, subject.results)
    remarks = [note for note in read_remarks(table) if note.severity is Severity.REMARK]
    detail: list[Block] = [note for note in remarks if note != table.attrs["verdict"]]
    detail.append(tabulate_posterior(table.head(parameter=_MOST_INPUTS)))
    return seen, detail + make_gallery(pictures + left)


def tabulate_validation(subject: Subject) -> Iterator[Block]:
    answer = subject.answers.validation
    if answer is None or subject.study is None:
        return
    for name in answer["observation"].values:
        scores = answer.sel(observation=name)
        if answer.sizes["observation"] > 1:
            yield Heading(
                capitalise_first(choose_phrase(name, subject.study.observations[name].label.description))
            )
        yield str(scores["verdict"].item())
        yield from (validations.tabulate_skill(scores), validations.tabulate_errors(scores))
    yield Aside(f"{validations.KEY} The weather and loads of the withheld years were taken as known.")
    remarks = [note for note in read_remarks(answer) if note.severity is Severity.REMARK]
    yield from (Aside(note) for note in remarks if note != answer.attrs["verdict"])
