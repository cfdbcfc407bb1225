"""The library, one model, and a checked study."""

from collections.abc import Iterable, Iterator, Mapping

from bloomrisk.models import Model, Quantity
from bloomrisk.models.entries import Labels, get_axes
from bloomrisk.models.indexing.dimensions import list_names
from bloomrisk.models.names import name_entry, strip_labels
from bloomrisk.outputs.drivers import describe_noise, describe_pulses, describe_tables
from bloomrisk.outputs.terminal.layout import Block, Grid, Heading
from bloomrisk.outputs.wording import word_interval

_MOST_ENTRIES = 8


def show_library(models: Iterable[Model]) -> Iterator[Block]:
    yield Grid(["model", "description"], [[model.name, model.description] for model in models], "<<")


def show_model(model: Model) -> Iterator[Block]:
    yield Heading(f"{model.name}: {model.description}" if model.description else model.name)
    yield model.citation
    if model.dimensions:
        yield Heading("Dimensions")
        yield Grid(
            ["", ""], [[f"{dim}:", _list_labels(labels)] for dim, labels in model.dimensions.items()], "><"
        )
    for title, value, quantities in [
        ("States", "initial", model.states),
        ("Parameters", "value", model.parameters),
    ]:
        if quantities:
            yield Heading(title)
            yield _tabulate_quantities(model, quantities, value)
    titles = {
        "starts": "Starts",
        "definitions": "Definitions",
        "equations": f"Equations (time unit: {model.time_unit})",
        "regimes": "Regimes",
    }
    for table, title in titles.items():
        if written := model.written.get(table):
            left = {"equations": "d{}/dt =", "definitions": "{} =", "starts": "{} ="}.get(table, "{}:")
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


def _list_labels(labels: Labels) -> str:
    return ", ".join(map(str, labels)) if isinstance(labels[0], str) else f"1 to {len(labels)}"


def _tabulate_quantities(model: Model, quantities: Mapping[str, Quantity], value: str) -> Grid:
    """An indexed name has one row, unless its entries differ and are few."""
    rows = []
    for name in dict.fromkeys(map(strip_labels, quantities)):
        whole = model.write_out(name)
        entries = {entry: quantities[entry] for entry in list_names(whole)}
        if len(set(entries.values())) > 1 and len(entries) <= _MOST_ENTRIES:
            rows += [_describe_entries(entry, [item]) for entry, item in entries.items()]
        else:
            rows.append(_describe_entries(name_entry(name, [*get_axes(whole)]), [*entries.values()]))
    return Grid(["name", value, "unit", "valid", "plausible", "description"], rows, "<><<<<")


def _describe_entries(name: str, items: list[Quantity]) -> list[str]:
    first, values = items[0], [item.value for item in items]
    return [
        name,
        " to ".join(dict.fromkeys(f"{end(values):g}" for end in (min, max))),
        first.unit,
        first.valid if len({item.valid for item in items}) == 1 else "by entry",
        word_interval(*first.plausible, digits=6) if first.plausible else "",
        first.description,
    ]
