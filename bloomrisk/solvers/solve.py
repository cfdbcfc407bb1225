"""Integrate one block of members."""

import math
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, replace
from functools import cache, lru_cache
from itertools import cycle
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from bloomrisk.models.entries import list_entries
from bloomrisk.solvers.black_box import call_black_box
from bloomrisk.solvers.drivers.delays import explain_lags
from bloomrisk.solvers.drivers.history import FEWEST_LANES, size_history
from bloomrisk.solvers.drivers.pulses import count_pulses, draw_pulses
from bloomrisk.solvers.drivers.series import tabulate_sheet
from bloomrisk.solvers.drivers.switches import make_switch_list
from bloomrisk.solvers.equations import count_instructions
from bloomrisk.solvers.handover import PARKED, choose_handover_terms
from bloomrisk.solvers.hoisting import hoist_formulas
from bloomrisk.solvers.kernel import Kernel
from bloomrisk.solvers.machine import ArrayMachine, Program, make_provider
from bloomrisk.solvers.machine.base import LONGEST_RUN
from bloomrisk.solvers.machine.ir import IRMachine
from bloomrisk.solvers.machine.native import splits_vectors
from bloomrisk.solvers.problem import Problem, Solution
from bloomrisk.solvers.python_equations import MembersMixed, make_python_kernel
from bloomrisk.solvers.status import NEEDS_DRAWS, Status, Trouble
from bloomrisk.solvers.step_sizes import choose_longest_step, choose_noise_step, choose_watchful_step
from bloomrisk.solvers.steppers.dormand_prince_5 import DormandPrince5
from bloomrisk.solvers.steppers.rodas import Rodas
from bloomrisk.solvers.steppers.step import Step
from bloomrisk.solvers.system import OdeSystem, list_series, lower_problem

_EIGHTH_ORDER_BELOW = 1e-8
_NUMBERS_AT_ONCE = 2_000_000  # of pulses and parked registers
_MEMBERS_IN_CACHE = 1024  # that take all their turns together
_preparing = threading.Lock()
_lowered: WeakKeyDictionary[Problem, tuple[OdeSystem, dict[str, Any]]] = WeakKeyDictionary()


@lru_cache(maxsize=64)
def compile_kernel(system: OdeSystem, method: type[Step]) -> Program:
    # A small model leaves the CPU waiting for results, which a second vector of members fills.
    waits = count_instructions(system) <= 150 and (method is Rodas or not splits_vectors())
    return Program(
        lambda m: Kernel(m, system, method).run(),
        2 if waits else 1,
        source=(system, method) if count_instructions(system) > 150 else None,
    )


def choose_explicit_method(problem: Problem) -> type[Step]:
    if problem.options.rtol >= _EIGHTH_ORDER_BELOW or problem.has_noise_grid or problem.delays:
        return DormandPrince5
    from bloomrisk.solvers.steppers.dormand_prince_8 import DormandPrince8

    return DormandPrince8


def _prepare_problem(problem: Problem) -> tuple[OdeSystem, dict[str, Any]]:
    """What all blocks share: the system, and the buffers of its settings and series."""
    system = hoist_formulas(lower_problem(problem), problem.model)
    series = list_series(problem) if system.sheets else {}
    return system, _list_settings(problem, system) | {
        key: item for sheet in system.sheets for key, item in tabulate_sheet(sheet, series).items()
    }


def _list_settings(problem: Problem, system: OdeSystem) -> dict[str, Any]:
    options = problem.options
    grid = options.noise_step or (choose_noise_step(problem, {}) if problem.has_noise_grid else 0)
    settings = {
        "end": problem.end,
        "rtol": options.rtol,
        "atol": options.atol,
        "max_steps": options.max_steps,
        "max_step": choose_longest_step(problem, system),
        "watchful_step": choose_watchful_step(problem),
        "noise_step": grid / 2 if problem.half_step else grid,
        **choose_handover_terms(system, options.method),
    }
    return {name: np.array(value, float) for name, value in settings.items()} | {
        "save_count": np.array(len(problem.save_times), np.uint64),
        "save_times": np.append(np.asarray(problem.save_times, dtype=float), [math.inf] * LONGEST_RUN),
    }


