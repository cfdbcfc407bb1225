"""Expressions as graphs in which equal parts are one object, so nothing is computed twice."""

from __future__ import annotations

import gc
import operator
import threading
import zlib
from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import contextmanager
from typing import Any
from weakref import WeakValueDictionary

COMPARISONS = frozenset({"lt", "le", "eq", "ne"})
CONDITIONS = COMPARISONS | {"and", "or", "not"}
_ARITHMETIC: dict[str, Callable[..., float]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
}


def _make_operator(op: str, swapped: bool = False) -> Callable[[Expr, Expr | float], Expr]:
    return lambda self, other: apply(op, other, self) if swapped else apply(op, self, other)


class Expr:
    """A node: `op` applied to `args`. Leaves are a `symbol`, a `constant` or a quoted `text`."""

    __slots__ = ("__weakref__", "args", "digest", "op", "ops", "value")
    op: str
    args: tuple[Expr, ...]
    value: Any
    digest: int  # the same in every process, unlike `hash`
    ops: int  # a bit for each op in the whole graph, for `uses_op`

    __add__, __radd__ = _make_operator("add"), _make_operator("add", swapped=True)
    __sub__, __rsub__ = _make_operator("sub"), _make_operator("sub", swapped=True)
    __mul__, __rmul__ = _make_operator("mul"), _make_operator("mul", swapped=True)
    __truediv__, __rtruediv__ = _make_operator("div"), _make_operator("div", swapped=True)
    __pow__, __rpow__ = _make_operator("pow"), _make_operator("pow", swapped=True)

    def __neg__(self) -> Expr:
        return apply("neg", self)

    def __repr__(self) -> str:
        if not self.args:
            return str(self.value)
        return f"{self.op}({', '.join('...' if arg.args else repr(arg) for arg in self.args)})"

    def __reduce__(self) -> tuple[Any, ...]:
        # A flat list, since pickle would recurse once for every term of a long sum.
        place = {part: index for index, part in enumerate(walk(self))}
        return _unflatten, ([(part.op, [place[arg] for arg in part.args], part.value) for part in place],)


_known: WeakValueDictionary[tuple[Any, ...], Expr] = WeakValueDictionary()
_lock = threading.Lock()
_op_bits: dict[str, int] = {}


def node(op: str, args: tuple[Expr, ...] = (), value: Any = None) -> Expr:
    label = f"{op} {value!r}"  # by text, so that 0.0 and -0.0 differ and NaN equals itself
    key = (label, *map(id, args))
    with _lock:
        found = _known.get(key)
        if found is None:
            found = _known[key] = Expr()
            found.op, found.args, found.value = op, args, value
            found.digest = zlib.crc32(f"{label} {[arg.digest for arg in args]}".encode())
            found.ops = _op_bits.setdefault(op, 1 << len(_op_bits))
            for arg in args:
                found.ops |= arg.ops
    return found


@contextmanager
def pause_collection() -> Iterator[None]:
    """A large model's graphs and code are many small objects, which Python would search for cycles again and
    again. That takes up to a third of the time, and finds none."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _unflatten(parts: list[tuple[str, list[int], Any]]) -> Expr:
    built: list[Expr] = []
    for op, args, value in parts:
        built.append(node(op, tuple(built[index] for index in args), value))
    return built[-1]


def symbol(name: str) -> Expr:
    return node("symbol", value=name)


def constant(value: float) -> Expr:
    return node("constant", value=float(value))


ZERO, ONE, TIME = constant(0), constant(1), symbol("t")


def apply(op: str, *operands: Expr | float) -> Expr:
    args = tuple([arg if isinstance(arg, Expr) else constant(arg) for arg in operands])
    foldable = op in _ARITHMETIC and args[0].op == args[-1].op == "constant"
    if foldable and not (op == "div" and args[1].value == 0):
        return constant(_ARITHMETIC[op](*(arg.value for arg in args)))
    return node(op, args)


def walk(*roots: Expr, until: Callable[[Expr], bool] | None = None) -> Iterator[Expr]:
    """Every distinct node once, children first. The children of a node that meets `until` are left out."""
    seen: set[Expr] = set()
    parents: list[Expr] = []
    stack = [iter(roots)]
    while stack:
        for current in stack[-1]:
            if current not in seen:
                seen.add(current)
                if (until is None or not until(current)) and current.args:
                    parents.append(current)
                    stack.append(iter(current.args))
                    break
                yield current
        else:
            stack.pop()
            if parents:
                yield parents.pop()


def walk_new(root: Expr, known: Container[Expr]) -> Iterator[Expr]:
    """The nodes that `known` lacks. The rates of a column's layers share most of theirs."""
    if root in known:
        return iter(())
    return (part for part in walk(root, until=known.__contains__) if part not in known)


def uses_op(root: Expr, *ops: str) -> bool:
    """Whether any node has one of these ops. It takes no walk."""
    return any(root.ops & _op_bits.get(op, 0) for op in ops)


def symbols(*roots: Expr) -> set[str]:
    return {part.value for part in walk(*roots) if part.op == "symbol"}


def find_dependents(names: set[str], *roots: Expr) -> set[Expr]:
    """The nodes whose value depends on any of these symbols."""
    found: set[Expr] = set()
    for part in walk(*roots):
        if (part.op == "symbol" and part.value in names) or not found.isdisjoint(part.args):
            found.add(part)
    return found


def substitute(root: Expr, replacements: Mapping[Any, Expr], new: dict[Expr, Expr] | None = None) -> Expr:
    """Replace symbols (keyed by name) or whole nodes (keyed by the node), all at once.

    Calls with the same replacements may share `new`, and with it their work.
    """
    if not replacements:
        return root
    new = {} if new is None else new
    for part in walk(root, until=lambda part: part in new or part in replacements):
        if part in new:
            continue
        if part in replacements:
            new[part] = replacements[part]
        elif part.op == "symbol":
            new[part] = replacements.get(part.value, part)
        elif (args := tuple(new[arg] for arg in part.args)) == part.args:
            new[part] = part
        else:
            new[part] = apply(part.op, *args) if part.value is None else node(part.op, args, part.value)
    return new[root]


def is_condition(root: Expr) -> bool:
    """Whether the value can only be 1 or 0."""
    branches = [root]
    for part in branches:
        if part.op == "where":
            branches.extend(arg for arg in part.args[1:] if arg not in branches)
        elif part.op == "entries":  # An entry's place may have settled it, or left it out (NaN).
            branches.extend(arg for arg in part.args if arg.op != "constant" or arg.value == arg.value)
        elif part.op == "call":
            if part.value[0] not in ("regime", "stable"):
                return False
        elif part.op not in CONDITIONS and (part is root or part not in (ZERO, ONE)):
            return False
    return True
