"""The commands that ask one question, of stored results or of a study."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import bloomrisk as br
from bloomrisk.cli import console, options
from bloomrisk.cli.options import COUNT, NUMBER, POSITIVE, SHARE
from bloomrisk.cli.saving import Saving, add_saving_flags, draw_panels
from bloomrisk.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_ABOUT_EVENT = options.join_options(options.results, click.argument("event"), options.confidence)


def _open_folder(results: Path) -> xr.Dataset:
    if results.suffix.lower() == ".toml" and results.is_file():
        raise InputError(
            f"{results} is a study, and this command reads a folder of results. Make one with `bloomrisk run "
            f"{console.quote_argument(results)}`, then give "
            f"{console.quote_argument(f'{results.stem}_results')} here."
        )
    return br.open_results(results)


@click.command()
@options.results
@click.argument("output")
@click.option(
    "--method",
    metavar="NAME",
    help="sobol, morris, efast, given_data, shapley, pawn, delta or prcc.  [default: the design's own]",
)
@options.confidence
@add_saving_flags
def rank(results: Path, output: str, saving: Saving, **how: Any) -> None:
    """Which parameters decide an output or an event.

    RESULTS is the folder of a run. OUTPUT may also be an expression, or a kept state for indices over time.
    """
    from bloomrisk.outputs.terminal import rankings
    from bloomrisk.outputs.wording import read_descriptions

    opened = _open_folder(results)
    answer = br.rank(opened, output, **how)
    saving.deliver(
        answer,
        [*rankings.show_ranking(answer, read_descriptions(opened)), rankings.word_key(answer)],
        lambda: br.plot.rank(answer),
    )


@click.command()
@_ABOUT_EVENT
@add_saving_flags
def probability(results: Path, event: str, saving: Saving, **how: Any) -> None:
    """How likely an event is.

    RESULTS is the folder of a run. EVENT is an event's name, or a condition in quotes: "peak > 4".
    """
    from bloomrisk.outputs.terminal import risks

    answer = br.probability(_open_folder(results), event, **how)
    saving.deliver(answer, risks.show_probabilities({event: answer}, {}), lambda: br.plot.probability(answer))


@click.command()
@options.results
@add_saving_flags
def posterior(results: Path, saving: Saving) -> None:
    """What a fit found for each input, and how far to trust it.

    RESULTS is the folder of a run with [observations].
    """
    from bloomrisk.outputs.terminal.posteriors import show_posterior

    opened = _open_folder(results)
    answer = br.posterior(opened)
    saving.deliver(answer, show_posterior(answer), lambda: br.plot.posterior(opened))


@click.command()
@options.results
@add_saving_flags
def validate(results: Path, saving: Saving) -> None:
    """How well a fit predicts the observations that `until` withheld.

    RESULTS is the folder of a run.
    """
    from bloomrisk.outputs.terminal.validations import show_validation

    answer = br.validate(_open_folder(results))
    saving.deliver(answer, show_validation(answer), lambda: br.plot.validate(answer))


@click.command("risk-over-time")
@_ABOUT_EVENT
@click.option("--cumulative", is_flag=True, help="The chance that it has happened by each time.")
@add_saving_flags
def risk_over_time(results: Path, event: str, saving: Saving, **how: Any) -> None:
    """How likely a condition is at each saved time.

    EVENT is a condition on kept states ("O < 2"), an event on a max or a min, or a first_time output.
    """
    from bloomrisk.outputs.terminal import risks

    answer = br.risk_over_time(_open_folder(results), event, **how)
    when = "by" if answer.attrs["cumulative"] else "at"
    title = f"The chance of {answer.attrs['condition']} {when} each time"
    saving.deliver(answer, risks.show_curve(answer, "time", title), lambda: br.plot.risk_over_time(answer))


@click.command()
@options.results
@click.argument("output")
@click.option(
    "--level", "levels", type=NUMBER, multiple=True, help="A level to ask about. Repeat it for more."
)
@options.confidence
@add_saving_flags
def exceedance(results: Path, output: str, levels: tuple[float, ...], saving: Saving, **how: Any) -> None:
    """How likely an output is to exceed each level."""
    from bloomrisk.outputs.terminal import risks

    answer = br.exceedance(_open_folder(results), output, levels=list(levels) or None, **how)
    saving.deliver(
        answer,
        risks.show_curve(answer, "level", f"The chance that {output} is higher"),
        lambda: br.plot.exceedance(answer),
    )


@click.command()
@_ABOUT_EVENT
@click.option("--baseline", metavar="SCENARIO", help="The scenario to compare with.  [default: the first]")
@add_saving_flags
def compare(results: Path, event: str, saving: Saving, **how: Any) -> None:
    """How much each scenario changes an event's probability."""
    from bloomrisk.outputs.terminal import risks

    answer = br.compare(_open_folder(results), event, **how)
    saving.deliver(answer, risks.show_comparison(answer), lambda: br.plot.compare(answer))


