"""Write a model file from expressions, so that a traced function travels as text like any other model."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bloomrisk.models.entries import get_axes
from bloomrisk.models.expression import Expr, walk
from bloomrisk.models.indexing.dimensions import list_names
from bloomrisk.models.names import split_entry, strip_labels
from bloomrisk.models.parts import ModelParts, Quantity
from bloomrisk.models.table_keys import write_points

_SIGNS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "pow": "^", "lt": "<", "le": "<=", "eq": "=="}
_SIGNS |= {"ne": "!=", "and": "and", "or": "or"}
_STRENGTH = {"add": 1, "sub": 1, "mul": 2, "div": 2}
_LONGEST = 160  # characters; a longer part becomes a definition, which also keeps the nesting shallow


def _write_toml(value: Any) -> str:
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_write_toml, value))}]"
    return (
        json.dumps(value, ensure_ascii=False).replace("\x7f", " ") if isinstance(value, str) else repr(value)
    )


def _write_quantities(
    model: ModelParts, quantities: Mapping[str, Quantity], value_key: str
) -> dict[str, str]:
    written = {}
    for name in dict.fromkeys(map(strip_labels, quantities)):
        entries = model.write_out(name)
        axes, items = get_axes(entries), [vars(quantities[each]) for each in list_names(entries)]
        given: dict[str, Any] = {}
        for key, usual in vars(Quantity(math.nan)).items():
            values = [item[key] for item in items]
            if len(set(values)) > 1:
                given[key] = np.reshape(values, [*map(len, axes.values())]).tolist()
            elif values[0] != usual:
                given[key] = values[0]
        given |= {"over": list(axes)} if axes else {}
        pairs = (
            f"{value_key if key == 'value' else key} = {_write_toml(value)}" for key, value in given.items()
        )
        written[name] = f"{{ {', '.join(pairs)} }}"
    return written


def _write_symbol(name: str) -> str:
    owner, labels = split_entry(name)
    quoted = (f'"{label}"' if isinstance(label, str) else str(label) for label in labels)
    return f"{owner}[{', '.join(quoted)}]" if labels else name


def _write_number(value: float) -> str:
    if not math.isfinite(value):
        return "(0/0)" if math.isnan(value) else f"({math.copysign(1, value)}/0)"
    return f"({value!r})" if math.copysign(1, value) < 0 else repr(value)


def _find_free_name(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _write_table(leaf: Expr) -> str:
    return f"{{ {', '.join(f'{key} = {value}' for key, value in write_points(leaf.value).items())} }}"


def _write_equations(
    equations: Mapping[str, Expr], tables: Mapping[Expr, str], taken: set[str]
) -> tuple[dict[str, str], dict[str, str]]:
    text: dict[Expr, str] = {}
    definitions: dict[str, str] = {}

    def operand(part: Expr, bare_from: float) -> str:
        simple = text[part] in definitions or part.op not in (*_SIGNS, "neg", "not")
        return text[part] if simple or _STRENGTH.get(part.op, 0) >= bare_from else f"({text[part]})"

    for part in walk(*equations.values()):
        if part.op == "table":
            text[part] = tables[part]
        elif part.op == "lookup":
            text[part] = f"{text[part.args[1]]}({text[part.args[0]]})"
        elif not part.args:
            text[part] = _write_symbol(part.value) if part.op == "symbol" else _write_number(part.value)
        elif part.op in _SIGNS:
            own = _STRENGTH.get(part.op, math.inf)
            text[part] = f"{operand(part.args[0], own)} {_SIGNS[part.op]} {operand(part.args[1], own + 1)}"
        elif part.op in ("neg", "not"):
            text[part] = ("-" if part.op == "neg" else "not ") + operand(part.args[0], math.inf)
        else:
            text[part] = f"{part.op}({', '.join(text[arg] for arg in part.args)})"
        if len(text[part]) > _LONGEST:
            name = _find_free_name(f"traced_{len(definitions) + 1}", taken)
            definitions[name], text[part] = text[part], name
    return definitions, {state: text[rate] for state, rate in equations.items()}


def write_model_file(model: ModelParts, equations: Mapping[str, Expr]) -> str:
    heading = {"name": model.name, "description": model.description, "time_unit": model.time_unit}
    taken = {*model.states, *model.parameters, *model.indexed}
    leaves = [part for part in walk(*equations.values()) if part.op == "table"]
    lookups = {leaf: _find_free_name(f"table_{place}", taken) for place, leaf in enumerate(leaves, 1)}
    definitions, rates = _write_equations(equations, lookups, taken)
    tables = {
        "dimensions": {
            dim: _write_toml(labels if isinstance(labels[0], str) else len(labels))
            for dim, labels in model.dimensions.items()
        },
        "states": _write_quantities(model, model.states, "initial"),
        "parameters": _write_quantities(model, model.parameters, "value"),
        "tables": {name: _write_table(leaf) for leaf, name in lookups.items()},
        "definitions": {name: _write_toml(text) for name, text in definitions.items()},
        "equations": {name: _write_toml(text) for name, text in rates.items()},
    }
    lines = [f"{key} = {_write_toml(value)}" for key, value in heading.items()]
    for table, entries in tables.items():
        lines += ["", f"[{table}]"] if entries else []
        lines += [
            f"{name if name.isascii() and name.isidentifier() else _write_toml(name)} = {entry}"
            for name, entry in entries.items()
        ]
    return "\n".join(lines) + "\n"
