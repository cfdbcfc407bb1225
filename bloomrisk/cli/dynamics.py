"""The commands that explore a model: single runs, equilibria, branches, thresholds and maps."""

from typing import Any

import click

import bloomrisk as br
from bloomrisk.cli import options
from bloomrisk.cli.options import COUNT, NUMBER, POSITIVE, SHARE
from bloomrisk.cli.saving import Saving, add_saving_flags, draw_panels
from bloomrisk.errors import InputError, RunError

_INTERVALS = 200


@click.command()
@click.argument("model")
@click.option("--end", type=POSITIVE, required=True, help="How long to run, in the model's time unit.")
@click.option(
    "--save-every", type=POSITIVE, help=f"The time between saved values.  [default: end/{_INTERVALS}]"
)
@options.model_values
@click.option("--rtol", type=NUMBER, help="The solver's relative tolerance.  [default: 1e-6]")
@click.option("--atol", type=NUMBER, help="The solver's absolute tolerance.  [default: 1e-9]")
@click.option("--seed", type=click.IntRange(0), help="Fixes the path of a model with noise.")
@add_saving_flags
def simulate(model: str, end: float, save_every: float | None, saving: Saving, **how: Any) -> None:
    """Run a model once.

    MODEL is a built-in model or the path of a model file.
    """
    from bloomrisk.models.indexing.gathering import spread_entries
    from bloomrisk.outputs.terminal import dynamics
    from bloomrisk.study.clock import read_clock

    loaded = br.load_model(model)
    if not loaded.states:
        raise InputError(f"{loaded.source} has no states, so it has no run in time. Use it in a study.")
    keys = {"end": end, "save_every": save_every or end / _INTERVALS}
    answer = br.simulate(loaded, read_clock(keys, loaded, "simulate").save_times, **options.pick_typed(how))
    saving.deliver(spread_entries(answer), dynamics.show_trajectory(answer), lambda: br.plot.simulate(answer))
    if answer.attrs["status"] != "ok":
        raise RunError(f"The run ended with the status {answer.attrs['status']}.")


@click.command()
@click.argument("model")
@options.model_values
@add_saving_flags
def equilibria(model: str, saving: Saving, **how: Any) -> None:
    """Every equilibrium of a model, and its stability.

    MODEL is a built-in model or the path of a model file.
    """
    from bloomrisk.models.indexing.gathering import spread_entries
    from bloomrisk.outputs.terminal import dynamics

    answer = br.equilibria(model, **how)
    saving.deliver(
        spread_entries(answer), dynamics.show_equilibria(answer), lambda: br.plot.equilibria(answer)
    )


@click.command()
@click.argument("model")
@click.argument("parameter")
@options.make_range_option("--bounds", "The range to follow.  [default: its plausible range]")
@click.option("--points", type=COUNT, metavar="N", help="Values of the parameter.  [default: 201]")
@options.model_values
@add_saving_flags
def branches(model: str, parameter: str, saving: Saving, **how: Any) -> None:
    """Equilibria along one parameter, with their bifurcations."""
    from bloomrisk.dynamics.table import tabulate_diagram
    from bloomrisk.outputs.terminal import dynamics

    answer = br.branches(model, parameter, **options.pick_typed(how))
    table = tabulate_diagram(answer) if saving.csv else answer
    saving.deliver(table, dynamics.show_branches(answer), lambda: br.plot.branches(answer))


@click.command()
@click.argument("model_or_study")
@click.argument("parameter")
@click.argument("event", required=False)
@options.make_range_option("--bounds", "Where to search.  [default: its range in the study, or plausible]")
@click.option("--quantile", "quantiles", type=SHARE, multiple=True, help="[default: 0.05, 0.5 and 0.95]")
@click.option("--n", type=COUNT, metavar="N", help="Members for a study's other inputs.  [default: 1024]")
@options.model_values
@options.confidence
@options.computing
@add_saving_flags
def threshold(model_or_study: str, parameter: str, event: str | None, saving: Saving, **how: Any) -> None:
    """Where the lake tips along one parameter, when the others are uncertain.

    EVENT is a regime, an event or a condition. Without it, every bifurcation of a stable state is sought.
    A folder of results can stand for its study, with any posterior draws.
    """
    from bloomrisk.outputs.terminal import dynamics

    answer = br.threshold(
        options.open_if_results(model_or_study), parameter, event, **options.pick_typed(how)
    )
    saving.deliver(answer, dynamics.show_threshold(answer), lambda: draw_panels(answer, br.plot.threshold))


@click.command("regime-map")
@click.argument("model_or_study")
@click.argument("x")
@click.argument("y")
@options.make_range_option("--x-bounds", "The range of X.  [default: its plausible range]")
@options.make_range_option("--y-bounds", "The range of Y.")
@click.option("--cells", type=COUNT, metavar="N", help="Cells along each side.  [default: 50]")
@click.option("--n", type=COUNT, metavar="N", help="Members in each cell of a study's map.  [default: 100]")
@click.option("--event", metavar="EVENT", help="Map this event's probability instead of the regimes.")
@options.model_values
@options.confidence
@options.computing
@add_saving_flags
def regime_map(model_or_study: str, x: str, y: str, saving: Saving, **how: Any) -> None:
    """The regime, or its probability, over two parameters X and Y.

    A folder of results can stand for its study, with any posterior draws.
    """
    from bloomrisk.outputs.terminal import dynamics

    answer = br.regime_map(options.open_if_results(model_or_study), x, y, **options.pick_typed(how))
    saving.deliver(answer, dynamics.show_regime_map(answer), lambda: draw_panels(answer, br.plot.regime_map))


COMMANDS = [simulate, equilibria, branches, threshold, regime_map]
