"""What a study holds once it has posterior draws: from its own fit, or by `posterior` from another's."""

import dataclasses
import hashlib
import json
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.errors import InputError, shown
from bloomrisk.models import Model
from bloomrisk.notes import Cause, Note, read_notes, write_notes
from bloomrisk.samplers import Design, Distribution
from bloomrisk.samplers.design import decode_column, encode_column
from bloomrisk.samplers.smc.settling import POPULATIONS
from bloomrisk.study.inputs import Input, is_valid
from bloomrisk.study.keys import StudyFile, locate_file
from bloomrisk.study.sampling import Sampling, build_design

DEFAULT_DRAWS = 4096
MOST_DRAWS = 2**18
_METADATA = ("ensemble.zarr/zarr.json", "zarr.json")  # of a results folder, or of the store in it


@dataclass(frozen=True, eq=False)
class FitRecord:
    """All that is known of a fit but its draws, which are the table of the study's design."""

    prior: Design
    log_evidence: float
    log_evidence_error: float
    converged: bool
    verdict: str  # one sentence
    notes: tuple[Note, ...]
    learnt: dict[str, float]  # by input: the share of its prior's width that the data took away
    fixed: dict[str, float]  # the values of the other inputs
    model: str  # a digest of its equations
    runs: int
    # Each draw's lasting error at the last fitted value of each series. None until these are drawn.
    last_errors: dict[str, Array] | None = field(default=None, repr=False)

    @property
    def doubt(self) -> list[Note]:
        """What every answer from these draws must say."""
        return [] if self.converged else [Note(self.verdict, Cause.FIT)]

    def to_attrs(self) -> dict[str, Any]:
        data = {item.name: getattr(self, item.name) for item in dataclasses.fields(self)}
        last = self.last_errors
        errors = None if last is None else {name: encode_column(column) for name, column in last.items()}
        data |= {"prior": self.prior.to_json(), "notes": write_notes(self.notes), "last_errors": errors}
        return {"fit": json.dumps(data), "log_evidence": self.log_evidence, "converged": int(self.converged)}

    @classmethod
    def from_attrs(cls, attrs: Mapping[str, Any]) -> "FitRecord | None":
        if "fit" not in attrs:
            return None
        data = json.loads(attrs["fit"])
        if data["last_errors"]:
            data["last_errors"] = {name: decode_column(text) for name, text in data["last_errors"].items()}
        return cls(
            **data | {"prior": Design.from_json(data["prior"]), "notes": (*read_notes(data["notes"]),)}
        )


def read_draws(attrs: Mapping[str, Any]) -> dict[str, Array]:
    return Design.from_json(json.loads(attrs["design"])).table


def read_lender(entry: Any, folder: Path, where: str) -> dict[str, Any]:
    """What is needed of the attributes of the results that `posterior` names."""
    if hasattr(entry, "data_vars"):
        attrs, name = entry.attrs, "this Dataset"
    elif isinstance(entry, str | PathLike):
        name = str(path := locate_file(folder, entry))
        try:
            file = next(path / each for each in _METADATA if (path / each).is_file())
            attrs = dict(json.loads(file.read_bytes())["attributes"])
        except (StopIteration, OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"{where}: {name} holds no results that can be read. Give the folder that a run of a study "
                "with [observations] wrote."
            ) from None
    else:
        raise InputError(f"{where} = {shown(entry)}: give the folder of a fit's results, in quotes.")
    if "fit" not in attrs:
        raise InputError(
            f"{where}: {name} holds no posterior, as its study had no [observations]. Give a fit's results."
        )
    return {key: attrs[key] for key in ("fit", "design")}


