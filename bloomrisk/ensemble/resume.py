"""Running a study into a folder: only what the folder lacks is computed."""

from __future__ import annotations

import hashlib
import json
import uuid
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bloomrisk.array_basics import cut_spans
from bloomrisk.ensemble.block_size import choose_block_size
from bloomrisk.ensemble.noise_check import check_half_step
from bloomrisk.ensemble.parallel.executor import Executor
from bloomrisk.ensemble.progress import Progress
from bloomrisk.ensemble.recheck import recheck_members
from bloomrisk.ensemble.run_block import Arrays, run_block
from bloomrisk.errors import InputError, RunError
from bloomrisk.results.build import ORDER, make_coordinates, make_study_attrs
from bloomrisk.results.outcome import explain_undefined, make_outcome_attrs
from bloomrisk.results.store import metadata
from bloomrisk.results.store.chunks import Chunks, Files, is_packed, write_files
from bloomrisk.results.store.folder import Folder
from bloomrisk.results.store.metadata import StoredResults
from bloomrisk.results.store.open_save import open_store
from bloomrisk.results.store.spelling import MEMBER, check_apart, name_folders
from bloomrisk.results.store.writers import Writers
from bloomrisk.results.tally import Tally
from bloomrisk.study.caps import check_disk
from bloomrisk.study.differences import list_differences
from bloomrisk.study.study import Study
from bloomrisk.version import __version__

if TYPE_CHECKING:
    import xarray as xr

_WAY_OUT = "Choose another folder, or replace these results with --overwrite (overwrite=True in Python)."


def run_into_folder(
    out: str | PathLike[str],
    study: Study,
    executor: Executor,
    show: bool | None,
    overwrite: bool,
    block_size: int | None,
) -> xr.Dataset:
    folder = Folder(out)
    if not folder.root.exists():
        # Whatever can still refuse the study comes before the folder is made.
        _check_room(study, study.design.size, folder)
        block_size = block_size or choose_block_size(study, executor.slots)
    with folder:
        stored = folder.read_stored()
        if stored and (not overwrite or _is_cut_short(study, stored, folder)):
            check_apart(folder.root, stored.chunks.variables)
            study = continue_study(study, stored, folder)
            variables = {"member": MEMBER} | study.variables
            arrays = {place: variables[item.name] for place, item in stored.chunks.variables.items()}
            chunks = replace(stored.chunks, variables=arrays)
            missing, tally = _find_missing(study, chunks)
        else:
            block_size = block_size or choose_block_size(study, executor.slots)
            mark = _make_mark(study, block_size)
            chunks = Chunks(folder.root, name_folders(study.variables.values()), block_size, mark)
            missing, tally = cut_spans(0, study.design.size, block_size), Tally()
            if stored:
                _check_room(
                    study,
                    study.design.size,
                    folder,
                    freed=_count_bulk_bytes(stored.chunks.variables, stored.size),
                )
                folder.clear(stored)
                stored = None

        def encode_metadata(attrs: dict[str, Any]) -> dict[str, bytes]:
            why = explain_undefined(study, tally) if attrs["finished"] else {}
            return metadata.encode_metadata(chunks, study.design.size, make_coordinates(study), attrs, why)

        attrs = make_study_attrs(study)
        if stored and stored.attrs["finished"] and not missing:
            # Nothing is written, unless metadata is damaged or a key such as `precision` has changed.
            folder.finish(encode_metadata(stored.attrs | {key: attrs[key] for key in ("study", ORDER)}))
            return open_store(folder.root, is_checked=True)
        if stored:
            _check_version(stored, folder)
            _check_room(study, sum(map(len, missing)), folder)
            if stored.size != study.design.size:
                folder.remove_answers()
        folder.begin(encode_metadata(attrs))
        _compute_blocks(StoreJob(study, chunks, str(folder.staging)), missing, tally, folder, executor, show)
        check, notes = check_half_step(study, lambda: open_store(folder.root, is_checked=True), executor)
        folder.finish(encode_metadata(attrs | make_outcome_attrs(study, tally, notes) | check))
        return open_store(folder.root, is_checked=True)


def _make_mark(study: Study, block_size: int) -> str:
    """The same for two stores only if their blocks are alike. A Python function may change unseen."""
    if study.model.function:
        return uuid.uuid4().hex
    return hashlib.sha256(json.dumps([make_study_attrs(study), block_size]).encode()).hexdigest()[:32]


