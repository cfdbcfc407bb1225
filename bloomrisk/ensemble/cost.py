"""What a study will cost, from a small pilot."""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bloomrisk.ensemble.block_size import choose_block_size, is_batched
from bloomrisk.ensemble.parallel.executor import Executor
from bloomrisk.ensemble.run_block import check_runnable, run_block
from bloomrisk.results.tally import Tally
from bloomrisk.study.study import Study, StudyLike

_PILOT_SECONDS = 0.3
_PILOT_RUNS = 32_768
_PROGRAM_BYTES = 250e6  # Python with its libraries loaded
_COPIES_OF_A_BLOCK = 4  # its arrays, the solver's, and the encoded chunks
_WRITE_BYTES_A_SECOND = 300e6


@dataclass(frozen=True)
class Cost:
    members: int
    runs: int  # members x scenarios x replicates
    workers: int
    seconds: float  # to run and store the members on that many workers; the analysis comes on top
    memory_bytes: int  # the peak, when results stream to a folder
    disk_bytes: int
    pilot_runs: int
    pilot_failed: int
    pilot_excluded: int


def estimate_cost(study: StudyLike, workers: int | None = None) -> Cost:
    """Runs members from all over the design for a fraction of a second, and writes nothing."""
    from bloomrisk.results.store.chunks import Chunks

    study = Study(study)
    check_runnable(study)
    size, slots = study.design.size, Executor(workers).slots
    began = time.perf_counter()
    arrays, tally = run_block(study, range(1))
    first = pace = time.perf_counter() - began  # with compiling
    spent, members, block = 0.0, 0, choose_block_size(study, slots)
    # A slow black box has said all there is to say with its first member.
    if first < _PILOT_SECONDS or not study.model.outputs:
        tally = Tally()
        most = max(1, min(size, _PILOT_RUNS // study.runs_a_member // 4, block))
        span = range(min(block, size) if is_batched(study) else 1)
        # Starts that step by the golden ratio cover the design evenly, however early the pilot stops.
        for turn in range(1, 64):
            start = int(turn * 0.618034 % 1 * (size - len(span) + 1))
            span = range(start, start + len(span))
            began = time.perf_counter()
            arrays, counted = run_block(study, span)
            took = time.perf_counter() - began
            tally.add(counted)
            spent, members = spent + took, members + len(span)
            pace = spent / members
            if spent > _PILOT_SECONDS or tally.runs >= _PILOT_RUNS or members >= size:
                break
            span = range(min(8 * len(span) if took < _PILOT_SECONDS / 50 else len(span), most))
    count = arrays["status"].shape[study.variables["status"].axis]
    files = Chunks(Path(), study.variables, count).encode(0, arrays, tally)
    weight = sum(variable.nbytes(1) for variable in study.variables.values())
    blocks = -(-size // block)
    packed = min(sum(map(np.size, list(files.values())[1:])) / count, weight) + 2  # 2 for the member's number
    disk = blocks * (block * packed + 2048 * len(files))  # A file fills half its last page.
    return Cost(
        members=size,
        runs=size * study.runs_a_member,
        workers=slots,
        seconds=max(first - pace, 0) + (size * pace + disk / _WRITE_BYTES_A_SECOND) / min(slots, blocks),
        memory_bytes=int(_PROGRAM_BYTES + _COPIES_OF_A_BLOCK * min(slots, blocks) * block * weight),
        disk_bytes=int(disk),
        pilot_runs=tally.runs,
        pilot_failed=tally.failed,
        pilot_excluded=tally.excluded,
    )
