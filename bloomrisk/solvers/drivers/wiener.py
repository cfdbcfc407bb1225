"""White noise as terms in the rates, which hold over one step of the noise grid."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from bloomrisk.models.calculus import derivative, minus, plus, times
from bloomrisk.models.expression import COMPARISONS, ZERO, Expr, constant, find_dependents, symbol
from bloomrisk.models.noise import group_by_process, is_per_capita
from bloomrisk.solvers.problem import Problem


class Source(NamedTuple):
    """A Wiener process on a state, and on any `others` that share it."""

    name: str
    state: str
    strength: Expr
    frozen: bool  # not smooth in its states, so it is held over each noise step
    per_capita: bool
    others: tuple[tuple[str, Expr], ...] = ()

    @property
    def strengths(self) -> dict[str, Expr]:
        return dict([(self.state, self.strength), *self.others])

    @property
    def push(self) -> str:
        """The name of what stands for dW/dt."""
        return f"_push {self.name}"

    def name_share(self, state: str) -> str:
        """Of a frozen source: another state's strength, held; if `per_capita`, over the first's."""
        return f"_share of {state} in {self.name}"


def list_sources(problem: Problem, ready: Callable[[Expr], Expr]) -> tuple[Source, ...]:
    sources = []
    for name, terms in group_by_process(problem.strengths).items():
        # A state whose noise vanishes with it goes first, as the first is kept from crossing zero.
        safe = [
            state for state in terms if is_per_capita(problem.model, state, terms[state], problem.varying)
        ]
        first = next((state for state in safe if _is_rough({state: ready(terms[state])})), [*safe, *terms][0])
        strengths = {state: ready(strength) for state, strength in terms.items()}
        sources.append(
            Source(
                name if name in problem.model.states else f"{name} shared",  # apart from a forcing's
                first,
                strengths[first],
                _is_rough(strengths),
                first in safe,
                tuple(term for term in strengths.items() if term[0] != first),
            )
        )
    return tuple(sources)


def _is_rough(strengths: Mapping[str, Expr]) -> bool:
    return any(
        part.op in ("sqrt", "log", "log10", "where", "floor", "mod", *COMPARISONS)
        or (part.op == "pow" and not (part.args[1].op == "constant" and part.args[1].value % 1 == 0))
        for part in find_dependents(set(strengths), *strengths.values())
    )


def write_noise_terms(sources: tuple[Source, ...]) -> dict[str, Expr]:
    """What each state's rate gains."""
    total: dict[str, Expr] = {}
    for source in sources:
        for state, term in _write_terms(source).items():
            total[state] = plus(total.get(state, ZERO), term)
    return total


def _write_terms(source: Source) -> dict[str, Expr]:
    """Wong-Zakai: the Wiener path is a straight line over each noise step, which gives Stratonovich's
    solution, so the drift is corrected to Ito's. Strengths that add up to zero give terms that do."""
    push, strengths = symbol(source.push), source.strengths
    if source.frozen and source.per_capita:
        first = push * symbol(source.state)
        return {source.state: first} | {s: symbol(source.name_share(s)) * first for s, _ in source.others}
    if source.frozen:
        return {source.state: push} | {state: symbol(source.name_share(state)) for state, _ in source.others}
    terms = {}
    for state, strength in strengths.items():
        halves = {other: times(constant(0.5), derivative(strength, other)) for other in strengths}
        terms[state] = strength * minus(push, halves.pop(state))
        for other, half in halves.items():
            terms[state] = minus(terms[state], times(strengths[other], half))
    return terms
