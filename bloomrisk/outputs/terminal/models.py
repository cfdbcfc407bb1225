"""The library, one model, and a checked study."""

from collections.abc import Iterable, Iterator, Mapping

from bloomrisk.models import Model, Quantity
from bloomrisk.outputs.drivers import describe_noise, describe_pulses, describe_tables
from bloomrisk.outputs.terminal.layout import Block, Grid, Heading
from bloomrisk.outputs.wording import interval


def library(models: Iterable[Model]) -> Iterator[Block]:
    yield Grid(["model", "description"], [[model.name, model.description] for model in models], "<<")


def model(model: Model) -> Iterator[Block]:
    yield Heading(f"{model.name}: {model.description}" if model.description else model.name)
    yield model.citation
    for title, value, quantities in [
        ("States", "initial", model.states),
        ("Parameters", "value", model.parameters),
    ]:
        if quantities:
            yield Heading(title)
            yield _quantities(quantities, value)
    titles = {
        "definitions": "Definitions",
        "equations": f"Equations (time unit: {model.time_unit})",
        "regimes": "Regimes",
    }
    for table, title in titles.items():
        if written := model.written.get(table):
            left = {"equations": "d{}/dt =", "definitions": "{} ="}.get(table, "{}:")
            yield Heading(title)
            yield Grid(["", ""], [[left.format(name), text] for name, text in written.items()], "><")
    for title, rows in [
        ("Tables", describe_tables(model)),
        ("Noise", [*describe_noise(model.written.get("noise", {}))]),
        ("Pulses and rules", [*describe_pulses(model, {})]),
    ]:
        if rows:
            yield Heading(title)
            yield Grid(["", ""], [[f"{name}:", text] for name, text in rows], "><")
    if model.constraints:
        yield Heading("Constraints")
        yield Grid([""], [[text] for text in model.constraints], "<")


def _quantities(quantities: Mapping[str, Quantity], value: str) -> Grid:
    rows = [
        [
            name,
            f"{item.value:g}",
            item.unit,
            item.valid,
            interval(*item.plausible, digits=6) if item.plausible else "",
            item.description,
        ]
        for name, item in quantities.items()
    ]
    return Grid(["name", value, "unit", "valid", "plausible", "description"], rows, "<><<<<")
