"""Whether the sampler found the posterior."""

from collections.abc import Mapping

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.notes import Cause, Note, Severity, format_share, make_notes
from bloomrisk.samplers.smc.effort import THOROUGH
from bloomrisk.samplers.smc.sampler import Draws
from bloomrisk.samplers.smc.settling import POPULATIONS

_LEAST_MODE = 0.002
_MOST_MODES = 6


def judge_sampler(draws: Draws, members: Mapping[str, Array]) -> tuple[list[str], list[Note]]:
    """The reasons why the fit has not converged, if any, and notes on the sampler's work."""
    explorers, settlement = draws.explorers, draws.settlement
    errors, arrived = draws.mean_errors[:-1], int(draws.have_arrived.sum())
    worst = list(members)[int(errors.argmax())]
    doubts = []
    if not draws.is_confirmed:
        doubts.append(f"only {arrived} of {len(explorers)} independent searches found the best fit")
    if not draws.is_settled:
        doubts.append(
            f"independent populations of draws disagree, most on {worst}"
            if settlement.is_mixed
            else "the draws would not spread over all the values that fit"
        )
    if draws.has_lost_mass:
        doubts.append("the searches met well-fitting values that the final draws lack")
    stages, unmixed = sum(each.stages for each in explorers), sum(each.unmixed_stages for each in explorers)
    texts = [
        f"{arrived} of {len(explorers)} independent searches from the priors reached these values. From the "
        f"spread between {POPULATIONS} populations of draws, the sampling error of a mean is at most "
        f"{errors.max():.2g} of its posterior sd (for {worst}).",
        f"The last {settlement.proposals:,} trial runs were weighted by their fit, and are worth "
        f"{settlement.effective_proposals:,.0f} independent draws. "
        + (
            "That is too few, so the draws kept were moved on from there by Markov chains."
            if settlement.is_moved
            else "The draws kept were picked from them by weight."
        ),
        f"{unmixed} of the searches' {stages} stages reached the limit on sweeps."
        + " As runs of this model are costly, the searches were kept small; a larger n enlarges them."
        * (settlement.effort is not THOROUGH),
    ]
    notes = make_notes(texts, Cause.FIT, Severity.REMARK)
    return doubts, [notes[0], _compare_evidences(draws), *notes[1:], _describe_modes(draws, members)]


def _compare_evidences(draws: Draws) -> Note:
    tempered, error = draws.tempered_evidence
    text = (
        f"The log evidence is {draws.log_evidence:.2f} ± {max(draws.log_evidence_error, 0.01):.2f} from "
        f"the final weights, and {tempered:.2f} ± {error:.2f} from the searches (tempering)."
    )
    if abs(lag := draws.log_evidence - tempered) < draws.evidence_leeway:
        return Note(text, Cause.FIT, Severity.REMARK)
    meaning = (
        "The searches lagged behind, which the final weights correct: use the first. To be sure that no "
        "better fit was missed, try another seed."
        if lag > 0
        else "The final draws may lack a part of the posterior."
    )
    return Note(f"{text} They differ by more than their errors. {meaning}", Cause.FIT)


def _describe_modes(draws: Draws, members: Mapping[str, Array]) -> Note:
    labels, counts = np.unique(draws.modes, return_counts=True)
    order = [place for place in np.argsort(-counts) if counts[place] >= _LEAST_MODE * counts.sum()]
    if len(order) < 2:
        text = "The draws form one group (mode). No check can see a mode that every search missed."
        return Note(text, Cause.FIT, Severity.REMARK)
    groups = [draws.modes == labels[place] for place in order[:_MOST_MODES]]
    points = draws.particles.points
    apart = np.std([points[rows].mean(axis=0) for rows in groups], axis=0) / points[groups[0]].std(axis=0)
    names = [list(members)[place] for place in np.argsort(-apart)[:2] if apart[place] > apart.max() / 4]
    listed = "; ".join(
        f"{format_share(rows.mean())} near "
        + " and ".join(f"{name} = {np.median(members[name][rows]):.3g}" for name in names)
        for rows in groups
    )
    return Note(
        f"The data allow {len(order)} separate explanations (modes): {listed}. Risks count each at its "
        "weight, but an input's mean and sd describe none of them. No check can see a mode that every search "
        "missed.",
        Cause.FIT,
    )
