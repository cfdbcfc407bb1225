"""`[pulses]`, in a model or a study: jumps of a state at random, on a schedule, or by a rule."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from typing import Any, Literal

import numpy as np

from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.models.entries import Labels, bundle_entries, get_axes
from bloomrisk.models.expression import CONDITIONS, Expr, is_condition, node, substitute, walk
from bloomrisk.models.indexing.assigning import fit_to_name, read_place, select_entries
from bloomrisk.models.indexing.dimensions import list_names
from bloomrisk.models.names import name_entry, normalise_name, strip_labels
from bloomrisk.models.schema import Table, validate_keys

MAX_PULSE_KINDS = 500
MAX_PULSE_TIMES = 100_000
OPERATIONS = ("add", "multiply", "set")

Read = Callable[[Any, str], Expr]  # an entry and its place -> its expression


class _Keys(Table):
    state: str
    rate: Any = None
    at: Any = None
    every: Any = None
    when: Any = None
    add: Any = None
    multiply: Any = None
    set: Any = None


@dataclass(frozen=True)
class DrawnSize:
    """A distribution as it was written. Those of its keys that are expressions are in `formulas`."""

    entry: Any
    formulas: dict[str, Expr]


@dataclass(frozen=True)
class Pulse:
    """Jumps of one state: at a random `rate`, `at` times that `every` repeats, or `when` a rule says.

    Until the pulse is prepared for a run, times may be dates, `every` may be "year" in place of a Calendar,
    and `size` a DrawnSize. Then `size` is an expression, or has `quantile(u)`. If it also has `names`, the
    parameters that it depends on, it is called as `quantile(u, values)` with a value of each for every `u`.
    """

    state: str
    operation: Literal["add", "multiply", "set"]
    size: Any
    rate: Expr | None = None
    at: tuple[Any, ...] = ()
    every: Any = None
    when: Expr | None = None
    others: tuple[tuple[str, Expr | None], ...] = ()  # entries that jump with it; None shares a drawn size
    key: str = field(default="", compare=False)  # its name as typed, where each entry has a pulse of its own
    axes: tuple[tuple[str, Labels], ...] = field(default=(), compare=False)  # of those
    where: str = field(default="pulse", compare=False)

    @property
    def expressions(self) -> list[Expr]:
        sizes = self.size.formulas.values() if isinstance(self.size, DrawnSize) else [self.size]
        parts = (*sizes, *dict(self.others).values(), self.rate, *self.at, self.every, self.when)
        return [part for part in parts if isinstance(part, Expr)]

    @property
    def sizes(self) -> dict[str, Any]:
        """For each state that it acts on."""
        return {self.state: self.size} | {state: size or self.size for state, size in self.others}

    @property
    def is_random(self) -> bool:
        return self.rate is not None or not isinstance(self.size, Expr)

    @property
    def is_lasting(self) -> bool:
        """A rule or a map moves the lake's equilibria. A storm or a harvest only disturbs them."""
        return self.when is not None or self.every is not None

    def rewrite(self, change: Callable[[Expr], Expr]) -> "Pulse":
        """With `change` applied to each of its expressions."""

        def rewrite_part(part: Any) -> Any:
            if isinstance(part, DrawnSize):
                return DrawnSize(part.entry, {key: change(item) for key, item in part.formulas.items()})
            return change(part) if isinstance(part, Expr) else part

        changes = {key: rewrite_part(getattr(self, key)) for key in ("size", "rate", "every", "when")}
        others = tuple((state, rewrite_part(size)) for state, size in self.others)
        return replace(self, others=others, at=tuple(map(rewrite_part, self.at)), **changes)


def is_formula(entry: Any) -> bool:
    """Whether an entry is an expression, as opposed to a number or a date, in quotes or not."""
    literal = r"(?!.*\d{4}-\d\d-\d\d\s*[+-])[\d\s./:+-]*(T[\d:.]+)?"  # a date plus 30 is a sum
    return isinstance(entry, str) and not re.fullmatch(literal, entry)