def borrow_draws(
    attrs: Mapping[str, Any],
    model: Model,
    file: StudyFile,
    inputs: Mapping[str, Input],
    used: Collection[str],
    n: int | None,
    where: str,
) -> tuple[FitRecord, dict[str, Array], list[Note]]:
    """Another fit's record, its draws of the inputs that this study has, and notes on how the two differ.

    The draws replace the study's own distributions, but not its numbers or expressions.
    """
    fit, declared = FitRecord.from_attrs(attrs), model.inputs
    assert fit
    drawn = read_draws(attrs)
    stated = {*file.parameters, *(f"{name}_initial" for name in file.initial)}
    own = {name: entry for name, entry in inputs.items() if {name, re.sub(r"\[.*\]", "", name)} & stated}
    used = {
        *used,
        *(
            f"{name}_{key}"
            for name, keys in file.observations.items()
            if "sd" not in keys
            for key in ("sd", "timescale", "white_sd")
            if key not in keys
        ),
    }
    shared = [name for name in fit.prior.names if name in drawn and (name in inputs or name in used)]
    replaced = [name for name in shared if name in own and not isinstance(own[name], Distribution)]
    table = {name: drawn[name][:n] for name in shared if name not in replaced}
    if not table:
        raise InputError(
            f"{where}: the fit drew {', '.join(fit.prior.names)}, and this study "
            f"{'gives its own value to' if replaced else 'uses none of'} them. Remove its entries for those "
            "that are to come from the fit, or remove the key."
        )
    for name in table.keys() & declared.keys():
        declared[name].check(table[name][is_valid(table[name], declared[name]).argmin()], f"{where}: {name}")
    texts = []
    if n and n > (size := len(next(iter(table.values())))):
        texts.append(f"n = {n:,} is ignored: the fit has only {size:,} draws. For more, raise its own n.")
    if replaced:
        texts.append(
            f"The study's own entry replaces the fit's draws of {', '.join(replaced)}. The other inputs keep "
            "values that were fitted together with those draws."
        )
    if fit.model != digest_model(model):
        texts.append(
            f"The draws were fitted to other equations than those of {model.name}, and may not suit."
        )
    if unset := [
        f"{name} = {value:g} (here {declared[name].value:g})"
        for name, value in fit.fixed.items()
        if name in declared and name not in own and isinstance(declared[name].value, float | int)
        if declared[name].value != value
    ]:
        texts.append(f"The fit had {', '.join(unset)}. Only draws are taken from it: set these here too.")
    return dataclasses.replace(fit, last_errors=None), table, [Note(text, Cause.STUDY) for text in texts]


def digest_model(model: Model) -> str:
    rates = sorted((name, str(rate)) for name, rate in model.equations.items())
    return hashlib.sha256(repr(rates or model.name).encode()).hexdigest()[:16]


def check_fit_sampling(sampling: Sampling, source: str) -> list[str]:
    """For a study whose members are posterior draws. Returns notes on the keys that have no effect."""
    where, why = f"{source}: sampling", "The members of this study are draws from a posterior"
    if sampling.file:
        raise InputError(f"{where}.file: {why}, so they cannot come from a table too. Remove the key.")
    if sampling.precision:
        raise InputError(f"{where}.precision: {why}, which cannot be added to later. Set n instead.")
    if sampling.n is not None and not 4 * POPULATIONS <= sampling.n <= MOST_DRAWS:
        raise InputError(
            f"{where}.n = {sampling.n:,}: {why}. Give from {4 * POPULATIONS} to {MOST_DRAWS:,}, or leave the "
            f"key out for {DEFAULT_DRAWS:,}."
        )
    if sampling.second_order or ("method" in sampling.model_fields_set and sampling.method != "random"):
        return [f"{why}, so `method` and `second_order` under [sampling] have no effect."]
    return []


def build_fit_design(
    sampling: Sampling, inputs: Mapping[str, Input], seed: int, is_random: bool, model: Model, source: str
) -> Design:
    """The draws among the `inputs`; or, before there are any, a random sample of the priors."""
    drawn = [name for name, entry in inputs.items() if isinstance(entry, np.ndarray)]
    spellings = {*drawn, *(name.removesuffix("_initial") for name in drawn)}
    keys = {
        "method": "table" if drawn else "random",
        "n": None if drawn else sampling.n or DEFAULT_DRAWS,
        "second_order": False,
        # The draws hold what is left of their priors' correlations.
        "correlations": [
            pair for pair in sampling.correlations if not drawn or spellings.isdisjoint(pair[:2])
        ],
    }
    design = build_design(sampling.model_copy(update=keys), inputs, seed, is_random, model, source)
    return dataclasses.replace(design, populations=POPULATIONS) if drawn else design
