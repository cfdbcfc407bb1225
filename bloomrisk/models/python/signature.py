"""How a user's function wants to be called, read from the names of its arguments."""

import dis
import inspect
import re
from collections.abc import Callable, Collection, Sequence
from typing import Any

_TIME = re.compile(r"_?(t[0-9t]?_?|t_\w+|\w*[Tt]imes?|time_\w+|tau|days?|doy|hours?|years?)")
_STATE = re.compile(r"[yYuUzZX]0?|\w*[Ss]tates?\w*|conc\w*|vars?|variables|pools?")


def _list_arguments(function: Callable[..., Any]) -> list[inspect.Parameter] | None:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return None


def read_order(function: Callable[..., Any], states: Collection[str], parameters: Collection[str]) -> str:
    """ "ty" as for `solve_ivp`, "yt" as for `odeint`, or "ypt" as in Julia."""
    names = [argument.name for argument in _list_arguments(function) or ()][:3]
    is_time = [bool(_TIME.fullmatch(name)) and name not in (*states, *parameters) for name in names]
    is_state = [name in states or bool(_STATE.fullmatch(name)) for name in names]
    if len(names) < 2 or is_time[0]:
        return "ty"
    if is_time == [False, False, True] and not is_state[1]:
        return "ypt"
    return "yt" if is_time[1] or names[1] == "_" or (is_state[0] and not is_state[1]) else "ty"


def names_its_parameters(function: Callable[..., Any], order: str, parameters: Sequence[str]) -> bool:
    if (arguments := _list_arguments(function)) is None or "p" in order:
        return False
    arguments = arguments[len(order) :]
    if arguments and arguments[0].kind is inspect.Parameter.VAR_KEYWORD:
        return True
    named = {argument.name for argument in arguments}
    return set(parameters) <= named and named != {"p"} and (bool(parameters) or not arguments)


def _list_steps(function: Any) -> tuple[list[dis.Instruction], tuple[str, ...]]:
    """A plain function's instructions and arguments; nothing for other things that can be called."""
    if not inspect.isfunction(function):
        return [], ()
    code = function.__code__
    return list(dis.get_instructions(code)), code.co_varnames[: code.co_argcount]


def _list_names(step: dis.Instruction) -> tuple[Any, ...]:
    return step.argval if isinstance(step.argval, tuple) else (step.argval,)


def reads_time(function: Callable[..., Any], order: str) -> bool:
    """False only if the function certainly ignores its time."""
    steps, arguments = _list_steps(function)
    if len(arguments) < len(order):
        return True
    return any({arguments[order.index("t")], "locals", "vars"} & set(_list_names(step)) for step in steps)


def find_shuffled_unpacking(function: Callable[..., Any], place: int, names: Sequence[str]) -> list[str]:
    """The left side of a line such as `P, N = y`, if it has these names in another order."""
    steps, arguments = _list_steps(function)
    for index, step in enumerate(steps):
        if step.opname == "UNPACK_SEQUENCE" and _list_names(steps[index - 1])[-1:] == arguments[place:][:1]:
            stored = [name for later in steps[index + 1 :] for name in _list_names(later)][: step.argval]
            if any(name in names and names.index(name) != at for at, name in enumerate(stored)):
                return [str(name) for name in stored]
    return []
