"""Write a model file from expressions, so that a traced function travels as text like any other model."""

import json
import math
from collections.abc import Mapping
from typing import Any

from bloomrisk.models.expression import Expr, walk
from bloomrisk.models.parts import Quantity
from bloomrisk.models.table_keys import write_points

_SIGNS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "pow": "^", "lt": "<", "le": "<=", "eq": "=="}
_SIGNS |= {"ne": "!=", "and": "and", "or": "or"}
_STRENGTH = {"add": 1, "sub": 1, "mul": 2, "div": 2}
_LONGEST = 160  # characters; a longer part becomes a definition, which also keeps the nesting shallow


def _write_toml(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(repr, value))}]"
    return (
        json.dumps(value, ensure_ascii=False).replace("\x7f", " ") if isinstance(value, str) else repr(value)
    )


def _write_entry(quantity: Quantity, value_key: str) -> str:
    given = {key: value for key, value in vars(quantity).items() if value != getattr(Quantity(math.nan), key)}
    pairs = (f"{value_key if key == 'value' else key} = {_write_toml(value)}" for key, value in given.items())
    return f"{{ {', '.join(pairs)} }}"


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
            text[part] = part.value if part.op == "symbol" else _write_number(part.value)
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


def write_model_file(
    heading: Mapping[str, str],
    states: Mapping[str, Quantity],
    parameters: Mapping[str, Quantity],
    equations: Mapping[str, Expr],
) -> str:
    taken, leaves = {*states, *parameters}, [part for part in walk(*equations.values()) if part.op == "table"]
    lookups = {leaf: _find_free_name(f"table_{place}", taken) for place, leaf in enumerate(leaves, 1)}
    definitions, rates = _write_equations(equations, lookups, taken)
    tables = {
        "states": {name: _write_entry(state, "initial") for name, state in states.items()},
        "parameters": {name: _write_entry(parameter, "value") for name, parameter in parameters.items()},
        "tables": {name: _write_table(leaf) for leaf, name in lookups.items()},
        "definitions": {name: _write_toml(text) for name, text in definitions.items()},
        "equations": {name: _write_toml(text) for name, text in rates.items()},
    }
    lines = [f"{key} = {_write_toml(value)}" for key, value in heading.items()]
    for table, entries in tables.items():
        lines += ["", f"[{table}]"] if entries else []
        lines += [
            f"{name if name.isascii() else _write_toml(name)} = {entry}" for name, entry in entries.items()
        ]
    return "\n".join(lines) + "\n"
