"""The one namespace: which names are allowed, and what each stands for."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.models.expression import TIME, Expr, apply, symbol, symbols, walk
from bloomrisk.models.indexing.broadcasting import Broadcaster
from bloomrisk.models.parser import FUNCTIONS, KEYWORDS
from bloomrisk.models.tables import name_table

MAX_NAME_LENGTH = 100
RESERVED = frozenset(
    {"t", "pi", "member", "time", "scenario", "replicate", "status", "noise", "equilibrium", "stable"}
    | {"leading_real_part", *KEYWORDS}
)
_HINTS = {
    "e": "For Euler's number write exp(1), and exp(x) for e^x.",
    "π": "Write pi.",
    "time": "Time is called t.",
    **{name: f"To use the function, write {name}(...)." for name in FUNCTIONS},
}


_ENTRY = re.compile(r"(\w+)\s*\[([^\[\]]+)\](_initial)?")


def normalise_name(name: str) -> str:
    """One spelling for each name. An entry's is `mu[greens]`, and that of its start `P[3]_initial`."""
    plain = unicodedata.normalize("NFKC", name)
    return name_entry(*split_entry(plain)) if "[" in plain else plain


def name_entry(name: str, labels: Sequence[int | str]) -> str:
    bare = name.removesuffix("_initial")
    return f"{bare}[{','.join(map(str, labels))}]{name[len(bare) :]}" if labels else name


def split_entry(name: str) -> tuple[str, tuple[int | str, ...]]:
    """The indexed name and the labels of an entry. A plain name has no labels."""
    if not (match := _ENTRY.fullmatch(name)):
        return name, ()
    labels = (label.strip().strip("'\"‘’“”") for label in match[2].split(","))
    return match[1] + (match[3] or ""), tuple(
        int(label) if label.isdecimal() and len(label) < 20 else label for label in labels
    )


def strip_labels(name: str) -> str:
    return split_entry(name)[0]


def check_name(name: str, where: str) -> str:
    """The name in its normal form, or an error that says why it cannot be used."""
    plain = normalise_name(name) if isinstance(name, str) else ""
    if not re.fullmatch(r"[^\W\d]\w*", plain) or len(plain) > MAX_NAME_LENGTH:
        raise InputError(
            f"{where}: {shown(name)} cannot be a name. Use up to {MAX_NAME_LENGTH} letters, digits and "
            "underscores, and start with a letter."
        )
    if plain in RESERVED:
        raise InputError(f"{where}: the name '{plain}' is reserved. Choose another, such as '{plain}_1'.")
    if plain.startswith("_") or plain.endswith("_initial"):
        raise InputError(
            f"{where}: '{plain}' is reserved, like every name that starts with '_' or ends in '_initial'. "
            "Choose another."
        )
    return plain


def check_known(expression: Expr, known: Collection[str], where: str) -> None:
    for name in sorted(symbols(expression)):
        if name not in known:
            if name.endswith("()"):
                raise InputError(f"{where}: {_explain_call(name[:-2], expression, known)}")
            if name_table(name) in known:
                raise InputError(f"{where}: '{name}' is a table. Say where to read it, as in {name}(t).")
            hint = _HINTS.get(name) or suggest(
                name, [each for each in known if not each.endswith(("_initial", "()", "]"))]
            )
            if any(part.op == "pick" and symbol(name) in part.args[1:] for part in walk(expression)):
                hint = f'Put the name of an entry in quotes, as in x["{name}"].'
            raise InputError(f"{where}: the name {shown(name)} is not defined. {hint}")


def _explain_call(name: str, expression: Expr, known: Collection[str]) -> str:
    if name in known and apply("lookup", TIME, symbol(name_table(name))) in walk(expression):
        return f"write {shown(name)} without '(t)'. A name stands for its value at the time t."
    if name == "mean":
        return (
            "mean(...) is over time, and belongs under a study's [outputs]. Along a dimension, write "
            "sum(x)/sum(1, layer)."
        )
    tables = [item[:-2] for item in known if item.endswith("()")]
    hint = "" if name in known else f" {suggest(name, [*tables, *FUNCTIONS])}"
    return (
        f"{shown(name)} is no function that can be used here, and is not under [tables].{hint} "
        f"For a product, write {shown(name + '*(...)')}."
    )


def expand(
    definitions: Mapping[str, Expr],
    known: Collection[str],
    where: str,
    meanings: Mapping[str, Expr] | None = None,
    places: Mapping[str, str] | None = None,
) -> dict[str, Expr]:
    """Each definition in terms of `known` names alone, with `meanings` put in.

    `where` names their table, unless `places` says where each stands.
    """
    places = places or {name: f"{where}.{name}" for name in definitions}
    allowed = dict.fromkeys([*known, *(meanings or ()), *definitions])
    for name, expression in definitions.items():
        check_known(expression, allowed, places[name])
    needs = {name: sorted(symbols(value) & definitions.keys()) for name, value in definitions.items()}
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        raise InputError(
            f"{places[circle[0]]}: the definition is circular ({' -> '.join(circle[:20])}). "
            "Write one of these without the others."
            + " Along a dimension, cumsum(x) gives a running total."
            * any(part.op == "along" for part in walk(*(definitions[name] for name in circle)))
        ) from None
    expanded = dict(meanings or {})
    broadcaster = Broadcaster()
    for name in order:
        expanded[name] = broadcaster.write(definitions[name], expanded, places[name])
    return {name: expanded[name] for name in definitions}
