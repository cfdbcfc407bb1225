"""Before results are added to: does a Python function that may have changed unseen still give them?"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from bloomrisk.ensemble.run_block import run_block
from bloomrisk.models.python.fingerprint import is_outdated, may_change_unseen
from bloomrisk.results.store.chunks import Chunks
from bloomrisk.study.study import Study

_MEMBERS = 2


def recheck_members(study: Study, attrs: Mapping[str, Any], chunks: Chunks) -> list[str]:
    """How the first stored members differ when they are run again, if the fingerprint leaves any doubt."""
    model = study.model
    if not model.function or (model.outputs and model.note):  # A random one never gives the same.
        return []
    if not (
        is_outdated(json.loads(attrs["model_function"]).get("code"))
        or may_change_unseen(model.function.function)
    ):
        return []
    for block in range(-(-study.design.size // chunks.block_size)):
        if done := min(chunks.members_done(block, thorough=True), _MEMBERS):
            first = block * chunks.block_size
            again, _ = run_block(study, range(first, first + done))
            return [
                f"the model's function now gives member {first} or the next another {name}, so a file or "
                "a value that it reads has changed"
                for place, variable in chunks.variables.items()
                if (name := variable.name) in (*study.texts, *study.keep)
                and (stored := chunks.read(place, block)) is not None
                and not _agree(stored[variable.at(slice(done))], again[name], study)
            ][:1]
    return []


def _agree(stored: np.ndarray, again: np.ndarray, study: Study) -> bool:
    options = study.file.solver
    rtol, atol = (100 * options.rtol, 100 * options.atol) if study.model.states else (1e-9, 0)
    return bool(np.allclose(stored, again, rtol=min(rtol, 0.01), atol=atol, equal_nan=True))
