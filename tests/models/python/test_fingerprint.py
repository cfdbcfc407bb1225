from functools import partial

import numpy as np
import pytest

from bloomrisk.models.python.fingerprint import may_change_unseen, take_fingerprint


def made(source, number):
    names = {"__name__": "script", "partial": partial, "np": np}
    exec(source.replace("#", str(number)), names)
    return names["f"]


@pytest.mark.parametrize(
    "source",
    [
        "f = lambda p: p * #",
        "from collections import defaultdict\nK = defaultdict(lambda: #)\nf = lambda p: K[p]",
        "K = {'k': #}.values()\nf = lambda p: sum(K)",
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
        "f = lambda p: p in {1, #}",
        "f = lambda p: p[0:#]",
        "K = {'k': #}\nf = lambda p: p * K['k']",
        "K = {'a': {'k': [1, #]}}\nf = lambda p: p * K['a']['k'][1]",
        "K = np.zeros(5000); K[2500] = #\nf = lambda p: p * K.sum()",
        "K = 'mode#'\nf = lambda p: K == 'mode2'",
        "f = lambda p, k=[#]: p * k[0]",
        "f = partial(lambda p, k: p * k[0], k=np.array([#]))",
        "K = {'k': #, 'calls': 0}\ndef f(p): K['calls'] += 1; return K['k']",
        "K = {'k': #}\ndef f(p): K.update(p); return K['k']",
        "class A: pass\nK = A(); K.inner = A(); K.inner.k = [#]\nf = lambda p: K.inner.k[0]",
        "class A:\n def __init__(s, k): s.k = k\nK = A(#)\nf = lambda p: K.k",
        "class A:\n __slots__ = ('k',)\nK = A(); K.k = #\nf = lambda p: K.k",
        "class A:\n @property\n def k(s): return #\nK = A()\nf = lambda p: K.k",
        "import types\nK = types.SimpleNamespace(k=#)\nf = lambda p: K.k",
        "import types\nm = types.ModuleType('mine'); exec('g = lambda: #', vars(m))\nf = lambda p: m.g()",
        "import functools\ng = functools.cache(lambda: #)\nf = lambda p: g()",
        "g = np.vectorize(lambda x: x * #)\nf = lambda p: g(p)",
        "G = {'a': lambda x: x * #}\nf = lambda p: G['a'](p)",
        "g = [np.sin, np.cos][# - 2]\nf = lambda p: g(p)",
        "import pandas as pd\nK = pd.DataFrame({'a': [1, #]})\nf = lambda p: K.a[1]",
        "from scipy.interpolate import CubicSpline as S\ng = S([0, 1], [0, #])\nf = lambda p: g(p)",
        "from scipy.interpolate import interp1d as S\ng = S([0, 1], [0, #])\nf = lambda p: g(p)",
        "from scipy.stats import norm\ng = norm(#)\nf = lambda p: g.cdf(p)",
        "K = #\ndef f(p):\n k = K\n return (lambda: k)()",
    ],
)
def test_a_changed_number_changes_the_fingerprint(source):
    assert (
        take_fingerprint(made(source, 2))
        == take_fingerprint(made(source, 2))
        != take_fingerprint(made(source, 3))
    )


@pytest.mark.parametrize(
    "source",
    [
        "n = 0\ndef g():\n global n; n += 1\ndef f(p): g(); return n",
        "def make(n):\n def f(p):\n  nonlocal n; n += 0.5\n return f\nf = make(0)",
        "seen = []\nf = lambda p: seen.append(p)",
        "class A:\n n = 0\n def __call__(s, p): s.n += 1\nf = A()",
        "n = [0]\ndef f(p): n[0] += 1",
        "K = {'calls': 0, 'k': 2}\ndef f(p): K['calls'] += 1",
        "cache = {}\ndef f(p): cache[p] = 1",
        "dy = np.zeros(2)\ndef f(p): dy[0] = p; return dy",
        "rng = np.random.default_rng(1)\nf = lambda p: rng.normal()",
        "class A:\n seen = []\n def __call__(s, p): s.seen.append(p)\nf = A()",
    ],
)
def test_counting_calls_does_not_change_it(source):
    function = made(source, 0)
    before = take_fingerprint(function)
    function(1.0)
    assert take_fingerprint(function) == before


@pytest.mark.parametrize(
    ("source", "is_in_doubt"),
    [
        ("import os\nf = lambda p: float(os.environ['K'])", True),
        ("f = lambda p: sum(map(float, open('k.txt')))", True),
        ("K = 2\nf = lambda p: eval('K')", True),
        ("K = [2, 0]\ndef f(p): K[1] = p; return sum(K)", True),
        ("K = {'lake': {'k': 2}}\ndef f(p): K['lake']['a'] = p; return K['lake']['k']", True),
        ("f = lambda p: open('log.txt', 'a').write('called')", False),
        ("n = [0]\ndef f(p): n[0] += 1", False),
    ],
)
def test_what_no_fingerprint_covers_has_members_run_again(source, is_in_doubt):
    assert may_change_unseen(made(source, 0)) is is_in_doubt
