import contextlib
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bloomrisk import InputError
from bloomrisk.files import parse_toml, read_toml


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("q = 0,5", "decimal comma"),
        ("q = { low = 0,2, high = 1,5 }", "decimal comma"),
        ("values = [0,5, 1,5]", "decimal commas"),
        ("values = [0,5, 1]", "decimal commas"),
        ("n = 100,000", "thousands"),
        ("model = “pond”", "curly quotes"),
        ("q = −1", "minus sign"),
        ("μ = 0.3", 'needs quotes: "μ"'),
        ("half = { μ_max = 0.3 }", 'needs quotes: "μ_max"'),
        (r'file = "C:\Users\me\a.csv"', "forward slashes"),
        (r'file = "data\inflow.csv"', "forward slashes"),
        ("N = q - a*N", 'N = "q - a*N"'),
        ("q = { low = 1, dist = uniform }", 'dist = "uniform"'),
        ('dN/dt = "q"', "by its state alone"),
        ("q = .5", "digit on each side"),
        ("q = 20%", "fraction"),
        ("q = 1.5 × 10^-3", "1.5e-3"),
        ("end = 365 days", "without its unit"),
        ("start = 03/04/2015", "year-month-day"),
        ("start = 2015-02-30", "real date"),
        ("second_order = True", "lower case"),
        ("q: 1", "key = value"),
        ("q =", "value is missing"),
        ("seed = 2", "given twice"),
        ('model = "pond', "not closed"),
        ("// a comment", "with #"),
        ("peak biomass = 1", "cannot hold spaces"),
        ("plausible = (0.2, 1.5)", "square brackets"),
        ('q = { dist = "uniform" low = 1 }', "a comma before it"),
    ],
)
def test_a_slip_names_its_line_and_its_fix(line, advice):
    with pytest.raises(InputError) as caught:
        parse_toml(f"seed = 1\n{line}\nlast = 3\n", "study.toml")
    assert str(caught.value).startswith("study.toml, line 2")
    assert advice in str(caught.value)


def test_a_path_whose_backslashes_are_valid_escapes_is_not_misread():
    with pytest.raises(InputError, match=r"inflow\.file.*forward slashes"):
        parse_toml(r'inflow = { file = "data\new\flow.csv" }', "study.toml")


@pytest.mark.parametrize(
    "text",
    ["at = [120,240]", "at = [0,10,20]", "at = [0, 5, 1, 5]", 'a = "[0,5, 1,5]" # [0,5, 1,5]', "a = '\xa0'"],
)
def test_sound_toml_is_left_alone(text):
    assert parse_toml(text, "a") == tomllib.loads(text)


def test_text_copied_from_a_web_page(tmp_path):
    (tmp_path / "a").write_text("```toml\n\u200bq\xa0=\xa01\n```\n", encoding="utf-8")
    assert read_toml(tmp_path / "a") == {"q": 1}


@pytest.mark.parametrize(
    "text", ["a = " + "[" * 5000, "a." * 100_000 + "b = 1", "a = " + "9" * 5000], ids=range(3)
)
def test_extremes_are_refused(text):
    with pytest.raises(InputError, match=r"nested|digits"):
        parse_toml(text, "a")


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from([*"[]{}=,.\"'#\\\n 01-eμ“\xa0\r\0", '"""', "file", "2015-01-01"]), max_size=20)
)
def test_any_text_ends_in_a_table_or_an_input_error(pieces):
    with contextlib.suppress(InputError):
        assert isinstance(parse_toml("".join(pieces), "a"), dict)
