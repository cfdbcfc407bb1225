"""Starts that a model file gives as expressions of its parameters and other starts."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bloomrisk.models.expression import ZERO, substitute, symbol
from bloomrisk.models.indexing.assigning import EntryReader, Part
from bloomrisk.models.indexing.dimensions import list_names
from bloomrisk.models.names import normalise_name, strip_labels
from bloomrisk.models.parts import ModelParts


class Awaited(float):
    """Stands for a start until the rest of the model is read."""


def set_starts_aside(states: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    """`[states]` with numbers alone, and the expressions that were taken out."""
    plain, texts = dict(states), {}
    for name, entry in states.items():
        keys = entry if isinstance(entry, Mapping) else {"initial": entry}
        text = keys.get("initial")
        if isinstance(text, str) and not re.fullmatch(r"[\d\s.,+-]*", text):  # that is a misplaced quote
            plain[name], texts[normalise_name(name)] = {**keys, "initial": Awaited()}, text
    return plain, texts


def add_starts(model: ModelParts, texts: Mapping[str, str], read: EntryReader) -> ModelParts:
    """The model with these starts, whose values are those at its own parameters."""
    if not texts:
        return model
    at_start = {"t": ZERO} | {state: symbol(f"{state}_initial") for state in model.states}
    # Entries that all have the same text are read, and shown, as one.
    keys = {state: strip_labels(state) for state in texts}
    for name in set(keys.values()):
        entries = list_names(model.write_out(name))
        if len({texts.get(entry) for entry in entries}) > 1:
            keys |= {entry: entry for entry in entries}
    parts = {
        state: Part(text, f"{model.source}: states.{keys[state]}.initial") for state, text in texts.items()
    }
    starts = {f"{state}_initial": substitute(read(state, part), at_start) for state, part in parts.items()}
    written = {keys[state]: text for state, text in texts.items()}
    model = replace(model, starts=starts, written=model.written | {"starts": written})
    values = model.values()
    states = {name: replace(item, value=values[f"{name}_initial"]) for name, item in model.states.items()}
    return replace(model, states=states)
