from functools import partial

import pytest

from bloomrisk.models.python.fingerprint import fingerprint


def made(source, number):
    names = {"__name__": "script", "partial": partial}
    exec(source.replace("#", str(number)), names)
    return names["f"]


@pytest.mark.parametrize(
    "source",
    [
        "f = lambda p: p * #",
        "K = #\nf = lambda p: p * K",
        "K = (1, #.5)\nf = lambda p: p * K[1]",
        "f = lambda p, k=#: p * k",
        "f = lambda p, *, k=#: p * k",
        "f = (lambda k: lambda p: p * k)(#)",
        "f = lambda p: [p * k for k in (1, #)]",
        "f = lambda p: [k * # for k in p]",
        "f = partial(lambda p, k: p * k, k=#)",
        "K = #\ng = lambda p: p * K if p else f(1)\nf = lambda p: g(p)",
        "class A:\n __call__ = lambda s, p: s.g(p)\n g = lambda s, p: p * s.k\nf = A(); f.k = #",
        "class A:\n k = #\n def g(s, p): return p * s.k\nf = A().g",
    ],
)
def test_a_changed_number_changes_the_fingerprint(source):
    assert fingerprint(made(source, 2)) == fingerprint(made(source, 2)) != fingerprint(made(source, 3))


@pytest.mark.parametrize(
    "source",
    [
        "n = 0\ndef g():\n global n; n += 1\ndef f(p): g(); return n",
        "def make(n):\n def f(p):\n  nonlocal n; n += 0.5\n return f\nf = make(0)",
        "seen = []\nf = lambda p: seen.append(p)",
        "class A:\n n = 0\n def __call__(s, p): s.n += 1\nf = A()",
    ],
)
def test_counting_calls_does_not_change_it(source):
    function = made(source, 0)
    before = fingerprint(function)
    function(1.0)
    assert fingerprint(function) == before
