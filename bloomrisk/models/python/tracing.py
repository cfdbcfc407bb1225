"""Turn Python arithmetic into expressions, by calling a function on stand-ins that record what is done."""

import math
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from functools import reduce
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from bloomrisk.errors import InputError
from bloomrisk.models.expression import Expr, apply, constant
from bloomrisk.models.tables import Lookup, look_up


class Untraceable(BaseException):
    """Not an Exception, so that a user's own `except Exception` cannot hide it."""


class Undecided(BaseException):
    """The function asks whether a condition holds, and `DECISIONS` has no answer yet."""

    def __init__(self, condition: Expr) -> None:
        self.condition = condition


DECISIONS: ContextVar[dict[Expr, bool] | None] = ContextVar("decisions", default=None)


def to_expression(value: Any) -> Expr:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, Traced):
        return value.expression
    if isinstance(value, Real | np.bool_):
        return constant(float(value))
    raise Untraceable(f"it computes with a {type(value).__name__}")


def _make_function(op: str) -> Callable[..., Expr]:
    return lambda *args: apply(op, *args)


def _make_swapped_function(op: str) -> Callable[..., Expr]:
    return lambda a, b: apply(op, b, a)


_SAME_NAME = ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "tanh", "floor")
_RULES: dict[Any, Callable[..., Expr]] = {
    **{getattr(np, name): _make_function(name) for name in _SAME_NAME},
    **{
        np.add: _make_function("add"),
        np.subtract: _make_function("sub"),
        np.multiply: _make_function("mul"),
        np.divide: _make_function("div"),
    },
    **{
        np.power: _make_function("pow"),
        np.float_power: _make_function("pow"),
        np.negative: _make_function("neg"),
        np.remainder: _make_function("mod"),
    },
    **{
        np.absolute: _make_function("abs"),
        np.fabs: _make_function("abs"),
        np.minimum: _make_function("min"),
        np.maximum: _make_function("max"),
    },
    **{
        np.less: _make_function("lt"),
        np.less_equal: _make_function("le"),
        np.equal: _make_function("eq"),
        np.not_equal: _make_function("ne"),
    },
    **{np.greater: _make_swapped_function("lt"), np.greater_equal: _make_swapped_function("le")},
    **{
        np.logical_and: _make_function("and"),
        np.logical_or: _make_function("or"),
        np.logical_not: _make_function("not"),
    },
    **{
        np.bitwise_and: _make_function("and"),
        np.bitwise_or: _make_function("or"),
        np.invert: _make_function("not"),
    },
    **{
        np.arcsin: _make_function("asin"),
        np.arccos: _make_function("acos"),
        np.arctan: _make_function("atan"),
        np.where: _make_function("where"),
    },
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
_BITWISE = (np.bitwise_and, np.bitwise_or, np.invert)
_TESTS: tuple[Any, ...] = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)
_TESTS += (np.logical_and, np.logical_or, np.logical_not)
# What NumPy does when all that it is given are booleans. Python's own count as 0 and 1.
_ON_BOOLEANS: dict[Any, Any] = {np.add: np.logical_or, np.multiply: np.logical_and}
_ON_BOOLEANS |= {same: same for same in (np.minimum, np.maximum, np.where, np.absolute)}


def _unwrap_array(value: Any) -> Any:
    """The value in a form on which NumPy will not call us back."""
    if isinstance(value, Traced):
        box = np.empty((), object)
        box[()] = value
        return box
    return np.asarray(value).view(np.ndarray) if isinstance(value, np.ndarray | list | tuple) else value


def _wrap_array(value: Any) -> Any:
    return value.view(TracedArray) if isinstance(value, np.ndarray) and value.dtype == object else value


def _is_boolean(value: Any) -> bool:
    return value.is_boolean if isinstance(value, Traced) else isinstance(value, bool | np.bool_)


def _record(function: Any, args: Sequence[Any], in_numpy: bool = True) -> "Traced":
    """One operation, with the meaning that it has on the numbers that the function is really given."""
    operands = list(map(to_expression, args))
    on_booleans = all(map(_is_boolean, args[function is np.where :]))
    if function in _BITWISE and not (on_booleans and (in_numpy or function is not np.invert)):
        raise Untraceable("&, | and ~ act on the bits of a number here; np.logical_not and the like trace")
    if on_booleans and in_numpy and function in _ON_BOOLEANS:
        return Traced(_RULES[_ON_BOOLEANS[function]](*operands), is_boolean=True)
    is_boolean = function in _TESTS or function in _BITWISE
    return Traced(_RULES[function](*operands), in_numpy, is_boolean)


def _make_elementwise(function: Any, arity: int) -> Any:
    if function not in _RULES:
        raise Untraceable(f"the kernel has no {function.__name__}")
    return np.frompyfunc(lambda *args: _record(function, args), arity, 1)


def _count_booleans(values: Any) -> Any:
    """np.sum counts the booleans that + would join with `or`."""
    return np.frompyfunc(lambda item: Traced(to_expression(item)), 1, 1)(values)


