import numpy as np
import pytest

import bloomrisk as br
from bloomrisk.models.entries import LEFT_OUT, bundle_entries, get_axes, list_entries
from bloomrisk.models.evaluate import evaluate_all
from bloomrisk.models.expression import constant, is_condition, symbol, symbols, walk
from bloomrisk.models.indexing.broadcasting import count_along, write_entries
from bloomrisk.models.parser import parse

AXES = {"group": ("diatoms", "greens"), "layer": (1, 2, 3)}
B, P, MU = np.array([[1.0, 2, 4], [7, 11, 16]]), np.array([3.0, 5, 2]), np.array([1.2, 0.9])
LAYER = np.arange(1.0, 4)
VALUES = {f"{name}{i}": x for name, a in {"B": B, "P": P, "mu": MU}.items() for i, x in enumerate(a.flat)}


def name_entries(name, *dims):
    axes = {dim: AXES[dim] for dim in dims}
    return bundle_entries(axes, (symbol(f"{name}{i}") for i in range(np.prod([*map(len, axes.values())]))))


MEANINGS = {"B": name_entries("B", *AXES), "P": name_entries("P", "layer"), "mu": name_entries("mu", "group")}
MEANINGS |= {dim: count_along(dim, labels) for dim, labels in AXES.items()}


def write(text, **more):
    return write_entries(parse(text, "x"), MEANINGS | more, "x")


@pytest.mark.parametrize(
    ("text", "dims", "right"),
    [
        ("P*B + mu", "group layer", P * B + MU[:, None]),
        ("P*mu", "layer group", np.outer(P, MU)),
        ("layer^2 + sum(P)", "layer", LAYER**2 + 10),
        ("-P[2]^2", "", -25),
        ('B["greens"]', "layer", B[1]),
        ("B[3]", "group", B[:, 2]),
        ('B[3, "greens"] + B[2, 1] + B[layer=2][group="diatoms"] + mu[2]', "", 16 + 7 + 2 + 0.9),
        ("(P*2)[4 - layer]", "layer", 2 * P[::-1]),
        ("where(layer < 3, P[layer + 1], 0)", "layer", [5, 2, 0]),
        ("sum(B, group)", "layer", B.sum(0)),
        ("sum(mu, layer) + sum(2, layer)", "group", 3 * MU + 6),
        ("prod(B, layer) + least(P) - greatest(P)", "group", B.prod(1) - 3),
        ("cumsum(B, group)", "group layer", B.cumsum(0)),
        ("previous(P, 9) + 100*next(P, P)", "layer", [509, 203, 205]),
        ("next(B, mu, layer)", "group layer", [[2, 4, 1.2], [11, 16, 0.9]]),
        ("min(4 - layer, layer) + max(layer, P) + next(P, layer, layer)", "layer", [9, 9, 7]),
        ("sum(P > 2.5)", "", 2),
    ],
)
def test_entries_are_those_that_numpy_gives(text, dims, right):
    found = write(text)
    assert list(get_axes(found)) == dims.split()
    np.testing.assert_allclose(evaluate_all(list_entries(found), VALUES | {"k": 1}), np.ravel(right))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("P[4]", "index 4 is out of range: 'P' has the entries 1 to 3 along layer"),
        ("P[0]", "index 0 is out of range"),
        ("P[-1]", "index -1 is out of range"),
        ("P[1.5]", "index 1.5 is out of range"),
        ("P[layer + 1]", r"next\(x, edge\)"),
        ("P[k]", r"sum\(where\(layer == k"),
        ('mu["green"]', "no entry 'green'.*greens"),
        ('P["top"]', "numbered"),
        ("P[1, 2]", "at most 1"),
        ("B[depth=1]", "not over 'depth'"),
        ("k[1]", "'k' has no dimension"),
        ("sum(B)", r"say along which.*sum\(x, layer\)"),
        ("sum(k)", "'k' has none"),
        ("sum(P, depth)", "'depth' is no dimension of 'P'"),
        ("next(P)", "`edge` is the value past the end"),
        ("max(P, layer)", r"write greatest\(x, layer\)"),
        ("next(B, layer)", r"Write next\(x, edge, layer\)"),
        ("least(P, 2)", r"min\(a, b\)"),
        ("P[1", r"'\[' is never closed"),
        ("[P + 1]*2", "round brackets"),
    ],
)
def test_mistakes_get_the_way_out(text, message):
    with pytest.raises(br.InputError, match=message):
        write(text)


def test_a_choice_by_place_leaves_no_switch_and_conditions_stay_conditions():
    assert not any(part.op in ("where", "lt") for part in walk(write("where(layer < 3, P, 0)")))
    assert is_condition(write("greatest(P < 2)"))
    assert is_condition(write("layer > 1 and P < 2"))
    assert not is_condition(write("greatest(P)"))


def test_entries_that_are_left_out_do_not_count():
    summer = bundle_entries({"year": (2001, 2002, 2003)}, [LEFT_OUT, symbol("a"), symbol("b")])
    assert list_entries(write("summer > 3", summer=summer))[0] is LEFT_OUT
    assert write("sum(summer)", summer=summer) is symbol("a") + symbol("b")
    assert write("summer[2003]", summer=summer) is symbol("b")
    assert list_entries(write("previous(summer, 0)", summer=summer)) == (LEFT_OUT, constant(0), symbol("a"))


def test_a_running_sum_is_linear_in_the_layers():
    column = bundle_entries({"z": tuple(range(1, 501))}, (symbol(f"c{i}") for i in range(500)))
    found = write("cumsum(c)", c=column)
    assert len(symbols(found)) == 500
    assert len(list(walk(found))) == 1000