def find_states(written: str, states: Collection[str], indexed: Mapping[str, Expr], where: str) -> Expr:
    """A state, or the entries of one that a key names."""
    known = dict.fromkeys(map(strip_labels, states))
    if (name := strip_labels(normalise_name(written))) not in known:
        raise InputError(f"{where}: {shown(written)} is not a state of the model. {suggest(name, known)}")
    return select_entries(written, indexed, where)


def read_pulses(
    entries: Mapping[str, Any], states: Collection[str], indexed: Mapping[str, Expr], read: Read, source: str
) -> dict[str, Pulse]:
    if len(entries) > MAX_PULSE_KINDS:
        raise InputError(f"{source}: [pulses] has {len(entries):,} entries; the limit is {MAX_PULSE_KINDS}.")
    pulses: dict[str, Pulse] = {}
    for name, entry in entries.items():
        where = f"{source}: pulses.{name}"
        keys = validate_keys(_Keys, entry, where)
        targets = find_states(keys.state, states, indexed, f"{where}.state")
        for each, pulse in _split_pulse(name, _read_pulse(keys, entry, read, where), targets, indexed):
            if pulses.setdefault(each, pulse) is not pulse:
                raise InputError(f"{where}: another pulse is called {shown(each)} too. Rename one.")
        if len(pulses) > MAX_PULSE_KINDS:
            raise InputError(
                f"{where}: with one for each entry, there are {len(pulses):,} pulses; the limit is "
                f"{MAX_PULSE_KINDS}. Use shorter dimensions, or times and conditions that serve all entries."
            )
    return pulses


def _split_pulse(
    name: str, pulse: Pulse, targets: Expr, indexed: Mapping[str, Expr]
) -> Iterator[tuple[str, Pulse]]:
    """Entries that share their times jump together. Along a dimension of the times, each has its own."""
    times = [part for part in (pulse.rate, *pulse.at, pulse.every, pulse.when) if isinstance(part, Expr)]
    places = {state: read_place(state, indexed) for state in list_names(targets)}
    spanned = get_axes(targets)
    own = {dim for part in times for dim in get_axes(part)}
    if isinstance(pulse.size, DrawnSize):
        drawn = {dim for part in pulse.size.formulas.values() for dim in get_axes(part)}
        if pulse.rate and (extra := drawn & spanned.keys() - own):
            raise InputError(
                f"{pulse.where}: it comes at the same random times in each {min(extra)}, with one size drawn "
                f"for all, so the distribution cannot differ by {min(extra)}. Give `rate` that dimension "
                "too, for pulses that come independently."
            )
        own |= drawn
    dims = [dim for dim in spanned if dim in own]
    groups: dict[Labels, list[str]] = {}
    for state, at in places.items():
        groups.setdefault(tuple(at[dim] for dim in dims), []).append(state)
    axes = tuple((dim, spanned[dim]) for dim in dims)
    for labels, (first, *rest) in groups.items():
        fit = partial(fit_to_name, indexed=indexed, where=pulse.where)
        others = tuple(
            (state, fit(pulse.size, state) if isinstance(pulse.size, Expr) else None) for state in rest
        )
        entry = replace(pulse.rewrite(partial(fit, name=first)), state=first, others=others)
        yield name_entry(name, labels), replace(entry, key=name, axes=axes) if dims else entry


def merge_pulses(first: Mapping[str, Pulse], second: Mapping[str, Pulse]) -> dict[str, Pulse]:
    """One of `second` takes the place of the one of `first` that was typed under the same name."""
    typed: dict[str, dict[str, Pulse]] = {}
    for pulses in (first, second):
        found: dict[str, dict[str, Pulse]] = {}
        for name, pulse in pulses.items():
            found.setdefault(pulse.key or name, {})[name] = pulse
        typed |= found
    return {name: pulse for pulses in typed.values() for name, pulse in pulses.items()}


def index_counts(formula: Expr, pulses: Mapping[str, Pulse]) -> Expr:
    """`count("on")` has the dimensions along which each entry has a pulse of its own."""
    axes = {pulse.key: dict(pulse.axes) for pulse in pulses.values() if pulse.key}
    calls = [part for part in walk(formula) if part.op == "call" and part.value[0] == "count" and part.args]
    counts = {}
    for call in calls:
        if call.args[0].op == "text" and (key := call.args[0].value) in axes:
            names = (node("text", value=name) for name, pulse in pulses.items() if pulse.key == key)
            counts[call] = node("call", (bundle_entries(axes[key], names), *call.args[1:]), call.value)
    return substitute(formula, counts)


