"""The largest study that is accepted. `StudyFile` limits each table's entries; docs/limits.md states all."""

import shutil
from pathlib import Path

from bloomrisk.errors import InputError

MAX_RUNS = 1_000_000_000  # members x scenarios x replicates
MAX_SAVED_TIMES = 1_000_000
MAX_VALUES_A_MEMBER = 20_000_000  # A member's values are never split between blocks.
MAX_WORKERS = 4096


def in_bytes(count: float) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= size:
            return f"{count / size:,.1f} {unit}"
    return f"{max(count / 1e3, 1):.0f} kB"


def check_size(runs: int, values_a_member: int, source: str) -> None:
    if runs > MAX_RUNS:
        raise InputError(
            f"{source}: sampling.n asks for {runs:,} runs (members x scenarios x replicates); "
            f"the limit is {MAX_RUNS:,}. Lower n."
        )
    if values_a_member > MAX_VALUES_A_MEMBER:
        raise InputError(
            f"{source}: each member would save {values_a_member:,} values; "
            f"the limit is {MAX_VALUES_A_MEMBER:,}. Raise time.save_every, keep fewer states, or use fewer "
            "replicates or scenarios."
        )


def check_memory(needed: int, source: str) -> None:
    if needed < 500e6:
        return
    import psutil

    free = psutil.virtual_memory().available
    if needed > free:
        raise InputError(
            f"{source}: the results need {in_bytes(needed)} of memory, and {in_bytes(free)} is free. "
            "Pass out= to stream them to a folder, or save fewer values."
        )


def check_disk(needed: int, folder: Path, source: str) -> None:
    folder = folder.absolute()
    free = shutil.disk_usage(next(place for place in (folder, *folder.parents) if place.exists())).free
    if needed > free:
        raise InputError(
            f"{source}: the run needs {in_bytes(needed)} in {folder}, and {in_bytes(free)} is free there. "
            "Make room, choose another folder, raise time.save_every or lower sampling.n."
        )
