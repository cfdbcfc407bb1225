"""How many members go into a block. The results do not depend on it; speed and memory do."""

import time

from bloomrisk.ensemble.parallel.batching import choose_sparing_seconds
from bloomrisk.ensemble.run_block import run_block
from bloomrisk.study.study import Study

_MOST_RUNS = 65_536
_IN_PLACE_RUNS = 16_384  # whose inputs stay in the cache
_FEWEST_RUNS = 1024  # Below this, quick members cost less than their block does.
_MOST_BYTES = 16e6
_MOST_SECONDS = 0.2  # more with many threads, whose files would swamp a shared disk
_BLOCKS_A_SLOT = 8  # enough that no thread waits long for the last one


def choose_block_size(study: Study, slots: int, *, in_place: bool = False) -> int:
    """`in_place` says that blocks are written straight into the results, and so take no memory."""
    size, runs = study.design.size, study.runs_a_member
    weight = sum(variable.nbytes(1) for variable in study.variables.values())
    most = _IN_PLACE_RUNS / runs if in_place else min(_MOST_RUNS / runs, _MOST_BYTES / weight)
    fair = size / (_BLOCKS_A_SLOT * max(slots, 2))
    if study.sampling.precision and not in_place:
        fair *= 4  # A store keeps its block size as it grows.
    if study.model.outputs:
        # A black box may take hours or leave files behind, so it is never called just to be timed.
        return _round_to_power_of_two(min(most, fair / 8))
    if study.model.function:
        # Python pays for each step of a block, however many members take it, unless it takes one at a time.
        return _round_to_power_of_two(min(most, (2048 if is_batched(study) else 128) / runs, 2 * size - 1))
    wanted = _round_to_power_of_two(
        min(most, max(2 * fair if in_place else fair, _FEWEST_RUNS / runs), 2 * size - 1)
    )
    return min(wanted, _afford_members(study, wanted, max(_MOST_SECONDS, choose_sparing_seconds(slots))))


def is_batched(study: Study) -> bool:
    return bool(getattr(study.model.function, "batched", False))


def taper_blocks(start: int, stop: int, size: int, slots: int) -> list[range]:
    """Spans that shrink towards the end, so that the threads finish together."""
    found = []
    while start < stop:
        length = size if slots == 1 else min(max((stop - start) // (2 * slots), size // 8, 256), size)
        found.append(range(start, min(start + length, stop)))
        start += length
    return found


def _afford_members(study: Study, wanted: int, longest: float) -> int:
    """How many members run within the time allowed, found from a small share of one block."""
    count, most = 1, min(wanted, study.design.size) // 16
    if most < 4:
        return wanted
    run_block(study, range(1))  # compiles
    fixed = _time_members(study, 1)
    allowed = max(longest, 10 * fixed)
    while True:
        count = min(count * 16, most)
        seconds = _time_members(study, count)
        if allowed * count >= wanted * seconds:
            return wanted
        if count == most or seconds > max(4 * fixed, allowed / 16):
            # Timed twice, so that a pause to collect garbage does not shrink every block.
            beyond = max(min(seconds, _time_members(study, count)) - fixed, 1e-6)
            return _round_to_power_of_two(max(allowed * count / beyond, count))


def _time_members(study: Study, count: int) -> float:
    """A busy machine stretches the wall clock, and Windows has a coarse CPU clock: the lesser is nearer."""
    began = time.perf_counter(), time.thread_time()
    run_block(study, range(count))
    return min(time.perf_counter() - began[0], time.thread_time() - began[1])


def _round_to_power_of_two(most: float) -> int:
    return 1 << max(int(most).bit_length() - 1, 0)
