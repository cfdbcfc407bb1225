"""Says where in parameter space the failed members lie."""

import numpy as np
import xarray as xr

from bloomrisk.array_basics import Array
from bloomrisk.notes import format_share
from bloomrisk.results.access import read_design
from bloomrisk.results.entries import has_input
from bloomrisk.results.reader import Reader, read_inputs
from bloomrisk.solvers import Status

COMPARED = 4096  # members of each kind
MOST_CUTS = 2


def locate_failures(results: xr.Dataset) -> str:
    """A sentence on where the members that failed, in any scenario, lie; empty if none failed."""
    return describe_region(results, flag_failures(Reader(results["status"])))


def flag_failures(status: Reader) -> Array:
    return np.fmax.reduce(status.read(), axis=(1, 2, 3)) > Status.EXCLUDED


def describe_region(results: xr.Dataset, flags: Array) -> str:
    """Where the flagged members lie among all."""
    design, members = read_design(results), results.sizes["member"]
    flagged = np.flatnonzero(flags)
    names = [name for name in design.names if has_input(results, name)]
    if not flagged.size or not names:
        return ""
    if len(flagged) == members:
        return "They are all of the members, so the cause is not in some part of the ranges."
    # Scattered, as a stride could fall in step with a design's pattern.
    generator = np.random.default_rng(0)
    picked = generator.choice(flagged, min(len(flagged), COMPARED), replace=False)
    others = generator.choice(np.flatnonzero(~flags), min(members - len(flagged), COMPARED), replace=False)
    inside, outside = np.split(read_inputs(results, names, np.r_[picked, others]), [len(picked)], axis=1)
    if len(flagged) == 1:
        values = ", ".join(
            f"{name} = {value:.4g}" for name, value in zip(names[:20], inside[:, 0], strict=False)
        )
        return f"It is member {results['member'].values[flagged[0]]}, with {values}."

    # The rows of one base point share most of their values, so they count as one piece of evidence.
    evidence = len(np.unique(design.base_point(picked)))
    unflagged = 1 - len(flagged) / members
    bar = max(0.2, np.sqrt(np.log(40 * len(names)) / (2 * evidence))) * unflagged
    parameters = zip(names, inside, outside, strict=True)
    cuts = sorted((_find_best_cut(*each, unflagged) for each in parameters), reverse=True)
    if clear := [words for gap, words in cuts[:MOST_CUTS] if gap > bar]:
        return f"They lie mostly at {', and at '.join(clear)}."
    return "No one parameter's range sets them apart: there are too few, or they are spread out."


def _find_best_cut(name: str, flagged: Array, others: Array, unflagged: float) -> tuple[float, str]:
    """The one-sided range that holds most of the flagged members and fewest of all."""
    best = (-1.0, "")
    for sign, relation in ((1, ">="), (-1, "<=")):
        own, rest = np.sort(sign * flagged), np.sort(sign * others)
        held, of_rest = (1 - np.searchsorted(each, own) / len(each) for each in (own, rest))
        usual = held + unflagged * (of_rest - held)
        at = np.argmax(held - usual)
        shares = f"{format_share(held[at])} of them, against {format_share(usual[at])} of all members"
        best = max(best, (held[at] - usual[at], f"{name} {relation} {sign * own[at]:.4g} ({shares})"))
    return best
