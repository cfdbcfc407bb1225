"""What the solver did to a fit: runs that failed, and the error in those that did not."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.calibration.likelihood import IMPOSSIBLE, Likelihood
from bloomrisk.notes import Cause, Note, Severity, format_share
from bloomrisk.solvers import Status

_RERUNS = 128
_TIGHTER = 100
_HARMLESS = 0.1  # Noise of this sd in the log likelihood moves no mean by more than 0.1 posterior sd.
_MANY_NEAR = 0.005  # Proposals learn to avoid failures, so even a deep cut shows in few of them.


def list_causes(statuses: Counter[int]) -> str:
    return " ".join(
        f"{count:,} could not have given the observations, as when the model is at 0 under a logarithm "
        "(add an `offset`), or an error's sd is 0."
        if code == IMPOSSIBLE
        else f"{count:,} had the status {Status(code).name.lower()}: {Status(code).meaning}"
        for code, count in statuses.most_common()
        if code != Status.OK
    )


def describe_failures(prior: Counter[int], near: Counter[int]) -> list[Note]:
    """From how the runs ended that were drawn from the priors, and about the posterior."""
    notes = []
    for statuses, place in ((prior, "from the priors"), (near, "near the posterior")):
        if failed := statuses.total() - statuses[Status.OK]:
            share = failed / statuses.total()
            text = (
                f"{format_share(share)} of {statuses.total():,} runs {place} failed or were excluded, and "
                f"their values count as impossible. {list_causes(statuses)}"
            )
            # A constraint is meant to cut the posterior. A failure is not.
            lost = share - statuses[Status.EXCLUDED] / statuses.total()
            if is_serious := statuses is near and lost > _MANY_NEAR:
                text += " They may cut off values that would fit the data."
            notes.append(Note(text, Cause.FIT, Severity.WARNING if is_serious else Severity.REMARK))
        else:
            notes.append(Note(f"No run {place} failed.", Cause.FIT, Severity.REMARK))
    if prior.total() + near.total() == prior[Status.OK] + near[Status.OK]:
        return [Note("No run failed, from the priors or near the posterior.", Cause.FIT, Severity.REMARK)]
    return notes


def try_tighter_tolerance(likelihood: Likelihood, members: Mapping[str, Array], found: Array) -> Note:
    """`found` holds the members' log likelihoods."""
    finer = likelihood.tighten(_TIGHTER)
    moves = finer.score({name: column[:_RERUNS] for name, column in members.items()})[0] - found[:_RERUNS]
    rtol, lost = finer.rtol, int(np.isinf(moves).sum())
    move = float(np.sqrt(np.mean(moves[np.isfinite(moves)] ** 2))) if lost < len(moves) else np.inf
    if move < _HARMLESS and lost <= _RERUNS / 20:
        text = f"The solver is accurate enough: rtol = {rtol:.2g} moves the log likelihood by {move:.1g}."
        return Note(text, Cause.ACCURACY, Severity.REMARK)
    effect = f"makes {lost} of {len(moves)} draws fail" if lost else f"moves the log likelihood by {move:.2g}"
    return Note(
        f"The solver's own error affects the fit: rtol = {rtol:.2g} {effect}. Set that rtol, and a smaller "
        "atol, under [solver], and fit again.",
        Cause.ACCURACY,
    )