def continue_study(study: Study, stored: StoredResults, folder: Folder) -> Study:
    """The study that carries on from these results, or an error that says why this one cannot."""
    if "study" not in stored.attrs or ("tally" not in stored.attrs and stored.attrs["finished"]):
        raise InputError(f"{folder.path} holds runs that were made elsewhere. {_WAY_OUT}")
    if not study.has_own_seed:
        study = study.replace(seed=stored.attrs["seed"])
    n = json.loads(stored.attrs["design"])["n"]
    if study.sampling.precision and study.design.n < n <= (study.sampling.max_n or n):
        study = study.replace(sampling={"n": n})
    if found := list_differences(stored.attrs, study) or recheck_members(study, stored.attrs, stored.chunks):
        listed = "".join(f"\n  {line}" for line in found[:12])
        more = f"\n  and {len(found) - 12} more" if len(found) > 12 else ""
        raise InputError(
            f"{folder.path} holds the results of a different study than "
            f"{study.source}:{listed}{more}\n{_WAY_OUT}"
        )
    return study


def _is_cut_short(study: Study, stored: StoredResults, folder: Folder) -> bool:
    """Whether these are this study's unfinished results, which a repeated --overwrite must not throw away.

    A Python function may have changed unseen, so that overwriting its results always starts anew.
    """
    if stored.attrs["finished"] or study.model.function:
        return False
    try:
        continue_study(study, stored, folder)
        _check_version(stored, folder)
    except InputError:
        return False
    return True


def _check_version(stored: StoredResults, folder: Folder) -> None:
    version = json.loads(stored.attrs["versions"])["bloomrisk"]
    if version != __version__:
        raise InputError(
            f"{folder.path} was begun by bloomrisk {version}, and this is {__version__}, whose "
            f"members may differ. Finish it with that version. Or: {_WAY_OUT}"
        )


def _check_room(study: Study, members: int, folder: Folder, freed: int = 0) -> None:
    check_disk(_count_bulk_bytes(study.variables, members) - freed, folder.path, study.source)


def _count_bulk_bytes(variables: Any, members: int) -> int:
    """The bytes that no compression will save."""
    return sum(
        item.nbytes(members)
        for item in variables.values()
        if not is_packed(item) or item.attrs.get("role") == "output"
    )


def _find_missing(study: Study, chunks: Chunks) -> tuple[list[range], Tally]:
    """The members that are missing or damaged, and the tally of the others."""
    missing, tally = [], Tally()
    for block, span in enumerate(cut_spans(0, study.design.size, chunks.block_size)):
        done = chunks.members_done(block, thorough=True)
        counted = chunks.tally(block) if done else None
        if counted is None or counted.runs != done * study.runs_a_member or done > len(span):
            missing.append(span)
            continue
        tally.add(counted)
        if done < len(span):
            missing.append(span[done:])
    return missing, tally


@dataclass(frozen=True)
class StoreJob:
    study: Study
    chunks: Chunks
    staging: str


def _run_and_store(job: StoreJob, span: range) -> tuple[Tally, Files, Arrays]:
    """A block's tally, and what is left for the client: files to write, or the rest of a stored block."""
    arrays, tally = run_block(job.study, span)
    arrays["member"] = np.arange(span.start, span.stop)
    block, offset = divmod(span.start, job.chunks.block_size)
    if offset:
        return tally, {}, arrays
    files = job.chunks.encode(block, arrays, tally)
    # A worker that shares the disk writes for itself, which keeps the client from limiting a large cluster.
    if Path(job.staging).is_dir():
        try:
            write_files(job.chunks.root, Path(job.staging), files)
            return tally, {}, {}
        except RunError:
            pass  # The client tries in turn, and reports what is wrong.
    return tally, files, {}


def _compute_blocks(
    job: StoreJob, missing: list[range], tally: Tally, folder: Folder, executor: Executor, show: bool | None
) -> None:
    def receive(position: int, result: tuple[Tally, Files, Arrays]) -> None:
        counted, files, rest = result
        if rest:
            files = _join_block(job.chunks, missing[position], rest, counted)
        writers.add(files, executor.slots)
        tally.add(counted)
        bar.advance(len(missing[position]))

    size = job.study.design.size
    done = size - sum(map(len, missing))
    with Progress(size, show, done) as bar, Writers(folder.root, folder.staging) as writers:
        executor.each(_run_and_store, job, missing, receive)


def _join_block(chunks: Chunks, span: range, rest: Arrays, counted: Tally) -> Files:
    """The files of a block that was the last of a smaller design."""
    block, offset = divmod(span.start, chunks.block_size)
    arrays, tally = {}, chunks.tally(block)
    for place, variable in chunks.variables.items():
        chunk = chunks.read(place, block)
        if chunk is None or tally is None:
            raise RunError(f"{chunks.root} was changed during the run. Run the same study again to mend it.")
        arrays[variable.name] = np.concatenate(
            [chunk[variable.at(slice(offset))], rest[variable.name]], variable.axis
        )
    assert tally
    tally.add(counted)
    return chunks.encode(block, arrays, tally)