def solve(
    problem: Problem,
    values: Mapping[str, Any],
    size: int,
    keys: NDArray[np.uint64] | None = None,
    out: Mapping[str, NDArray[np.float64]] | None = None,
) -> Solution:
    """Run `size` members.

    `values` gives parameters and starts (`P_initial`), each as one number or one for each member; the rest
    keep the model's own. `keys` fix the members' noise. `out` may give the arrays to fill with trajectories.
    """
    values = {**problem.defaults, **values}
    if not problem.model.states:
        return call_black_box(problem, values, size)
    if keys is None and problem.is_random:
        raise ValueError("a problem with noise needs a key for each member")
    keys = np.zeros(size, np.uint64) if keys is None else np.ascontiguousarray(keys, dtype=np.uint64)
    if keys.shape != (size,):
        raise ValueError(f"{size} members need {size} keys, not {keys.shape}")
    with _preparing:
        if problem not in _lowered:
            _lowered[problem] = _prepare_problem(problem)
    system = _lowered[problem][0]
    values |= {f"{delay.state}_initial": 0.0 for delay in system.delays}
    try:
        return _Block(problem, system, values, keys, out or {}).run()
    except MembersMixed:
        system = replace(system, function=replace(system.function, batched=False))
        return _Block(problem, system, values, keys, out or {}).run()


@lru_cache(maxsize=64)
def _count_carried(system: OdeSystem) -> int:
    """How many registers a parked member has. A Python function adds one, for its next stop."""
    return len(Kernel(IRMachine(1), system, DormandPrince5).members.carried) + bool(system.function)


def _insert(whole: Solution, places: NDArray[np.intp], part: Solution) -> None:
    for name in (item.name for item in fields(Solution)):
        if isinstance(getattr(whole, name), np.ndarray):
            getattr(whole, name)[..., places] = getattr(part, name)
    for name, paths in part.trajectories.items():
        whole.trajectories[name][places] = paths
    whole.errors.update({int(places[place]): text for place, text in part.errors.items()})


