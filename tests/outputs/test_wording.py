import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bloomrisk.outputs.terminal.layout import Grid, format_table
from bloomrisk.outputs.wording import number, space_positions, word_estimate, word_percentages, word_points


@pytest.mark.parametrize(
    ("shares", "words"),
    [
        ((0.181, 0.17, 0.192), ("18%", "17 to 19%")),
        ((0.2398, 0.2381, 0.2414), ("24.0%", "23.8 to 24.1%")),
        ((0, 0, 0.0036), ("0%", "0 to 0.4%")),
        ((1, 0.9964, 1), ("100%", "99.6 to 100%")),
        ((0.9996, 0.99, 0.99999), ("99.96%", "99.00 to 99.999%")),
        ((7.6e-6, 2e-7, 4.3e-5), ("0.00076%", "0.00002 to 0.00430%")),
        ((3.2e-9, 2e-9, 5e-9), ("3.2e-09", "2.0e-09 to 5.0e-09")),
        ((0, 0, 1e-12), ("0", "0 to 1.0e-12")),
        ((0.5, math.nan, math.nan), ("50%", "")),
        ((math.nan, 0, 1), ("undefined", "0 to 100%")),
    ],
)
def test_percentages(shares, words):
    assert word_percentages(*shares) == words


@given(st.lists(st.floats(1e-9, 1 - 1e-9), min_size=3, max_size=3))
def test_a_printed_probability_is_near_the_true_one_and_never_a_false_certainty(shares):
    low, value, high = sorted(shares)
    text = word_percentages(value, low, high)[0]
    printed = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    assert 0 < printed < 1
    assert printed == pytest.approx(value, rel=0.06)


@pytest.mark.parametrize(
    ("shares", "words"),
    [
        ((-0.0857, -0.129, -0.0378), ("-9", "-13 to -4")),
        ((0.03, 0.0002, 0.06), ("3.00", "0.02 to 6.00")),
        ((0, -0.0143, 0.0143), ("0", "-1 to 1")),
        ((-1, -1, -1), ("-100", "-100 to -100")),
        ((math.nan,) * 3, ("undefined", "")),
    ],
)
def test_a_change_has_the_digits_of_its_interval_and_keeps_its_sign(shares, words):
    assert word_points(*shares) == words


def test_numbers():
    assert [number(x) for x in (12345.6, 0.012345, -0.0, 1e9, math.inf)] == [
        "12346",
        "0.0123",
        "0",
        "1e+09",
        "inf",
    ]
    assert word_estimate(1e6 + 5, 1e6 + 1, 1e6 + 9) == ("1000005", "1000001 to 1000009")
    assert word_estimate(1.16036, 1.16031, 1.16044) == ("1.1604", "1.1603 to 1.1604")


@given(st.integers(1, 10_000))
def test_a_shortened_table_keeps_both_ends(count):
    chosen = space_positions(count)
    assert (chosen[0], chosen[-1], len(chosen) <= 21) == (0, count - 1, True)


@given(st.integers(24, 120), st.text(max_size=15))
def test_a_table_fits_any_width_with_its_numbers_whole(width, text):
    rows = [["q", "0.123456", "-1.5e-07", "a long description of the load " * 2], ["h", "1", "2", text]]
    printed = format_table(Grid(["name", "value", "low", ""], rows, "<>><"), width, "ascii")
    assert {"0.123456", "-1.5e-07"} <= set(printed.split())
    assert all(line.isprintable() for line in printed.split("\n"))
    assert max(len(line) for line in printed.split("\n") if "\\" not in line) <= width
