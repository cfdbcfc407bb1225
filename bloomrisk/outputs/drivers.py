"""Noise, pulses and tables in words, as rows of a name and what it does."""

from collections.abc import Iterator, Mapping
from typing import Any

from bloomrisk.models import Model
from bloomrisk.outputs.wording import listed
from bloomrisk.samplers import parse_distribution


def describe_tables(model: Model) -> list[list[str]]:
    rows = []
    for name, table in model.tables.items():
        beyond = f"repeated every {table.repeat:g}" if table.repeat else "with the ends held"
        span = f"x from {table.x[0]:g} to {table.x[-1]:g}, y from {min(table.y):g} to {max(table.y):g}"
        rows.append([name, f"{len(table.x):,} points, {span}; joined by lines, {beyond}"])
    return rows


def describe_noise(noise: Mapping[str, Any]) -> Iterator[list[str]]:
    for state, entry in noise.items():
        if isinstance(entry, Mapping):
            for process, strength in entry.items():
                yield [
                    state,
                    f"white noise of strength {describe_entry(strength)}, from the process {process}",
                ]
        else:
            yield [state, f"white noise of strength {describe_entry(entry)}"]


def describe_pulses(model: Model, entries: Mapping[str, Any]) -> Iterator[list[str]]:
    """The model's own, and a study's `entries`."""
    for name, keys in {**model.written.get("pulses", {}), **entries}.items():
        yield [name, f"{_describe_effect(keys)}, {_describe_timing(keys, model.time_unit)}"]


def _describe_effect(keys: Mapping[str, Any]) -> str:
    if "add" in keys:
        return f"adds {describe_entry(keys['add'])} to {keys['state']}"
    if "set" in keys:
        return f"sets {keys['state']} to {describe_entry(keys['set'])}"
    return f"multiplies {keys['state']} by {describe_entry(keys['multiply'])}"


def _describe_timing(keys: Mapping[str, Any], unit: str) -> str:
    if "when" in keys:
        return f"each time that {keys['when']} turns true"
    if "rate" in keys:
        return f"at random at a rate of {describe_entry(keys['rate'])} per {unit}"
    parts = []
    if "at" in keys:
        times = keys["at"] if isinstance(keys["at"], list) else [keys["at"]]
        parts.append(
            f"at {listed([*map(describe_entry, times)]) if len(times) <= 6 else f'{len(times):,} set times'}"
        )
    if "every" in keys:
        parts.append(
            "every year" if keys["every"] == "year" else f"at intervals of {describe_entry(keys['every'])}"
        )
    return ", and then ".join(parts)


def describe_entry(entry: Any) -> str:
    if isinstance(entry, Mapping) and "dist" in entry:
        given = {key: item for key, item in entry.items() if key not in ("dist", "name")}
        if any(isinstance(item, str) for item in given.values()):
            return f"a random amount ({entry['dist']}, {', '.join(f'{k} {v}' for k, v in given.items())})"
        return f"a random amount ({parse_distribution(entry, 'pulses').description})"
    entry = entry.get("value", entry) if isinstance(entry, Mapping) else entry
    return f"{entry:.10g}" if isinstance(entry, float) else str(entry)
