"""`[noise]`, in a model or a study: which Wiener processes act on each state, and how strongly."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

from bloomrisk.errors import InputError, shown
from bloomrisk.models.expression import ONE, Expr, node
from bloomrisk.models.indexing.assigning import EntryReader, Part, assign_keys, read_place
from bloomrisk.models.names import check_name, name_entry, normalise_name, split_entry, strip_labels
from bloomrisk.models.parts import ModelParts
from bloomrisk.models.pulses import Read, find_states
from bloomrisk.models.signs import vanishes

MAX_NOISE_TERMS = 2000


def read_noise(
    entries: Mapping[str, Any], states: Collection[str], indexed: Mapping[str, Expr], read: Read, source: str
) -> dict[str, Expr]:
    """For each state a strength alone, or a `noise` node that holds one for each named process."""
    for key in entries:
        find_states(key, states, indexed, f"{source}: noise")
    named = [key for key, entry in entries.items() if isinstance(entry, Mapping)]
    parts = assign_keys(entries, indexed, lambda key: f"{source}: noise.{key}", whole=named)
    read_entry = EntryReader(lambda part: read(part.typed, part.where), indexed)
    noise = {}
    for state in (state for state in states if state in parts):
        entry, where, _ = parts[state]
        if not isinstance(entry, Mapping):
            noise[state] = read_entry(state, parts[state])
            continue
        if not entry or entry.keys() & {"dist", "spread", "value"}:
            raise InputError(
                f"{where} = {shown(entry)}: give an expression, or name processes as in "
                f'{{ uptake = "0.1*P" }}. '
                "To make it uncertain, give the distribution a name under [parameters], and put that name "
                "here in quotes."
            )
        terms = {
            _name_process(key, state, indexed, where): read_entry(state, Part(typed, f"{where}.{key}"))
            for key, typed in entry.items()
        }
        noise[state] = node("noise", tuple(terms.values()), tuple(terms))
    return noise


def _name_process(key: str, state: str, indexed: Mapping[str, Expr], where: str) -> str:
    """`uptake` is one process for all entries, and `uptake[layer]` one for each layer."""
    name, dims = split_entry(normalise_name(str(key)))
    at = read_place(state, indexed)
    if unknown := [dim for dim in dims if dim not in at]:
        raise InputError(
            f"{where}.{key}: {shown(unknown[0])} is no dimension of {strip_labels(state)}. In square "
            'brackets, name those along which the process is drawn anew, as in "uptake[layer]".'
        )
    return name_entry(check_name(name, where), [at[str(dim)] for dim in sorted(dims)])


def group_by_process(noise: Mapping[str, Expr]) -> dict[str, dict[str, Expr]]:
    """Each process with its strength on each state. A state's own process bears its name."""
    processes: dict[str, dict[str, Expr]] = defaultdict(dict)
    for state, entry in noise.items():
        terms = zip(entry.value, entry.args, strict=True) if entry.op == "noise" else [(state, entry)]
        for process, strength in terms:
            processes[process][state] = strength
    return dict(processes)


def check_noise(model: ModelParts, noise: Mapping[str, Expr], varying: set[str], where: str) -> None:
    """Refuse noise that would push a state through `min = 0`.

    A shared process moves mass, so its strength need not vanish with every state that it acts on. A member
    that it does take below zero fails.
    """
    processes = group_by_process(noise).values()
    if (count := sum(map(len, processes))) > MAX_NOISE_TERMS:
        raise InputError(f"{where}: it has {count:,} terms; the limit is {MAX_NOISE_TERMS:,}.")
    for [(state, strength)] in (terms.items() for terms in processes if len(terms) == 1):
        if model.states[state].min == 0 and not is_per_capita(model, state, strength, varying):
            raise InputError(
                f"{where}.{state}: '{state}' has min = 0, so its noise must vanish at zero, or it would turn "
                f"negative. Make the noise a multiple of {state} or of sqrt({state}), or remove the state's "
                "min."
            )


def is_per_capita(model: ModelParts, state: str, strength: Expr, varying: set[str]) -> bool:
    return model.states[state].min == 0 and vanishes(strength, state, varying, model.non_negative) is ONE
