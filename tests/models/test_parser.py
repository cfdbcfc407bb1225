import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bloomrisk import InputError
from bloomrisk.models.calculus import derivative
from bloomrisk.models.evaluate import evaluate
from bloomrisk.models.expression import ONE, ZERO, is_condition
from bloomrisk.models.parser import call_parts, parse
from bloomrisk.models.signs import vanishes
from tests.models.strategies import SMOOTH, expressions

VALUES = {"x": 3.0, "y": 2.0, "lambda": 5.0, "μ": 7.0, "e": 0.5, "x1": 11.0, "exp": 13.0, "bad": math.nan}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -9),
        ("-x**2", -9),
        ("2^3^2", 512),
        ("2*x^2 + 1", 19),
        ("2^-y", 0.25),
        ("2^-y*4", 1),
        ("1/2", 0.5),
        ("x - y - 1", 0),
        ("x/y/2", 0.75),
        ("1 < y < x", 1),
        ("1 < x < y", 0),
        ("x > y > 1.5", 1),
        ("(x > y) + (x >= 3) + (x == y) + (x != y)", 3),
        ("not x < y and y > 5 or x > 1", 1),
        ("mod(-1, x)", 2),
        ("mod(1, -x)", -2),
        ("where(x > 0, 1, log(-1))", 1),
        ("max(1, x, y) + min(x, y)", 5),
        ("lambda*e", 2.5),
        ("µ", 7),  # the micro sign, not the Greek letter
        ("x₁", 11),
        ("exp*exp(0)", 13),
        ("cos(pi) + log10(1e3) + .5 + 1.", 3.5),
        ("x − y × 2 ÷ 4 · 2", 1),
        ("x² + 1×10⁻¹", 9.1),
        ("ln(exp(y))", 2),
        ("x ≥ 3 and y ≠ 3", 1),
        ("max(0,5*x)", 15),
        ("x +\n\u00a0y", 5),
        ("bad > 1 and x < 0", 0),
        ("bad > 1 or x > 0", 1),
        ("bad > 1 or x < 0", math.nan),
        ("not bad > 1", math.nan),
        ("where(bad > 1, 1, 2)", math.nan),
    ],
)
def test_meaning(text, value):
    assert evaluate(parse(text, "here"), VALUES) == pytest.approx(value, nan_ok=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2N", r"write '2\*N'"),
        ("(a)(b)", "a sign is missing"),
        ("a(1, x)", r"write 'a\*\(...\)'"),
        ("0,5*N", "decimals with a point"),
        ("exp(0,5)", "decimals with a point"),
        ("max(x, 0,5)", "decimals with a point"),
        ('__import__("os")', "Python code"),
        ("np.exp(x)", "not np.exp"),
        ("[x]", "round brackets"),
        ("x % 2", "mod"),
        ("a && b", "'and'"),
        ("a AND b", "small letters"),
        ("dN/dt = q", "right-hand side"),
        ("a if b else c", "where"),
        ("where(a = 1, 2, 3)", "=="),
        ("mx(x, 1)", "Did you mean 'max'"),
        ("max(x)", "2 or more arguments"),
        ("(x", "never closed"),
        ("x)", r"no '\('"),
        ("x +", "it ends after"),
        ("", "empty"),
        ("2½", "decimal number"),
        ("xⁿ", "as a power"),
        ("1e999", "too large"),
        ("(" * 500 + "x" + ")" * 500, "nested"),
        ("-" * 5000 + "x", "nested"),
        ("x+" * 60_000 + "x", "characters long"),
        (True, "give a number"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_pointed_message(text, message):
    with pytest.raises(InputError, match=f"^m.toml: equations.N = .*{message}"):
        parse(text, "m.toml: equations.N")


def test_reducers_stay_as_calls_but_two_arguments_make_the_plain_function():
    outer = parse("max(max(P, start=2), 1)", "here", ["max"])
    name, args, keywords = call_parts(outer.args[0])
    assert (outer.op, name, args[0].value, keywords["start"].value) == ("max", "max", "P", 2)


def test_a_very_long_sum_needs_no_deep_recursion():
    total = parse(" + ".join(f"{i}*x" for i in range(5000)), "here")
    assert pickle.loads(pickle.dumps(total)) is total
    assert evaluate(derivative(total, "x"), {}) == sum(range(5000))


PIECES = [
    *"xy12.,()+-*/^<>=!'\" e_²−",
    "max(",
    "where(",
    "at(",
    "not ",
    " and ",
    "start=",
    "1e",
    "\x00",
    "\ud800",
]


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=12))
def test_any_text_is_read_or_refused(text):
    try:
        expression = parse(text, "here", ["max", "at"])
    except InputError as error:
        assert str(error).startswith("here = ")  # noqa: PT017
    else:
        assert parse(f"({text})", "here", ["max", "at"]) is expression


@given(
    st.lists(
        st.tuples(st.sampled_from(["+", "-", "*", "/", "**", "*-", "**-"]), st.sampled_from("xy")), max_size=5
    )
)
def test_precedence_is_pythons(tail):
    text = "-x" + "".join(sign + operand for sign, operand in tail)
    values = {"x": np.float64(1.25), "y": np.float64(0.75)}
    with np.errstate(all="ignore"):
        assert evaluate(parse(text, "here"), values) == pytest.approx(eval(text, {}, values))


@given(expressions(SMOOTH, "+-*"), st.floats(-1, 1), st.floats(-1, 1))
def test_derivatives_match_the_complex_step(text, x, y):
    functions = {"exp": np.exp, "sin": np.sin, "cos": np.cos, "tanh": np.tanh, "atan": np.arctan}
    expected = (
        np.imag(eval(text.replace("^", "**"), functions, {"x": np.complex128(x, 1e-30), "y": y})) * 1e30
    )
    assert evaluate(derivative(parse(text, "here"), "x"), {"x": x, "y": y}) == pytest.approx(
        expected, abs=1e-9
    )


@pytest.mark.parametrize(
    "text",
    [
        "x^y + y^x + x^x",
        "log(x)/sqrt(x) + log10(x)",
        "tan(x)*asin(x)/acos(x)",
        "min(x, y)*max(y, x^2) + abs(-x)",
        "mod(5*x, x + y)",
    ],
)
def test_other_derivatives_match_differences(text):
    expression = parse(text, "here")
    left, right = evaluate(expression, {"x": 0.6 + np.array([-1e-6, 1e-6]), "y": 0.7})
    assert evaluate(derivative(expression, "x"), {"x": 0.6, "y": 0.7}) == pytest.approx(
        (right - left) / 2e-6, rel=1e-7
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *(
            (text, ONE)
            for text in ["r*P*(1 - P/K)", "-N*P/(N + P)", "P*log(K/P)", "N*(1 - exp(-r*P))", "min(P, N)"]
        ),
        *((text, ONE) for text in ["where(P > 0, -1, 0)", "P^r/(K^r + P^r)", "where(t > 3, P, -P)*N"]),
        *(
            (text, ZERO)
            for text in ["N - P", "where(t > 300, 1, 0) - P", "P*(N/P - 1)", "max(P, N)", "cos(P)"]
        ),
    ],
)
def test_which_rates_vanish_at_zero(text, expected):
    assert vanishes(parse(text, "here"), "P", {"P", "N", "t"}, {"P", "N"}) is expected


def test_what_counts_as_a_condition():
    assert all(is_condition(parse(text, "here")) for text in ["a < b", "not a", "where(a, b < 1, 0)"])
    assert not any(
        is_condition(parse(text, "here")) for text in ["a", "1", "(a < b)*2", "where(a < b, a, 0)"]
    )
