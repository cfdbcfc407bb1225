"""Turn Python arithmetic into expressions, by calling a function on stand-ins that record what is done."""

import math
from collections.abc import Callable
from functools import reduce
from numbers import Real
from types import FunctionType
from typing import Any, NoReturn

import numpy as np

from bloomrisk.models.expression import Expr, apply, constant


class Untraceable(BaseException):
    """Not an Exception, so that a user's own `except Exception` cannot hide it."""


def expression_of(value: Any) -> Expr:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, Traced):
        return value.expression
    if isinstance(value, Real | np.bool_):
        return constant(float(value))
    raise Untraceable(f"it computes with a {type(value).__name__}")


def _op(op: str) -> Callable[..., Expr]:
    return lambda *args: apply(op, *args)


def _swapped(op: str) -> Callable[..., Expr]:
    return lambda a, b: apply(op, b, a)


_SAME_NAME = ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "tanh", "floor")
_RULES: dict[Any, Callable[..., Expr]] = {
    **{getattr(np, name): _op(name) for name in _SAME_NAME},
    **{np.add: _op("add"), np.subtract: _op("sub"), np.multiply: _op("mul"), np.divide: _op("div")},
    **{np.power: _op("pow"), np.float_power: _op("pow"), np.negative: _op("neg"), np.remainder: _op("mod")},
    **{np.absolute: _op("abs"), np.fabs: _op("abs"), np.minimum: _op("min"), np.maximum: _op("max")},
    **{np.less: _op("lt"), np.less_equal: _op("le"), np.equal: _op("eq"), np.not_equal: _op("ne")},
    **{np.greater: _swapped("lt"), np.greater_equal: _swapped("le")},
    **{np.logical_and: _op("and"), np.logical_or: _op("or"), np.logical_not: _op("not")},
    **{np.bitwise_and: _op("and"), np.bitwise_or: _op("or"), np.invert: _op("not")},
    **{np.arcsin: _op("asin"), np.arccos: _op("acos"), np.arctan: _op("atan"), np.where: _op("where")},
    np.positive: lambda x: x,
    np.square: lambda x: x * x,
    np.reciprocal: lambda x: 1 / x,
    np.exp2: lambda x: 2**x,
    np.log2: lambda x: apply("log", x) / math.log(2),
    np.cosh: lambda x: (apply("exp", x) + apply("exp", -x)) / 2,
    np.sinh: lambda x: apply("tanh", x) * _RULES[np.cosh](x),
    np.expm1: lambda x: apply("tanh", x / 2) * (apply("exp", x) + 1),
    np.log1p: lambda x: apply("where", apply("eq", 1 + x, 1), x, apply("log", 1 + x) * (x / (1 + x - 1))),
    np.hypot: lambda x, y: apply("sqrt", x * x + y * y),
    np.ceil: lambda x: -apply("floor", -x),
    np.floor_divide: lambda x, y: apply("floor", x / y),
    np.sign: lambda x: apply("lt", 0, x) - apply("lt", x, 0),
    np.heaviside: lambda x, at_zero: apply("where", apply("eq", x, 0), at_zero, apply("lt", 0, x)),
}


def _plain(value: Any) -> Any:
    """The value in a form on which NumPy will not call us back."""
    if isinstance(value, Traced):
        box = np.empty((), object)
        box[()] = value
        return box
    return np.asarray(value).view(np.ndarray) if isinstance(value, np.ndarray | list | tuple) else value


def _wrapped(value: Any) -> Any:
    return value.view(TracedArray) if isinstance(value, np.ndarray) and value.dtype == object else value


def _elementwise(function: Any, arity: int) -> Any:
    if function not in _RULES:
        raise Untraceable(f"it calls {function.__name__}")
    return np.frompyfunc(lambda *args: Traced(_RULES[function](*map(expression_of, args))), arity, 1)


class _Recording:
    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if "out" in options:
            options["out"] = tuple(map(_plain, options["out"]))
        options.pop("dtype", None)
        recorded = ufunc if ufunc is np.matmul else _elementwise(ufunc, ufunc.nin)
        return _wrapped(getattr(recorded, method)(*map(_plain, inputs), **options))

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.where:
            return _wrapped(_elementwise(np.where, 3)(*map(_plain, args)))
        if function is np.clip and len(args) == 3:
            limits = zip((np.maximum, np.minimum), args[1:], strict=True)
            return reduce(lambda x, limit: x if limit[1] is None else limit[0](x, limit[1]), limits, args[0])
        return _wrapped(function._implementation(*args, **options))


class Traced(_Recording, np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, expression: Expr) -> None:
        self.expression = expression

    def __bool__(self) -> NoReturn:
        raise Untraceable(
            "it branches on a value, with if, and, or, min or max; np.where and np.minimum trace"
        )

    def __float__(self) -> NoReturn:
        raise Untraceable("it needs a plain number, as math.exp does; np.exp and the like trace")

    __int__ = __index__ = __round__ = __float__

    def __getattr__(self, name: str) -> Any:
        """On a plain array of objects, np.exp calls each element's `exp`."""
        function: Any = None if name.startswith("_") else getattr(np, name, None)
        if function in _RULES:
            return lambda *others: function(self, *others)
        raise AttributeError(name)


for _name in ("add", "sub", "mul", "truediv", "pow", "mod"):  # `x += 1` makes a new number
    setattr(Traced, f"__i{_name}__", getattr(Traced, f"__{_name}__"))


class TracedArray(_Recording, np.ndarray):
    pass


def traced_array(values: Any) -> TracedArray:
    return np.array(values, dtype=object).view(TracedArray)


class _NumPyForTracing:
    """NumPy, but new arrays can hold stand-ins, since `dy = np.zeros(3)` is how many functions begin."""

    def __getattr__(self, name: str) -> Any:
        if name in ("zeros", "empty", "ones"):
            return lambda shape, *_, **__: traced_array(np.full(shape, float(name == "ones")))
        if name in ("zeros_like", "empty_like"):
            return lambda like, *_, **__: traced_array(np.zeros(np.shape(like)))
        return self._array if name in ("array", "asarray") else getattr(np, name)

    @staticmethod
    def _array(values: Any, *args: Any, **options: Any) -> Any:
        array = traced_array(values)
        recorded = any(isinstance(item, Traced) for item in array.flat)
        return array if recorded else np.array(values, *args, **options)


def with_tracing_numpy(function: Callable[..., Any]) -> Callable[..., Any]:
    """A copy of the function; the user's own, and its module, stay as they are."""
    if not isinstance(function, FunctionType):
        return function
    names = {
        name: _NumPyForTracing() if value is np else value for name, value in function.__globals__.items()
    }
    copy = FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy
