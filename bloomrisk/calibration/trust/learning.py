"""What the data taught about each input, and what they could not."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import ndtr, ndtri

from bloomrisk.array_basics import Array
from bloomrisk.notes import Cause, Note, Severity, make_notes
from bloomrisk.samplers.copula import correlate
from bloomrisk.samplers.smc.sampler import Draws
from bloomrisk.study.study import Study

_LITTLE = 0.1  # of a prior's width
_FAR_TAIL = 0.002
_TIED = 0.05  # the share of an input's variance that is left once its partners are known
_MOST_PARTNERS = 3
_MOST_COMBINATIONS = 5


def describe_learning(
    study: Study, draws: Draws, members: Mapping[str, Array]
) -> tuple[dict[str, float], list[Note]]:
    """The share of each prior's width that the data took away, measured in normal scores; and notes."""
    prior, units = study.design, ndtr(np.ascontiguousarray(draws.particles.points.T))
    if prior.correlations:
        correlate(units, list(prior.names), prior.correlations)
    scores = dict(zip(prior.names, ndtri(units.clip(1e-16, 1 - 1e-16)), strict=True))
    learnt = {name: max(1 - float(column.std()), 0.0) for name, column in scores.items()}
    learnt |= {name: 1.0 for name in learnt if not np.ptp(members[name])}  # one choice is left
    untaught = [name for name in learnt if learnt[name] < _LITTLE and abs(scores[name].mean()) < 0.3]
    text = (
        f"The data say next to nothing of {', '.join(untaught)}: there the prior still decides."
        if untaught
        else "The data taught something about every input."
    )
    notes = [Note(text, Cause.FIT, Severity.REMARK)]
    for name, column in zip(prior.names, units, strict=True):
        notes += _describe_edges(study, name, column)
    main = draws.modes == np.bincount(draws.modes).argmax()
    combinations = list(_find_combinations({name: column[main] for name, column in members.items()}))
    return learnt, notes + make_notes(combinations[:_MOST_COMBINATIONS], Cause.FIT, Severity.REMARK)


def _describe_edges(study: Study, name: str, units: Array) -> Iterator[Note]:
    """`units` are the draws as quantiles of the prior."""
    prior, declared = study.design.distributions[name], study.model.inputs.get(name)
    if prior.spec["dist"] == "choice":
        return
    natural = (declared.min, declared.max) if declared else (0, np.inf)
    for side, end, distances in zip(("lower", "upper"), prior.support, (units, 1 - units), strict=True):
        near, middle = np.quantile(distances, [0.05, 0.5])
        # A posterior that is highest at a sharp end has its 5% point within a tenth of the way to its median.
        if prior.fills_its_range and near < 0.13 * middle < 0.13 * 0.2 and np.isfinite(end):
            text = f"{name} is pressed against the {side} end of its prior, {end:g}"
            if end in natural:
                yield Note(f"{text}, beyond which it cannot go.", Cause.FIT, Severity.REMARK)
            elif name in study.error_priors and (side == "lower" or name.rstrip("_").endswith("timescale")):
                yield Note(f"{text}, a default that does no harm there.", Cause.FIT, Severity.REMARK)
            else:
                advice = "Widen the prior if that is plausible. If not, the model may lack a process."
                yield Note(f"{text}, so that end shapes the answer. {advice}", Cause.FIT)
        elif middle < _FAR_TAIL and not prior.fills_its_range:
            yield Note(
                f"The data push {name} to about {prior.quantile([np.median(units)])[0]:.3g}, at the far "
                f"{side} edge of its prior ({prior.description}). Check its unit, and widen the prior if "
                "that is plausible.",
                Cause.FIT,
            )


def _find_combinations(members: Mapping[str, Array]) -> Iterator[str]:
    """Sets of inputs that the data tie together, as a product of powers or else as a sum."""
    names, seen = [name for name, column in members.items() if np.ptp(column)], list[set[int]]()
    if len(names) < 2:
        return
    for is_product in (True, False):
        usable = [is_product and members[name].min() > 0 for name in names]
        columns = np.array(
            [np.log(members[n]) if u else members[n] for n, u in zip(names, usable, strict=True)]
        )
        correlations = np.corrcoef(columns)
        ties = [_find_partners(correlations, first) for first in range(len(names))]
        for tied in sorted(filter(None, ties), key=len):
            if any(len(other & set(tied)) > 1 for other in seen) or is_product != all(
                usable[i] for i in tied
            ):
                continue
            seen.append(set(tied))
            weights = np.linalg.eigh(np.corrcoef(columns[tied]))[1][:, 0] / columns[tied].std(axis=1)
            weights = np.array([float(f"{each:.2g}") for each in weights / weights[0]])
            ends = np.quantile(weights @ columns[tied], [0.05, 0.95])
            low, high = np.exp(ends) if is_product else ends
            own = [names[i] for i in tied]
            yield (
                f"The data fix the combination {_write_combination(own, weights, is_product)} ({low:.4g} to "
                f"{high:.4g}) far better than they fix {' or '.join(own)} alone. Use their draws together."
            )


def _find_partners(correlations: Array, first: int) -> list[int]:
    """This input and the few that fix it, or nothing."""
    left, chosen = correlations.copy(), [first]
    for _ in range(_MOST_PARTNERS):
        gains = left[first] ** 2 / np.maximum(left.diagonal(), 1e-12)
        gains[chosen] = -1
        if gains.max() <= 0:
            break
        chosen.append(best := int(gains.argmax()))
        left -= np.outer(left[best], left[best]) / max(left[best, best], 1e-12)
        if left[first, first] < _TIED:
            return sorted(chosen)
    return []


def _write_combination(names: list[str], weights: Array, is_product: bool) -> str:
    text = names[0]
    for name, weight in zip(names[1:], weights[1:], strict=True):
        if is_product:
            text += f"{'*' if weight > 0 else '/'}{name}" + f"^{abs(weight):g}" * int(abs(weight) != 1)
        else:
            text += f" {'+' if weight > 0 else '-'} " + f"{abs(weight):g}*" * int(abs(weight) != 1) + name
    return text
