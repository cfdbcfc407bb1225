"""Events that one input alone decides, on a Latin hypercube.

Along that input there is a member in every slice of probability 1/n, so the event's edges are known to lie
between neighbours. The sample cannot show that no other input has a part: one that has missed a small second
region looks just the same. So that is read from the study's formulas.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bloomrisk.array_basics import Array
from bloomrisk.models.expression import Expr, symbol, symbols
from bloomrisk.models.names import normalise_name, strip_labels
from bloomrisk.models.parser import parse
from bloomrisk.results.access import read_design, read_study
from bloomrisk.risk.shares import Shares
from bloomrisk.study.cases import Case
from bloomrisk.study.reducers import CALLS, find_calls
from bloomrisk.study.study import Study

MOST_FLAGS = 2**25  # members x shares
MOST_EDGES = 4  # with more, there may be parts of the event that lie between neighbours


def find_lone_input(results: xr.Dataset, text: str) -> str | None:
    """The only sampled input on which an expression can depend, if there is just one."""
    names = read_design(results).names
    if len(names) > 1 and "study" in results.attrs:
        study = read_study(results)
        asked = symbol(text) if text in results else parse(text, "The expression", CALLS)
        traces = [_trace_sources(study, case, asked, results) for case in study.cases]
        if None not in traces:
            reached = {name for trace in traces for name in trace or ()}
            names = tuple(name for name in names if not reached.isdisjoint({name, strip_labels(name)}))
    return names[0] if len(names) == 1 else None


def _trace_sources(study: Study, case: Case, asked: Expr, results: xr.Dataset) -> set[str] | None:
    """Every name that an expression reads, however indirectly. None where that cannot be told."""
    model, inputs, problem = study.model, case.inputs, case.problem
    if case.settled or model.outputs or study.observations:
        return None
    is_plain = problem and model.equations and not (problem.pulses or problem.forcing)
    tables = [case.answers, model.meanings, model.equations or {}, inputs.derived, inputs.bindings]
    reached, queue = set[str](), [*map(normalise_name, symbols(asked))]
    if not is_plain and find_calls(asked):
        return None
    for name in queue:
        if name in reached:
            continue
        reached.add(name)
        formulas = [table[name] for table in tables if name in table]
        if name in model.states or find_calls(*formulas):
            if not is_plain:
                return None
            queue.append(f"{name}_initial")
        elif name in results.data_vars and not formulas and name not in study.design.names:
            return None  # made with xarray, or a kept forcing
        queue += [*symbols(*formulas), *([inputs.given[name]] if name in inputs.given else [])]
    return reached


class BracketedShares(Shares):
    """`units` are the quantiles of the lone input, for all the members, which are added in order."""

    def __init__(self, shape: tuple[int, ...], scrambles: int, units: Array) -> None:
        super().__init__(shape, scrambles)
        self._units, self._hits = units, list[Array]()

    def add(
        self, hits: Array, unknown: Array, counts: Array, first: int = 0, ends: Sequence[Array] = ()
    ) -> None:
        super().add(hits, unknown, counts, first, ends)
        self._hits.append(hits)

    def estimate(self, confidence: float, *, exact: bool = False) -> tuple[Array, Array, Array]:
        share, low, high = super().estimate(confidence, exact=exact)
        order = np.argsort(self._units)
        hits, units = np.concatenate(self._hits)[order], self._units[order]
        edges, gaps = hits[1:] != hits[:-1], np.diff(units)
        inside, unsure = (np.einsum("i,i...->...", gaps, flags) for flags in (hits[1:] & hits[:-1], edges))
        unsure = unsure + units[0] + 1 - units[-1]  # Either far end may hold an edge too.
        count = edges.sum(axis=0)
        is_known = (count > 0) & (count <= MOST_EDGES) & (self.known == len(units))
        return share, np.where(is_known, inside, low), np.where(is_known, inside + unsure, high)
