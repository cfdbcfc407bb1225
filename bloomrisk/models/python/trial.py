"""The function's own answers, one member at a time, against which any faster way of calling it is checked."""

import random
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bloomrisk.array_basics import Array
from bloomrisk.models.evaluate import evaluate_all
from bloomrisk.models.expression import Expr
from bloomrisk.models.parts import ModelParts, Quantity
from bloomrisk.models.python.calling import PythonFunction
from bloomrisk.models.python.fingerprint import GENERATORS
from bloomrisk.models.python.reach import survey

_NEAR, _FAR = 8, 40  # points close to the start, and points all over
_RANDOM_NAMES = {"random", "default_rng", "RandomState", "rvs", "urandom", "secrets", "randn", "uuid4"}


def find_generators(function: Any) -> list[Any] | None:
    """The random generators that the function may draw from; None if its code shows no sign of any."""
    uses, reached = survey(function)
    owners = [getattr(item, "__self__", None) if callable(item) else item for item in reached]
    own = [item for item in owners if isinstance(item, GENERATORS) and type(item) is not random.SystemRandom]
    modules = [item for item in reached if item is random or item is np.random]
    return [*own, np.random, random] if own or modules or uses.names & _RANDOM_NAMES else None


def _read_states(generators: list[Any]) -> str:
    with np.printoptions(threshold=10_000):
        return repr(
            [
                item.bit_generator.state
                if isinstance(item, np.random.Generator)
                else (getattr(item, "getstate", None) or item.get_state)()
                for item in generators
            ]
        )


def is_random(function: Any, repeats: Callable[[], bool]) -> bool:
    """`repeats` calls it again and compares. One that draws for a rare event may pass, but the draws show."""
    generators = find_generators(function) or []
    states = [_read_states(generators)]
    # A function that seeds its generator leaves it the same each time that it is given the same.
    for _ in range(2 if generators else 1):
        if not repeats():
            return True
        states.append(_read_states(generators))
    return states[-2] != states[-1]


def are_close(own: Array, other: Any) -> np.ndarray:
    """Equal but for rounding, where the function's own rate is a number. Points lie along the last axis."""
    size = np.abs(np.where(np.isfinite(own), own, 0))
    usual = np.median(size, axis=-1, keepdims=True)
    return ~np.isfinite(own) | (np.abs(other - own) <= 1e-8 * size + 1e-10 * usual)


class RateTrial:
    """Points near the start, and far from it. A study gives its `end`, and `members`' values by name."""

    def __init__(
        self,
        wrapper: PythonFunction,
        model: ModelParts,
        end: float | None = None,
        members: Mapping[str, Any] | None = None,
    ) -> None:
        self.wrapper, self.model = replace(wrapper, batched=False), model
        # Never as many points as states, which could hide a mixed-up axis.
        count = _NEAR + _FAR + (len(model.states) == _NEAR + _FAR)
        draw, is_near = np.random.default_rng(0), np.arange(count) < _NEAR

        def scatter(name: str, item: Quantity, decades: float) -> Array:
            usual = draw.choice(np.ravel((members or {}).get(name, item.choices or item.value)), count)
            if item.choices or not decades:
                return usual
            factors = 10 ** (draw.uniform(-1, 1, count) * np.where(is_near, 0.1, decades))
            return np.clip(np.where(usual == 0, 0.1, usual) * factors, item.min, item.max)

        states = [scatter(f"{name}_initial", item, 2) for name, item in model.states.items()]
        values = [scatter(name, item, 0 if members else 0.5) for name, item in model.parameters.items()]
        self.y, self.values = np.array(states), np.array(values, float).reshape(len(values), count)
        far = draw.uniform(0, end, count) if end else 10 ** draw.uniform(-1, 4, count)
        self.t = np.where(is_near, draw.uniform(0, min(end or 1, 1), count), far)
        with np.errstate(all="ignore"):
            self.rates, _ = self.wrapper.rates(self.t, self.y, self.values)

    @property
    def point(self) -> dict[str, Array]:
        names = ["t", *self.model.states, *self.model.parameters]
        return dict(zip(names, [self.t, *self.y, *self.values], strict=True))

    def is_repeatable(self) -> bool:
        """Backwards, so that a function that remembers its last call shows too."""
        again, _ = self.wrapper.rates(self.t[::-1], self.y[:, ::-1], self.values[:, ::-1])
        return bool(np.allclose(again[:, ::-1], self.rates, rtol=1e-6, atol=0, equal_nan=True))

    def find_trace_mismatch(self, equations: Mapping[str, Expr]) -> str:
        """Where these equations give other rates than the function; empty if they agree."""
        traced = np.array(np.broadcast_arrays(self.t, *evaluate_all([*equations.values()], self.point))[1:])
        # Far from the start a trace may be NaN where NumPy is not. That fails a member, and misleads no one.
        with np.errstate(all="ignore"):
            wrong = ~are_close(self.rates, traced) & (np.isfinite(traced) | (np.arange(len(self.t)) < _NEAR))
        if not wrong.any():
            return "" if np.isfinite(self.rates).any() else "it gave no numbers to check a trace against"
        state, place = np.argwhere(wrong)[0]
        return (
            f"at t = {self.t[place]:g}, its trace gives {traced[state, place]:.10g} for the rate of "
            f"{[*equations][state]}, where the function itself gives {self.rates[state, place]:.10g}"
        )

    def works_batched(self) -> bool:
        """Whether it keeps the members of an array apart: one that is NaN must not spread, either."""
        known = np.isfinite(self.rates).all(axis=0)
        point, own = [item[..., known] for item in (self.t, self.y, self.values)], self.rates[:, known]
        try:
            whole = self.wrapper.rates_of_all(*point)
        except Exception:
            return False
        if own.shape[1] < 2 or not are_close(own, whole).all():
            return False
        for item in point[1:]:
            item[..., 0] = np.nan
        try:
            return bool(are_close(own, self.wrapper.rates_of_all(*point))[:, 1:].all())
        except Exception:  # It refuses NaN, as it may.
            return True