@click.command()
@_ABOUT_EVENT
@click.option(
    "--max-conditions", type=COUNT, default=3, show_default=True, metavar="N", help="Limits in the rule."
)
@add_saving_flags
def rule(results: Path, event: str, saving: Saving, **how: Any) -> None:
    """A readable rule for where in parameter space an event happens."""
    from bloomrisk.outputs.terminal import risks

    opened = _open_folder(results)
    answer = br.rule(opened, event, **how)
    saving.deliver(answer, risks.show_rule(answer), lambda: draw_panels(opened, br.plot.rule, answer))


@click.command()
@options.results
@click.argument("member", type=click.IntRange(min=0))
@click.option("--save-every", type=POSITIVE, help="The time between saved values.  [default: the study's]")
@add_saving_flags
def rerun(results: Path, member: int, saving: Saving, **how: Any) -> None:
    """Run one stored member again, with its whole trajectory.

    MEMBER is its number, counted from 0.
    """
    from bloomrisk.models.indexing.gathering import spread_entries
    from bloomrisk.outputs.terminal import dynamics

    answer = br.rerun(_open_folder(results), member, **how)
    saving.deliver(spread_entries(answer), dynamics.show_member(answer), lambda: br.plot.simulate(answer))


@click.command()
@options.results
@options.make_file_option("--out", [".html"], "The page.  [default: RESULTS/report.html]")
def report(results: Path, out: Path | None) -> None:
    """Write the HTML report of stored results."""
    out = out or (results.parent if results.suffix == ".zarr" else results) / "report.html"
    br.report(_open_folder(results), out)
    console.tell(f"Wrote {out}")


@click.command("rare-probability")
@options.study
@click.argument("event")
@click.option(
    "--variation", type=SHARE, help="Run until the coefficient of variation is under this.  [default: 0.15]"
)
@click.option("--max-runs", type=COUNT, metavar="N", help="Stop at so many runs.  [default: 2000000]")
@options.confidence
@options.computing
@add_saving_flags
def rare_probability(study: Path, event: str, saving: Saving, **how: Any) -> None:
    """The probability of a rare event, down to 1e-7, by subset simulation.

    EVENT is an event's name, or a condition in quotes: "max(P) > 12".
    """
    from bloomrisk.outputs.terminal import risks

    answer = br.rare_probability(br.Study(study), event, **options.pick_typed(how))
    saving.deliver(answer, risks.show_rare(answer), lambda: br.plot.rare_probability(answer))


@click.command("safe-limit")
@options.study
@click.argument("parameter")
@click.argument("event")
@click.option("--risk", type=SHARE, required=True, help="The probability that you accept, as 0.05 or 5%.")
@options.make_range_option("--bounds", "Where to search.  [default: its range in the study]")
@click.option("--n", type=COUNT, metavar="N", help="Members for each trial value.")
@options.confidence
@options.computing
@add_saving_flags
def safe_limit(study: Path, parameter: str, event: str, saving: Saving, **how: Any) -> None:
    """The value of a parameter at which an event's probability reaches a risk.

    A folder of results can stand for its study, with any posterior draws.

    For example: bloomrisk safe-limit study.toml q collapse --risk 5%
    """
    from bloomrisk.outputs.terminal import risks

    given = br.open_results(study) if study.expanduser().is_dir() else br.Study(study)
    answer = br.safe_limit(given, parameter, event, **how)
    saving.deliver(answer, risks.show_safe_limit(answer), lambda: br.plot.safe_limit(answer))


ON_RESULTS = [
    posterior,
    validate,
    rank,
    probability,
    risk_over_time,
    exceedance,
    compare,
    rule,
    rerun,
    report,
]
ON_STUDIES = [rare_probability, safe_limit]