class _Block:
    def __init__(
        self,
        problem: Problem,
        system: OdeSystem,
        values: Mapping[str, Any],
        keys: NDArray[np.uint64],
        out: Mapping[str, NDArray[np.float64]],
    ) -> None:
        self.problem, self.system, self.values, self.keys, self.out = problem, system, values, keys, out
        self.size = len(keys)
        self.draws_a_rule = 64

    def part(self, places: NDArray[np.intp]) -> "_Block":
        values = {
            name: np.asarray(value)[places] if np.ndim(value) else value
            for name, value in self.values.items()
        }
        part = _Block(self.problem, self.system, values, self.keys[places], {})
        part.draws_a_rule = self.draws_a_rule
        return part

    def _blank(self) -> Solution:
        size, paths = self.size, {}
        for name, kept in zip(self.problem.kept, self.system.keep, strict=False):
            entries = len(list_entries(kept))
            shape = (size, *[entries] * (entries > 1), len(self.problem.save_times))
            path = self.out[name] if name in self.out else np.empty(shape)
            if path.shape[:1] != (size,) or path.size != math.prod(shape) or path.dtype != float:
                raise ValueError(f"trajectories go into float64 arrays of shape {shape}")
            paths[name] = path.reshape(shape)
        reduced = np.empty((sum(reducer.rows for reducer in self.system.reducers), size))
        final = np.empty((len(self.system.states), size))
        flags = np.zeros((2, size), bool)
        return Solution(np.zeros(size, np.uint8), reduced, final, paths, np.zeros(size, np.int64), *flags)

    def _inputs(self) -> dict[str, Any]:
        problem = self.problem
        buffers: dict[str, Any] = {"size": np.uint64(self.size), "keys": self.keys} | _lowered[problem][1]
        if self.system.switches:
            buffers.update(make_switch_list(self.system, self.values, problem.draws_years))
        for name in problem.pulses:
            buffers.update(draw_pulses(problem, name, self.values, self.keys, self.draws_a_rule))
        if self.system.delays:
            lanes = self.size if self.system.function else FEWEST_LANES
            rows, width = size_history(self.system, lanes)
            buffers.update(history=np.empty(rows * lanes * width), history_rows=np.float64(rows))
        return buffers

    def run(self) -> Solution:
        solution = self._blank()
        pulses = count_pulses(self.problem, self.values, self.size, self.draws_a_rule)
        numbers = (pulses + _count_carried(self.system)) * self.size
        if numbers > _NUMBERS_AT_ONCE and self.size > 1:
            for places in np.array_split(
                np.arange(self.size), min(self.size, int(numbers / _NUMBERS_AT_ONCE) + 1)
            ):
                _insert(solution, places, self.part(places).run())
        elif self.size:
            self._integrate(self._inputs(), solution)
            for places, part in self._make_room(solution.status):
                _insert(solution, places, part.run())
        return solution

    def _make_room(self, status: NDArray[np.uint8]) -> Iterator[tuple[NDArray[np.intp], "_Block"]]:
        """The members that ran short of memory shared with others, in blocks that give them more."""
        if len(short := np.flatnonzero(status == NEEDS_DRAWS)):
            part = self.part(short)
            part.draws_a_rule *= 16
            yield short, part
        if self.system.function and self.size > FEWEST_LANES:
            full = np.flatnonzero(status == Status.HISTORY_FULL)
            for first in range(0, len(full), FEWEST_LANES):
                yield full[first : first + FEWEST_LANES], self.part(full[first : first + FEWEST_LANES])

    def _take_turns(self, buffers: dict[str, Any]) -> dict[int, str]:
        """Run each method on the members that the other has parked. Returns what Python functions raised."""
        methods: list[type[Step]] = [choose_explicit_method(self.problem), Rodas]
        if self.problem.options.method == "stiff":
            methods.reverse()
        raised: dict[int, str] = {}
        provide = cache(make_provider(self.values, self.size))
        queue, counts = np.empty(self.size, np.intp), np.zeros((2, 1), np.uint64)
        resuming, worth = np.zeros(1), np.atleast_1d(buffers["steps_worth_a_handover"]).copy()
        buffers |= {"queue": queue, "queue_size": counts[0], "first_member": counts[1], "resuming": resuming}
        buffers["steps_worth_a_handover"], usual_worth = worth, worth[0]

        @cache
        def prepare(method: type[Step]) -> Callable[[], None]:
            if self.system.function:
                return lambda: raised.update(self._run_on_numpy(method, buffers, queue[: counts[0, 0]]))
            with _preparing:
                program = compile_kernel(self.system, method)
            return program.bind(buffers, lambda inputs: provide(tuple(inputs)))

        first, length = 0, self.size if self.system.function else _MEMBERS_IN_CACHE
        while first < self.size:
            waiting = np.arange(first, min(first + length, self.size))
            for turn, method in enumerate(cycle(methods)):
                starts_again = turn and self.system.delays  # The past stays behind in a member's lane.
                queue[: len(waiting)], counts[:, 0] = waiting, (len(waiting), first)
                resuming[0], worth[0] = (0, math.inf) if starts_again else (turn, usual_worth)
                prepare(method)()
                if starts_again:
                    buffers["stiff"][waiting] = 1
                if not len(waiting := waiting[buffers["status"][waiting] == PARKED]):
                    break
            # Where none is parked there is nothing to keep at hand, and a long queue leaves fewer lanes idle.
            first, length = first + length, _MEMBERS_IN_CACHE if turn else length * 8
        return raised

    def _run_on_numpy(
        self, method: type[Step], buffers: dict[str, Any], queue: NDArray[np.intp]
    ) -> dict[int, str]:
        raised: dict[int, str] = {}
        machine = ArrayMachine(len(queue), buffers, make_provider(self.part(queue).values, len(queue)))
        machine.run(lambda m: make_python_kernel(m, self.system, method, raised).run())
        return {int(queue[lane]): text for lane, text in raised.items()}

    def _integrate(self, inputs: dict[str, Any], solution: Solution) -> None:
        system = self.system
        (status, steps, vanished, stiff), saved = np.empty((4, self.size)), np.empty(self.size, np.int64)
        buffers = {"status": status, "steps": steps, "vanished": vanished, "stiff": stiff, "saved": saved}
        buffers |= {"parked": np.empty(self.size * _count_carried(system)), **inputs}
        buffers["culprit"] = culprit = np.empty(self.size)
        ends = np.cumsum([item.rows for item in system.reducers], dtype=int)
        tables: dict[str, Any] = {
            "reduced": np.split(solution.reduced, ends)[:-1],
            "final": solution.final,
            "path": solution.trajectories.values(),
        }
        for table, rows in tables.items():
            buffers.update({f"{table} {place}": row for place, row in enumerate(rows)})
        raised = self._take_turns(buffers)

        solution.status[:], solution.steps[:], solution.vanished[:] = status, steps, vanished
        solution.stiff[:] = True if self.problem.options.method == "stiff" else stiff
        if len(failed := np.flatnonzero(status != Status.OK)):
            # An error in a trial step that was then shortened did no harm.
            solution.errors = {
                place: text for place, text in raised.items() if status[place] == Status.NOT_A_NUMBER
            }
            solution.status[list(solution.errors)] = Status.RAISED
            for place in np.flatnonzero(status == Status.ENDLESS_RULE).tolist():
                solution.errors[place] = (
                    f"The rule at fault is pulses.{system.jumps[int(culprit[place])].name}."
                )
            solution.errors |= explain_lags(self.problem, self.values, status == Status.OUT_OF_BOUNDS)
            for place in np.flatnonzero(status == Status.STEP_LIMIT).tolist():
                solution.errors[place] = Trouble(int(culprit[place])).advice
            solution.reduced[:, failed] = solution.final[:, failed] = np.nan
            for path in solution.trajectories.values():
                is_saved = np.arange(path.shape[-1]) < saved[failed].reshape(-1, *[1] * (path.ndim - 1))
                path[failed] = np.where(is_saved, path[failed], np.nan)
