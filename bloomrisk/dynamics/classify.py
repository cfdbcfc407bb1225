"""Which bifurcation lies between the equilibria just below a change and those just above it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bloomrisk.dynamics.balance import Balance, Flags, Floats, Values
from bloomrisk.dynamics.roots import Roots
from bloomrisk.models.evaluate import evaluate_all
from bloomrisk.models.expression import COMPARISONS, apply, find_dependents


@dataclass(frozen=True)
class Bifurcation:
    member: int
    value: float
    kind: str
    label: str
    x: Floats
    matters: bool  # whether a stable equilibrium takes part


def label_root_kinds(roots: Roots) -> NDArray[np.intp]:
    """A number that two roots share if they lie on one face and have as many unstable directions."""
    return roots.face * 64 + (roots.eigenvalues.real > 0).sum(axis=1)


def measure_distances(a: Floats, b: Floats, floor: Floats) -> Floats:
    """From each row of `a` to each of `b`, relative to their sizes. A state under `floor` counts as small."""
    return (np.abs(a[:, None] - b) / (np.abs(a)[:, None] + np.abs(b) + floor)).max(axis=2)


def pair_nearest(distance: Floats, allowed: Flags, reach: float = np.inf) -> dict[int, int]:
    """Rows to columns, the nearest `allowed` pairs first."""
    distance = np.where(allowed, distance, np.inf)
    pairs: dict[int, int] = {}
    while distance.size and distance.min() < reach:
        i, j = divmod(int(distance.argmin()), distance.shape[1])
        pairs[i] = j
        distance[i] = distance[:, j] = np.inf
    return pairs


def is_on_a_jump(system: Balance, values: Values, x: Floats, extent: Floats) -> Flags:
    """Whether a comparison, `floor` or `mod` in the rates switches right beside each point."""
    switches = [
        apply("floor", part.args[0] / part.args[1]) if part.op == "mod" else part
        for part in find_dependents(set(system.states), *system.rates)
        if part.op in ("floor", "mod", *COMPARISONS)
    ]
    found, at = np.zeros(len(x), bool), {**values, **dict(zip(system.states, x.T, strict=True))}
    for state, name in enumerate(system.states if switches else ()):
        step = 1e-4 * (np.abs(x[:, state]) + 0.01 * extent[:, state] * (system.bounds[state][0] < 0))
        lower, upper = (evaluate_all(switches, at | {name: at[name] + way * step}) for way in (-1, 1))
        for one, other in zip(lower, upper, strict=True):
            found |= np.abs(one - other) > 0
    return found


def classify_change(
    system: Balance, both: Roots, above: Flags, jumps: Flags, extent: Floats
) -> Iterator[Bifurcation]:
    """What happens between the roots below and those `above`. To leave the bounds is no bifurcation.

    `extent` is each state's largest size along the parameter.
    """
    code, left, floor = label_root_kinds(both), np.ones(len(both), bool), 1e-6 * system.typical
    unstable = code % 64
    # Zero is special only to a population. Other states may bifurcate there like anywhere else.
    gap = measure_distances(both.x, both.x, floor + 0.02 * extent * ~np.array(system.populations))

    def take_pairs(distance: Floats, allowed: Flags, reach: float) -> list[tuple[int, int]]:
        pairs = list(pair_nearest(distance, allowed & left & left[:, None], reach).items())
        left[np.array(pairs, np.intp)] = False
        return pairs

    def event(kind: str, label: str, i: int, j: int) -> Bifurcation:
        present = np.array(system.states)[(both.x[i] != 0) & system.populations]
        place = f", at the state with {' and '.join(present)}" if len(present) else ""
        matters = min(unstable[i], unstable[j]) == 0
        label += place + ("" if matters else " (unstable on both sides)")
        return Bifurcation(0, 0.0, kind, label, (both.x[i] + both.x[j]) / 2, bool(matters))

    across, one_face = above > above[:, None], both.face == both.face[:, None]
    take_pairs(measure_distances(both.x, both.x, floor), across & (code == code[:, None]), np.inf)
    changed = take_pairs(gap, across & one_face, 0.05)
    born = int(left.sum())
    invaded = [(both.invasion[i] > 0) != (both.invasion[j] > 0) for i, j in changed]
    for (i, j), invaders in zip(changed, invaded, strict=True):
        way = "lost" if unstable[j] > unstable[i] else "regained"
        for state in np.flatnonzero(invaders):
            label = f"{system.states[state]} {'invades' if both.invasion[j, state] > 0 else 'stops invading'}"
            mirrored = born == 2 and (both.x[left, state] < 0).any()
            yield event("pitchfork" if mirrored else "transcritical", label, i, j)
        if invaders.any():
            continue
        spirals = both.eigenvalues[j][both.eigenvalues[j].imag > 0]
        if abs(unstable[j] - unstable[i]) == 2:
            smooth = (np.abs(spirals.real) < 1e-3 * spirals.imag).any()
            kind, point = ("hopf", "Hopf point") if smooth else ("kink", "kink")
            yield event(kind, f"stability is {way} at a {point}", i, j)
        elif not np.any(invaded):
            kind = "pitchfork" if born == 2 else "transcritical"
            yield event(kind, f"stability is {way} at a {kind} point", i, j)

    together = (above == above[:, None]) & one_face
    for i, j in take_pairs(gap, together & (unstable == unstable[:, None] + 1), 0.2):
        # In a pitchfork, one of the two has a neighbour like the other on its far side too.
        for centre, outer in [(i, j), (j, i)]:
            if (together[centre] & (code == code[outer]) & (gap[centre] < 2 * gap[i, j])).sum() == 2:
                label = "one equilibrium splits into three" if above[i] else "three equilibria merge"
                yield replace(event("pitchfork", f"{label} in a pitchfork", i, j), x=both.x[centre])
                break
        else:
            yield event("fold", f"two equilibria {'appear' if above[i] else 'vanish'} in a fold", i, j)
    for i in np.flatnonzero(left & jumps).tolist():
        yield event("kink", f"an equilibrium {'appears' if above[i] else 'vanishes'} at a jump", i, i)
