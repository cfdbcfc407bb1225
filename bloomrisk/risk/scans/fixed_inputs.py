"""One or two inputs of a study taken out of its design, so that a caller can fix them at trial values."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from bloomrisk.dynamics.labels import read_bounds
from bloomrisk.models import Quantity
from bloomrisk.models.names import strip_labels
from bloomrisk.notes import Cause, Note, make_notes
from bloomrisk.samplers import Design
from bloomrisk.study.study import Study

_TAIL = 0.001  # cut from each unbounded end of a distribution, to give a range


def choose_bounds(study: Study, name: str, bounds: Sequence[float] | None, where: str) -> tuple[float, float]:
    """`bounds`, or else the input's range in the study, or its plausible one."""
    declared = study.model.inputs.get(name, Quantity(math.nan))
    ranges = [declared.plausible]
    # A posterior's draws lie close together, and a limit or a threshold seldom lies among them.
    if prior := study.distributions.get(name) or (study.fit and study.fit.prior.distributions.get(name)):
        ends = np.where(np.isfinite(prior.support), prior.support, prior.quantile([_TAIL, 1 - _TAIL]))
        ranges.insert(0 if prior.is_bounded else 1, (ends[0], ends[1]))
    elif name in study.design.table:
        ranges.insert(0, (study.design.table[name].min(), study.design.table[name].max()))
    usual = next((ends for ends in ranges if ends and ends[0] < ends[1]), None)
    return read_bounds(bounds, name, replace(declared, plausible=usual), where)


def design_others(study: Study, names: Collection[str], n: int) -> Design:
    """`n` scrambled Sobol points over the other inputs, the first `n` posterior draws, or a whole table."""
    own = study.design
    rows = min(max(n, own.populations), own.n) if own.populations else own.n
    distributions = {name: each for name, each in own.distributions.items() if name not in names}
    table = {name: column[:rows] for name, column in own.table.items() if name not in names}
    noisy = own.noisy or own.replicates > 1
    return Design(
        "table" if table else "sobol" if distributions else "random",
        distributions,
        rows if table else n if distributions or noisy else 1,
        own.seed,
        noisy,
        correlations=tuple(pair for pair in own.correlations if not set(pair[:2]) & set(names)),
        table=table,
        populations=own.populations if table else 0,
    )


def describe_draws(study: Study, names: Collection[str]) -> list[Note]:
    """What a scan over a posterior must say."""
    if not study.fit:
        return []
    notes = [*study.fit.doubt]
    for name in names:
        if name in study.design.table:
            text = (
                f"{name} was fitted. Each trial value replaces its draws from the start of the run, and the "
                "other inputs keep the values that were fitted together with those draws. For a measure that "
                "starts later, or scales the fitted value, vary a factor that is 1 until then."
            )
            notes.append(Note(text, Cause.METHOD))
    return notes


def describe_fixing(study: Study, name: str) -> list[Note]:
    """What fixing this input does that its user may not expect."""
    own = study.design
    changed = [
        label
        for label, case in zip(study.scenarios, study.cases, strict=False)
        if case.inputs.given.get(name) != name
        and strip_labels(name) in map(strip_labels, study.changes[label])
    ]
    assumed, meant = list[str](), []
    if any(name in pair[:2] for pair in own.correlations):
        assumed.append(
            f"Fixing {name} cuts its correlations: the other parameters keep their whole distributions."
        )
    if own.table.keys() - {name} and not own.populations:
        assumed.append("Probabilities take the table's rows to be an independent random sample.")
    if name not in own.names and name not in study.fixed:
        meant.append(
            f"The trial values replace the study's expression for {name}. To keep it, vary a factor in it."
        )
    setting = study.list_scenarios_that_set(name)
    fixing = [label for label in changed if label in setting]
    if following := [label for label in changed if label not in fixing]:
        assumed.append(f"These scenarios change {name} after the trial has set it: {', '.join(following)}.")
    if fixing:
        text = f"These scenarios set {name} themselves, whatever its trial value: {', '.join(fixing)}."
        assumed.append(Note(text, Cause.METHOD, scenario=fixing[0]))
    return make_notes(assumed, Cause.METHOD) + make_notes(meant, Cause.STUDY)