def _interpolate(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    """np.interp: a table, or a sum of ramps if its points are themselves computed."""
    xs, ys = ([to_expression(item) for item in points] for points in (xp, fp))
    table = None
    if all(item.op == "constant" for item in (*xs, *ys)):
        points = np.array([[item.value for item in row] for row in (xs, ys)])
        if period:
            points[0] %= (period := abs(float(period)))
            points = np.unique(points, axis=1)
        try:
            table = Lookup.through(points[0], points[1], period, "its points")
        except InputError as error:
            raise Untraceable(str(error).rstrip(".")) from None
    elif period:
        raise Untraceable("with a period, its points must be plain numbers")

    def read(item: Any) -> Traced:
        at = to_expression(item)
        found = look_up(table, at) if table else ys[0]
        for i in range(0 if table else len(xs) - 1):
            found += (ys[i + 1] - ys[i]) * apply(
                "min", apply("max", (at - xs[i]) / (xs[i + 1] - xs[i]), 0), 1
            )
        for value, outside in [(left, (at, xs[0])), (right, (xs[-1], at))]:
            if value is not None and not period:
                found = apply("where", apply("lt", *outside), to_expression(value), found)
        return Traced(found)

    return _wrap_array(np.frompyfunc(read, 1, 1)(_unwrap_array(x)))


class _Recording:
    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if "out" in options:
            options["out"] = tuple(map(_unwrap_array, options["out"]))
        options.pop("dtype", None)
        recorded = ufunc if ufunc is np.matmul else _make_elementwise(ufunc, ufunc.nin)
        arrays = list(map(_unwrap_array, inputs))
        if ufunc is np.add and method in ("reduce", "accumulate"):
            arrays[0] = _count_booleans(arrays[0])
        if method == "reduce" and arrays[0].ndim != 1 and options.get("axis", 0) is None:
            arrays[0], options["axis"] = arrays[0].ravel(), 0
        return _wrap_array(getattr(recorded, method)(*arrays, **options))

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.where:
            return _wrap_array(_make_elementwise(np.where, 3)(*map(_unwrap_array, args)))
        if function is np.select:
            chosen = args[2] if len(args) > 2 else options.get("default", 0)
            for condition, choice in reversed([*zip(*args[:2], strict=True)]):
                chosen = _wrap_array(
                    _make_elementwise(np.where, 3)(*map(_unwrap_array, (condition, choice, chosen)))
                )
            return chosen
        if function is np.interp:
            return _interpolate(*args, **options)
        if function is np.clip and len(args) == 3:
            limits = zip((np.maximum, np.minimum), args[1:], strict=True)
            return reduce(lambda x, limit: x if limit[1] is None else limit[0](x, limit[1]), limits, args[0])
        return _wrap_array(function._implementation(*args, **options))


class Traced(_Recording, np.lib.mixins.NDArrayOperatorsMixin):
    """Stands for a number. The time and the parameters are Python's own numbers, and the states NumPy's."""

    def __init__(self, expression: Expr, in_numpy: bool = True, is_boolean: bool = False) -> None:
        self.expression, self.in_numpy, self.is_boolean = expression, in_numpy, is_boolean

    def astype(self, kind: Any) -> "Traced":
        if kind not in (float, np.float64, "float") and not (self.is_boolean and kind is int):
            raise Untraceable("it changes the type of a number")
        return Traced(self.expression)

    def __bool__(self) -> bool:
        if (decisions := DECISIONS.get()) is None:
            raise Untraceable("it branches on a value; np.where, np.minimum and np.maximum trace")
        condition = self.expression if self.is_boolean else apply("ne", self.expression, 0)
        if condition not in decisions:
            raise Undecided(condition)
        return decisions[condition]

    def __float__(self) -> NoReturn:
        raise Untraceable("it needs a plain number; NumPy's own functions, such as np.exp, trace")

    __int__ = __index__ = __round__ = __float__

    def __getattr__(self, name: str) -> Any:
        """On a plain array of objects, np.exp calls each element's `exp`."""
        function: Any = None if name.startswith("_") else getattr(np, name, None)
        if function in _RULES:
            return lambda *others: function(self, *others)
        raise AttributeError(name)


def _make_operator(function: Any, is_reflected: bool = False) -> Callable[..., Any]:
    def operate(*args: Any) -> Any:
        args = args[::-1] if is_reflected else args
        if all(type(arg) in (bool, int, float) or not getattr(arg, "in_numpy", True) for arg in args):
            return _record(function, args, in_numpy=False)
        return function(*args)

    return operate


_OPERATORS: dict[str, Any] = {"add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide}
_OPERATORS |= {"pow": np.power, "mod": np.remainder, "floordiv": np.floor_divide}
_OPERATORS |= {"and": np.bitwise_and, "or": np.bitwise_or}
for _name, _function in _OPERATORS.items():
    for _prefix in ("", "i", "r"):  # `x += 1` makes a new number
        setattr(Traced, f"__{_prefix}{_name}__", _make_operator(_function, _prefix == "r"))
for _name, _function in zip(
    ["lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert"],
    [*_TESTS[:6], np.negative, np.absolute, np.invert],
    strict=True,
):
    setattr(Traced, f"__{_name}__", _make_operator(_function))


class TracedArray(_Recording, np.ndarray):
    pass


def make_traced_array(values: Any) -> TracedArray:
    return np.array(values, dtype=object).view(TracedArray)


def make_array(values: Any, *args: Any, **options: Any) -> Any:
    """np.array, for values that may be stand-ins."""
    array = make_traced_array(values)
    if not any(isinstance(item, Traced) for item in array.flat):
        return np.array(values, *args, **options)
    stays_boolean = not args and not options and all(map(_is_boolean, array.flat))
    return array if stays_boolean else _wrap_array(_count_booleans(_unwrap_array(array)))
