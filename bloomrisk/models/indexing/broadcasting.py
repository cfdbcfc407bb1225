"""Write an expression with dimensions out entry by entry, so that all later steps see plain numbers."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate, product
from typing import Any, NoReturn

import numpy as np

from bloomrisk.errors import InputError, find_nearest, shown, suggest
from bloomrisk.models.entries import LEFT_OUT, Axes, Labels, bundle_entries, get_axes, list_entries
from bloomrisk.models.evaluate import OPERATIONS, evaluate
from bloomrisk.models.expression import (
    ONE,
    ZERO,
    Expr,
    apply,
    constant,
    is_condition,
    node,
    symbols,
    uses_op,
    walk,
)

MAX_ENTRIES = 100_000  # of one value
MAX_OPERATIONS = 400_000  # to write out one table of a file

_JOINS = {"sum": "add", "prod": "mul", "least": "min", "greatest": "max", "cumsum": "add"}
_LOGICAL_JOINS = {"mul": "and", "min": "and", "max": "or"}  # these keep conditions conditions


def write_entries(expression: Expr, meanings: Mapping[str, Expr], where: str) -> Expr:
    """`substitute` for values with dimensions. The result is plain, or bundles plain entries."""
    return Broadcaster().write(expression, meanings, where)


def take_entry(value: Expr, at: Mapping[str, int | str], owner: str, where: str) -> Expr:
    """The entry of `value` that serves the entry of `owner` with these labels."""
    place = 0
    for dim, labels in get_axes(value).items():
        if dim not in at:
            has = f"is over {' and '.join(at)} only" if at else "has no dimension"
            raise InputError(
                f"{where}: the dimensions do not match: this has a value for each {dim}, but {owner} {has}. "
                f"Reduce it, as in sum(..., {dim}), or pick an entry, as in x[{shown(labels[0])}]."
            )
        place = place * len(labels) + labels.index(at[dim])
    return list_entries(value)[place]


def count_along(dim: str, labels: Labels) -> Expr:
    """What a dimension's name means in an expression."""
    return bundle_entries({dim: labels}, map(constant, range(1, len(labels) + 1)))


def _lay_out(value: Expr, axes: Axes) -> np.ndarray:
    """Its entries as an array over `axes`, which include its own."""
    own, entries = get_axes(value), list_entries(value)
    array = np.fromiter(entries, object, len(entries)).reshape([len(labels) for labels in own.values()])
    array = array.transpose([list(own).index(dim) for dim in axes if dim in own])
    array = array.reshape([len(labels) if dim in own else 1 for dim, labels in axes.items()])
    return np.broadcast_to(array, [len(labels) for labels in axes.values()])


def _rebuild(part: Expr, args: tuple[Expr, ...]) -> Expr:
    return apply(part.op, *args) if part.value is None else node(part.op, args, part.value)


def _compute_entry(part: Expr, args: tuple[Expr, ...]) -> Expr:
    """What the entry's place settles is settled here, so that `where(layer < 40, ...)` is no switch."""
    if LEFT_OUT in args:
        return LEFT_OUT
    if part.op == "where" and args[0].op == "constant":
        return args[1] if args[0].value else args[2]
    if part.op in OPERATIONS and part.value is None and all(arg.op == "constant" for arg in args):
        with np.errstate(all="ignore"):
            value = float(OPERATIONS[part.op](*(np.float64(arg.value) for arg in args)))
        if math.isfinite(value):
            return constant(value)
    if part.op in ("and", "or") and (settled := ZERO if part.op == "and" else ONE) in args:
        return settled
    return _rebuild(part, args)


class Broadcaster:
    """Writes out expressions, within one limit on the work for all of them."""

    def __init__(self) -> None:
        self.operations, self.where = 0, ""
        self.meanings: Mapping[str, Expr] = {}

    def refuse(self, problem: str) -> NoReturn:
        raise InputError(f"{self.where}: {problem}")

    def write(self, expression: Expr, meanings: Mapping[str, Expr], where: str) -> Expr:
        self.where, self.meanings = where, meanings
        new: dict[Expr, Expr] = {}
        for part in walk(expression):
            args = tuple(new[arg] for arg in part.args)
            if part.op in ("min", "max", "along") and len(args) == 2:
                self._refuse_misplaced_dimension(part, args[0])
            if part.op == "symbol":
                new[part] = meanings.get(part.value, part)
            elif part.op == "along":
                new[part] = self._act_along(part.value[0], part.value[1], args, _describe(part.args[0]))
            elif part.op == "pick":
                new[part] = self._pick(args, part.value, _describe(part.args[0]))
            elif part.op == "over":
                new[part] = self._spread(args, dict(part.value))
            elif part.op != "entries" and (axes := self._join_axes(args)):
                columns = zip(*(_lay_out(arg, axes).flat for arg in args), strict=True)
                new[part] = bundle_entries(axes, (_compute_entry(part, column) for column in columns))
            else:
                new[part] = _rebuild(part, args) if args else part
        if uses_op(new[expression], "no entry"):  # which no where(...) has set aside
            self.refuse(next(part.value for part in walk(new[expression]) if part.op == "no entry"))
        return new[expression]

    def _refuse_misplaced_dimension(self, typed: Expr, value: Expr) -> None:
        """After sum(P, layer), people write max(P, layer). That would compare P with the layer's number."""
        dim = typed.args[1].value if typed.args[1].op == "symbol" else None
        if dim not in get_axes(value) or dim not in get_axes(self.meanings.get(dim, ZERO)):
            return
        if typed.op == "along" and typed.value[1] is None:
            name = typed.value[0]
            self.refuse(f"{name}(x, {dim}) lacks the value past the end. Write {name}(x, edge, {dim}).")
        if typed.op != "along" and symbols(value):
            along = "least" if typed.op == "min" else "greatest"
            self.refuse(
                f"{typed.op}(x, {dim}) would compare x with each entry's number. Along the dimension, write "
                f"{along}(x, {dim}); to compare with the number, write {typed.op}({dim}, x)."
            )

    def _spread(self, values: Sequence[Expr], axes: Axes) -> Expr:
        """A definition with `over`, which has a value written for each entry."""
        self._spend(axes)
        places = (dict(zip(axes, labels, strict=True)) for labels in product(*axes.values()))
        return bundle_entries(
            axes,
            (take_entry(*pair, "the definition", self.where) for pair in zip(values, places, strict=True)),
        )

    def _join_axes(self, values: Sequence[Expr], axes: Axes | None = None) -> Axes:
        """In the order of the value that has most, but with the years last."""
        joined = dict(axes or {})
        for own in sorted(map(get_axes, values), key=len, reverse=True):
            for dim, labels in own.items():
                if joined.setdefault(dim, labels) != labels:
                    self.refuse(f"the dimensions do not match: its parts have different entries for {dim}.")
        if joined:
            self._spend(joined)
        return dict(sorted(joined.items(), key=lambda item: item[0] == "year"))

    def _spend(self, axes: Axes) -> None:
        size = math.prod(map(len, axes.values()))
        self.operations += size
        if size > MAX_ENTRIES:
            self.refuse(
                f"over {' and '.join(axes)} it has {size:,} entries; the limit is {MAX_ENTRIES:,}. "
                "Use shorter dimensions, or sum along one sooner."
            )
        if self.operations > MAX_OPERATIONS:
            self.refuse(
                f"written out for each entry, this table passes the limit of {MAX_OPERATIONS:,} operations. "
                "Use shorter dimensions."
            )

    def _refuse_misspelling(self, value: Expr) -> None:
        indexed = [name for name, meaning in self.meanings.items() if get_axes(meaning)]
        if value.op == "symbol" and (nearest := find_nearest(value.value, indexed)):
            self.refuse(f"'{value.value}' has no dimension. Did you mean '{nearest}'?")

    def _choose_dimension(self, function: str, dim: str | None, value: Expr, name: str) -> Axes:
        axes, edge = get_axes(value), ", edge" * (function not in _JOINS)
        if dim is None:
            if not axes:
                self._refuse_misspelling(value)
                self.refuse(
                    f"{function}(...) acts along a dimension, and {name} has none. Declare one under "
                    "[dimensions] and give it with `over`; for a sum over time, write integral(x)."
                )
            if len(axes) > 1:
                self.refuse(
                    f"{name} is over {' and '.join(axes)}, so say along which {function}(...) acts, as in "
                    f"{function}(x{edge}, {list(axes)[-1]})."
                )
            return axes
        if dim in axes:
            return {dim: axes[dim]}
        if dim not in get_axes(self.meanings.get(dim, ZERO)):
            has = f"It is over {' and '.join(axes)}." if axes else "It has none."
            self.refuse(f"in {function}(x{edge}, {dim}), '{dim}' is no dimension of {name}. {has}")
        return get_axes(self.meanings[dim])

    def _act_along(self, function: str, dim: str | None, args: tuple[Expr, ...], name: str) -> Expr:
        along = self._choose_dimension(function, dim, args[0], name)
        axes = self._join_axes([*args, count_along(*next(iter(along.items())))], get_axes(args[0]))
        axis = list(axes).index(next(iter(along)))
        lines, edges = (np.moveaxis(_lay_out(arg, axes), axis, -1) for arg in (args[0], args[-1]))
        found = np.empty(lines.shape, object)
        for place in np.ndindex(lines.shape[:-1]):
            line, edge = list(lines[place]), list(edges[place])
            if function in _JOINS:
                found[place] = _accumulate(_JOINS[function], line, function == "cumsum")
            else:
                moved = [LEFT_OUT, *line[:-1]] if function == "previous" else [*line[1:], LEFT_OUT]
                found[place] = [
                    own if own is LEFT_OUT else beyond if other is LEFT_OUT else other
                    for own, other, beyond in zip(line, moved, edge, strict=True)
                ]
        if function in ("cumsum", "previous", "next"):
            return bundle_entries(axes, np.moveaxis(found, -1, axis).flat)
        return bundle_entries({dim: axes[dim] for dim in axes if dim not in along}, found[..., -1].flat)

    def _pick(self, args: tuple[Expr, ...], keywords: tuple[str, ...], name: str) -> Expr:
        value, *given = args
        own = get_axes(value)
        if not own:
            self._refuse_misspelling(value)
            self.refuse(
                f"{name} has no dimension, so [...] has no entry to pick. For a product, write a '*' and "
                "group with round brackets."
            )
        indices = self._match_indices(own, given, keywords, name)
        axes = self._join_axes([*indices.values()], {dim: own[dim] for dim in own if dim not in indices})
        self._spend(axes)
        source = _lay_out(value, own)
        columns = []
        for dim, labels in own.items():
            index = _lay_out(
                indices.get(dim) or bundle_entries({dim: labels}, map(quote_label, labels)), axes
            )
            find = self._make_finder(dim, labels, name)
            columns.append(list(map(find, index.flat)))
        return bundle_entries(
            axes,
            (
                next((item for item in place if isinstance(item, Expr)), None) or source[place]
                for place in zip(*columns, strict=True)
            ),
        )

    def _match_indices(
        self, axes: Axes, given: list[Expr], keywords: tuple[str, ...], name: str
    ) -> dict[str, Expr]:
        """A name in quotes finds its own dimension, and numbers go to the others in order."""
        over, split = f"{name} is over {' and '.join(axes)}", len(given) - len(keywords)
        if len(given) > len(axes):
            self.refuse(f"{over}, so it takes at most {len(axes)} in [...], not {len(given)}.")
        found, rest = dict(zip(keywords, given[split:], strict=True)), []
        for dim in found.keys() - axes.keys():
            self.refuse(f"{over}, and not over {shown(dim)}. {suggest(dim, axes)}")
        for index in given[:split]:
            homes = [
                dim for dim in axes if dim not in found and index.op == "text" and index.value in axes[dim]
            ]
            if len(homes) == 1:
                found[homes[0]] = index
            elif index.op == "text" and not homes:
                known = [label for labels in axes.values() for label in labels if isinstance(label, str)]
                hint = (
                    suggest(index.value, known)
                    if known
                    else "Its entries are numbered: leave out the quotes."
                )
                self.refuse(f"{name} has no entry {shown(index.value)}. {hint}")
            else:
                rest.append(index)
        free = [dim for dim in axes if dim not in found]
        if len(free) > len(rest):
            free = [dim for dim in free if not isinstance(axes[dim][0], str)]
        if rest and len(free) != len(rest):
            self.refuse(f"{over}, so say along which to pick, as in [{list(axes)[-1]}=...].")
        return found | dict(zip(free, rest, strict=False))

    def _make_finder(self, dim: str, labels: Labels, name: str) -> Callable[[Expr], Any]:
        """From an index to its place, or to a node that says why it has none."""
        places: dict[Any, int] = {label: place for place, label in enumerate(labels)}
        is_named = isinstance(labels[0], str)
        if is_named:
            places |= {place + 1: place for place in range(len(labels))}
        first, last = (1, len(labels)) if is_named else (labels[0], labels[-1])

        def find(index: Expr) -> Any:
            if index.op not in ("text", "constant"):
                if symbols(index) or any(part.op not in (*OPERATIONS, "constant") for part in walk(index)):
                    self.refuse(
                        f"an entry of {name} is picked by a fixed number, or by a name in quotes. To let a "
                        f"value k pick it, write sum(where({dim} == k, x, 0))."
                    )
                index = constant(float(evaluate(index, {})))
            if index.value in places:
                return places[index.value]
            if index.op == "text":
                self.refuse(
                    f"{name} has no {dim} {shown(index.value)}. {suggest(index.value, map(str, labels))}"
                )
            return node(
                "no entry",
                value=f"the index {index.value:g} is out of range: {name} has the entries {first} to {last} "
                f"along {dim}. For a neighbour past an end, use previous(x, edge) or next(x, edge).",
            )

        return find


def quote_label(label: int | str) -> Expr:
    return node("text", value=label) if isinstance(label, str) else constant(label)


def _describe(typed: Expr) -> str:
    return f"'{typed.value}'" if typed.op == "symbol" else "the value"


def _accumulate(op: str, line: list[Expr], keeps_gaps: bool) -> list[Expr]:
    """Each total is the last one and a term more, so the work is linear. Entries left out do not count."""
    if op in _LOGICAL_JOINS and is_condition(node("entries", tuple(line))):
        op = _LOGICAL_JOINS[op]
    step = node(op)

    def join(total: Expr, term: Expr) -> Expr:
        return (
            term if total is LEFT_OUT else total if term is LEFT_OUT else _compute_entry(step, (total, term))
        )

    totals = accumulate(line, join)
    return [
        term if keeps_gaps and term is LEFT_OUT else total for term, total in zip(line, totals, strict=True)
    ]
