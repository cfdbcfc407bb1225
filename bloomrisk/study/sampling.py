"""`[sampling]`: which members are run."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, StrictBool

from bloomrisk.errors import InputError, shown
from bloomrisk.files import TABLE_KEYS
from bloomrisk.models import Model
from bloomrisk.models.names import normalise_name
from bloomrisk.models.schema import Count, Number, Table, validate_keys
from bloomrisk.samplers import Design, Distribution, make_design
from bloomrisk.study.indexed_inputs import list_uncertain
from bloomrisk.study.inputs import Input

MAX_REPLICATES = 100_000
DEFAULT_MAX_RUNS = 2**22  # where `precision` stops doubling, unless `max_n` says otherwise


class Sampling(Table):
    method: str = "saltelli"
    n: Count | None = None
    second_order: StrictBool = False
    groups: dict[str, list[str]] = Field(default_factory=dict)
    correlations: list[Any] = Field(default_factory=list)
    replicates: Annotated[Count, Field(ge=1, le=MAX_REPLICATES)] = 1
    precision: Annotated[Number, Field(gt=0, lt=1)] | None = None
    max_n: Annotated[Count, Field(ge=1)] | None = None
    posterior: Any = None
    file: Any = None
    # How to read `file`. TableOptions checks these.
    sheet: Any = None
    header_row: Any = None
    decimal: Any = None
    date_format: Any = None
    encoding: Any = None
    missing: Any = None


FILE_KEYS = ("file", *TABLE_KEYS)


def read_sampling(keys: Mapping[str, Any], source: str) -> Sampling:
    where = f"{source}: sampling"
    sampling = validate_keys(Sampling, {"method": "table"} | dict(keys) if "file" in keys else keys, where)
    if sampling.method == "table":
        if not isinstance(sampling.file, str | Path):
            raise InputError(f'{where}.file: method = "table" needs the name of a file, like "members.csv".')
    elif stray := [key for key in FILE_KEYS if key in keys]:
        raise InputError(
            f'{where}.{stray[0]} belongs to method = "table", not to {shown(sampling.method)}. Change either.'
        )
    if sampling.max_n and not sampling.precision:
        raise InputError(
            f"{where}.max_n = {sampling.max_n} caps `precision`, which is not set. Set n instead."
        )
    return sampling


def build_design(
    sampling: Sampling, inputs: Mapping[str, Input], seed: int, is_random: bool, model: Model, source: str
) -> Design:
    where = f"{source}: sampling"
    distributions = {name: entry for name, entry in inputs.items() if isinstance(entry, Distribution)}
    if sampling.replicates > 1 and not is_random and not model.function:
        raise InputError(
            f"{where}.replicates = {sampling.replicates}: nothing in the study is random in time, so every "
            "replicate would be the same. Remove the key, or add [noise], random [pulses] or a random "
            "forcing."
        )
    design = make_design(
        sampling.method,
        list(distributions),
        distributions,
        sampling.n,
        seed,
        noisy=is_random,
        second_order=sampling.second_order,
        groups={
            label: [
                each
                for name in names
                for each in list_uncertain(name, distributions, model, f"{where}.groups")
            ]
            for label, names in sampling.groups.items()
        },
        correlations=[
            [normalise_name(part) if isinstance(part, str) else part for part in entry]
            if isinstance(entry, list | tuple)
            else entry
            for entry in sampling.correlations
        ],
        replicates=sampling.replicates,
        table={name: entry for name, entry in inputs.items() if isinstance(entry, np.ndarray)},
        where=where,
    )
    if sampling.precision and design.method not in ("saltelli", "sobol", "random"):
        raise InputError(
            f"{where}.precision doubles n and keeps the members already run, which method = "
            f'"{design.method}" does not allow for. Use "saltelli", "sobol" or "random", or remove the key.'
        )
    if sampling.max_n and sampling.max_n < (sampling.n or design.n):
        raise InputError(
            f"{where}.max_n = {sampling.max_n} is below n = {design.n}, where `precision` starts. "
            "Raise max_n, or lower n."
        )
    return design


def settle_sampling(sampling: Sampling, design: Design, runs: int) -> Sampling:
    """With the method, the base size and the cap that are in force."""
    cap = sampling.max_n or design.n * 2 ** max((DEFAULT_MAX_RUNS // runs).bit_length() - 1, 0)
    return sampling.model_copy(update={"method": design.method, "n": design.n, "max_n": cap})