def _read_pulse(keys: _Keys, entry: Any, read: Read, where: str) -> Pulse:
    """With its dimensions, if it has any."""
    state = normalise_name(keys.state)
    timing = {key for key in ("rate", "at", "every", "when") if getattr(keys, key) is not None}
    if len(timing) != 1 and timing != {"at", "every"}:
        raise InputError(
            f"{where}: give one of `rate`, for random times, `at` or `every`, for set times, and `when`, "
            "for a rule. Only `at` and `every` go together."
        )
    operations: list[Any] = [key for key in OPERATIONS if getattr(keys, key) is not None]
    if len(operations) != 1:
        raise InputError(f"{where}: give one of `add`, `multiply` and `set`, to say what it does to {state}.")
    [operation] = operations
    return Pulse(
        state,
        operation,
        _read_size(getattr(keys, operation), read, f"{where}.{operation}"),
        rate=None if keys.rate is None else read(keys.rate, f"{where}.rate"),
        at=() if keys.at is None else tuple(_read_times(keys.at, read, f"{where}.at")),
        every=None if keys.every is None else _read_interval(keys.every, read, f"{where}.every"),
        when=None if keys.when is None else _read_condition(keys.when, read, f"{where}.when"),
        where=where,
    )


def _read_size(entry: Any, read: Read, where: str) -> Expr | DrawnSize:
    if isinstance(entry, Mapping):
        typed = {
            key: text for key, text in entry.items() if isinstance(text, str) and key not in ("dist", "name")
        }
        return DrawnSize(dict(entry), {key: read(text, f"{where}.{key}") for key, text in typed.items()})
    is_distribution = any(hasattr(entry, method) for method in ("ppf", "icdf", "support"))
    return DrawnSize(entry, {}) if is_distribution else read(entry, where)


def _read_times(entry: Any, read: Read, where: str) -> Iterator[Any]:
    listed = entry if isinstance(entry, list | tuple | range) or getattr(entry, "ndim", 0) == 1 else [entry]
    if not 0 < len(listed) <= MAX_PULSE_TIMES:
        raise InputError(f"{where} has {len(listed):,} times. Give from 1 to {MAX_PULSE_TIMES:,}.")
    for value in listed:
        yield read(value, where) if is_formula(value) else value


def _read_interval(entry: Any, read: Read, where: str) -> Expr | Literal["year"]:
    if isinstance(entry, str) and entry.strip() == "year":
        return "year"
    advice = 'give the time from one pulse to the next, above 0, or "year".'
    if isinstance(entry, date | np.datetime64 | list):
        raise InputError(f"{where} = {shown(entry)}: {advice} Dates belong under `at`.")
    try:
        interval = read(entry, where)
    except InputError as error:
        raise InputError(f"{error} Here, {advice}") from None
    if interval.op == "constant" and interval.value <= 0:
        raise InputError(f"{where} = {shown(entry)}: {advice}")
    return interval


def _read_condition(entry: Any, read: Read, where: str) -> Expr:
    condition = read(entry, where)
    if not is_condition(condition):
        raise InputError(f'{where} = {shown(entry)}: a rule needs a condition, such as "O < 2".')
    return condition


def check_rule(condition: Expr, flowing: Collection[str], where: str) -> None:
    """Refuse `==` on what changes continuously: it would hold for an instant that no step falls on."""
    continuous: dict[Expr, str] = {}
    for part in walk(condition):
        args = part.args[:1] if part.op == "delay" else part.args
        name = next((continuous[arg] for arg in args if arg in continuous), None)
        if name and part.op in ("eq", "ne"):
            raise InputError(
                f"{where}: '{name}' changes continuously, so it equals a value only for an instant. "
                "Compare with >= or <=, which fires as the value is reached."
                + (" For set times, use `at` or `every`." if name == "t" else "")
            )
        if part.op == "symbol" and part.value in flowing:
            continuous[part] = part.value
        elif name and part.op not in (*CONDITIONS, "floor"):
            continuous[part] = name
