"""The files that run the study again, inside the page."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from markupsafe import Markup, escape

from bloomrisk.files.writing import spell_toml_key, spell_toml_value
from bloomrisk.models.table_keys import write_points
from bloomrisk.outputs.decision.subject import Subject
from bloomrisk.outputs.report.fitting import restate_observations
from bloomrisk.outputs.report.page import Aside, Block, File, Section, encode_address
from bloomrisk.outputs.terminal.layout import Caution, make_harmless
from bloomrisk.outputs.wording import listed
from bloomrisk.study.sampling import FILE_KEYS
from bloomrisk.study.serialise import to_plain
from bloomrisk.study.study import Study

_MOST_BYTES = 800_000  # of all files together
_LONGEST_LISTING = 20_000


def make_section(subject: Subject) -> Section:
    versions = json.loads(subject.results.attrs["versions"])
    made_with = Aside(f"Made with {listed([f'{name} {version}' for name, version in versions.items()])}.")
    if subject.study is None:
        how = (
            "These runs were made elsewhere, so this page holds no model. To repeat the analysis, give the "
            "same table to the command: bloomrisk import-runs"
        )
        return Section("rerun", "To run it again", [how, made_with])
    blocks: list[Block] = [
        "Save these files in one folder, and give the command: bloomrisk run study.toml",
        Aside("The same version on the same kind of processor gives the same numbers to the last digit."),
    ]
    if not subject.study.model.text:
        blocks[0] = "Save these files in one folder. In Python, give br.run the study's keys with your model."
        blocks.append(
            Caution("The model is a Python function, which neither the results nor this page can hold.")
        )
    if subject.study.sampling.posterior is not None:
        blocks.append(
            Caution("It also needs the results of the fit that `posterior` names under [sampling].")
        )
    room = _MOST_BYTES
    for name, about, lines in _list_files(subject.study):
        content = _join_within_limit(lines, room)
        if content is None:
            blocks.append(
                Caution(
                    f"{name} ({about}) is too large for this page. The results in ensemble.zarr hold a copy."
                )
            )
            continue
        room -= len(content)
        is_listed = name.endswith(".toml") and len(content) <= _LONGEST_LISTING
        listing = Markup("\n").join(
            escape(make_harmless(line)) for line in content.decode().splitlines() if is_listed
        )
        blocks.append(File(name, about, encode_address(content, "text/plain;charset=utf-8"), listing))
    return Section("rerun", "To run it again", [*blocks, made_with])


def _list_files(study: Study) -> Iterator[tuple[str, str, Iterable[str]]]:
    """Each file's name, purpose and lines. Tables are written as they were read, so no option is needed."""
    spec: dict[str, Any] = {"model": "model.toml"} if study.model.text else {}
    spec |= {key: value for key, value in to_plain(study.file).items() if key != "model"}
    sampling = {key: value for key, value in spec.get("sampling", {}).items() if key not in FILE_KEYS}
    has_table = bool(study.design.table) and not study.fit
    if has_table:
        spec["sampling"] = sampling | {"file": "members.csv"}
    elif "precision" in sampling:
        spec["sampling"] = sampling | {"n": study.design.n}
    # Numbered, since two names may differ only in case, which some disks ignore.
    series = {name: f"forcing_{place}.csv" for place, name in enumerate(study.series, 1)}
    for name, file in series.items():
        data = study.series[name]
        treatment = {key: data[key] for key in ("interpolation", "gaps", "beyond") if key in data}
        spec["forcing"] = spec["forcing"] | {
            name: {"file": file, "time": "time", "column": "value"} | treatment
        }
    for name in study.loaded["tables"]:
        spec["tables"] = spec["tables"] | {name: write_points(study.model.tables[name])}
    if observed := list(restate_observations(study)):
        spec["observations"] = {name: keys for name, keys, _ in observed}

    yield "study.toml", "the study, with its seed", _write_toml(spec)
    if study.model.text:
        yield "model.toml", f"the model {study.model.name}", study.model.text.splitlines()
    for name, file in series.items():
        data = study.series[name]
        times = (str(time).removesuffix("T00:00:00") for time in data["times"])
        yield file, f"the series {name}", _write_csv({"time": times, "value": data["values"]})
    for name, keys, columns in observed:
        yield keys["file"], f"the observations {name}", _write_csv(columns)
    if has_table:
        yield "members.csv", "the table of members", _write_csv(study.design.table)


def _write_toml(spec: Mapping[str, Any]) -> Iterator[str]:
    tables = {key: value for key, value in spec.items() if isinstance(value, Mapping)}
    yield from (f"{key} = {spell_toml_value(value)}" for key, value in spec.items() if key not in tables)
    for table, entries in tables.items():
        yield from ("", f"[{table}]")
        yield from (f"{spell_toml_key(key)} = {spell_toml_value(value)}" for key, value in entries.items())


def _write_csv(columns: Mapping[str, Iterable[Any]]) -> Iterator[str]:
    yield ",".join(columns)
    for row in zip(*columns.values(), strict=True):
        yield ",".join("NA" if value is None else str(value) for value in row)


def _join_within_limit(lines: Iterable[str], room: int) -> bytes | None:
    content = bytearray()
    for line in lines:
        content += f"{line}\n".encode(errors="replace")
        if len(content) > room:
            return None
    return bytes(content)
