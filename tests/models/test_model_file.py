import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bloomrisk as br
from bloomrisk.models.evaluate import evaluate

POND = """
name = "pond"
constraints = ["m < 10*b", "N < 50"]

[states]
N = { initial = 1.0, min = 0, unit = "mg/L" }
P = 0.1

[parameters]
q = { value = 0.5, min = 0, plausible = [0.2, 1.5] }
a = 0.05
b = 0.4
m = 0.1

[definitions]
net = "uptake - m*P"
uptake = { value = "b*N*P", unit = "mg/L/day" }

[equations]
P = "net"
N = "q - a*N - uptake"
"""


def test_definitions_come_in_any_order_and_equations_follow_the_states(tmp_path):
    (tmp_path / "pond.toml").write_text(POND, encoding="utf-16")
    pond = pickle.loads(pickle.dumps(br.load_model(tmp_path / "pond.toml")))
    rates = [evaluate(rate, {**pond.values(), "N": 2, "P": 3}) for rate in pond.equations.values()]
    assert rates == pytest.approx([0.5 - 0.1 - 2.4, 2.4 - 0.3])
    assert pond.labels["uptake"].unit == "mg/L/day"


def test_an_edited_file_is_read_afresh(tmp_path):
    for value in (0.05, 0.07):
        (tmp_path / "pond.toml").write_text(POND.replace("a = 0.05", f"a = {value}"))
        assert br.load_model(tmp_path / "pond.toml").parameters["a"].value == value


def test_a_constraint_on_a_state_is_about_its_start():
    with pytest.raises(br.InputError, match="constraint 'N < 50'"):
        br.simulate(br.Model.from_text(POND), [0, 1], initial={"N": 60})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[equations]", "[equation]", "equation is not a known key. Did you mean 'equations'"),
        ("initial = 1.0", "inital = 1.0", "states.N.inital is not a known key. Did you mean 'initial'"),
        ("q - a*N", "q - A*N", "equations.N: the name 'A' is not defined. Did you mean 'a'"),
        ("q - a*N", "e^q", "equations.N: .*exp"),
        ('"b*N*P"', '"b*net"', r"definitions.\w+: the definition is circular"),
        ('P = "net"', "", "equations.P is missing"),
        ('P = "net"', 'dP = "net"', "equations: 'dP' is not under"),
        ("a = 0.05", "P = 0.05", "parameters.P: 'P' is already a name under .states"),
        ("a = 0.05", '"µ" = 1\n"μ" = 2', "already a name"),
        ("a = 0.05", "time = 1", "'time' is reserved"),
        ("a = 0.05", "a_initial = 1", "reserved"),
        ("a = 0.05", '"a b" = 1', "cannot be a name"),
        ("a = 0.05", 'a = "0,05"', "parameters.a = '0,05': give a number"),
        ("a = 0.05", "a = nan", "finite number"),
        ("a = 0.05", "a = true", "finite number"),
        ("a = 0.05", "a = 1" + "0" * 400, "finite number"),
        ("value = 0.5", "value = -1", "parameters.q = -1 is outside its valid range: it must be at least 0"),
        ("value = 0.5,", "value = 0.5, max = -1,", "min = 0 is above max"),
        ("[0.2, 1.5]", "[1.5, 0.2]", "lower end"),
        ("m < 10*b", "m*b", "must be a condition"),
        ("m < 10*b", "t < 1", "cannot depend on the time"),
        ("[equations]", '[noise]\nN = "0.1"\n[equations]', "noise.N: .*must vanish at zero"),
        ("P = 0.1\n", "P = 0.1\n" + "".join(f"x{i} = 0\n" for i in range(2100)), "the limit is 2,000"),
    ],
    ids=lambda text: text[:25],
)
def test_an_error_names_the_file_the_key_and_the_fix(old, new, message):
    with pytest.raises(br.InputError, match=f"^pond.toml: .*{message}"):
        br.Model.from_text(POND.replace(old, new), "pond.toml")


def test_a_misspelt_built_in_name_gets_a_suggestion():
    with pytest.raises(br.InputError, match="Did you mean 'lake_oxygen'"):
        br.load_model("lake-oxygen")


ODD = [
    "",
    "1",
    "-1",
    "inf",
    '"x"',
    '"N"',
    "[]",
    "[1]",
    "{}",
    "{ value = [] }",
    "{ initial = {} }",
    "2015-01-01",
    "true",
]


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(0, 20), st.sampled_from(ODD)), min_size=1, max_size=3))
def test_any_value_for_any_key_is_read_or_refused(changes):
    lines = POND.splitlines()
    for place, value in changes:
        key = lines[place].partition("=")[0].strip("[] ")
        lines[place] = f"{key} = {value}" if key and value else ""
    try:
        model = br.Model.from_text("\n".join(lines), "pond.toml")
    except br.InputError as error:
        assert str(error).startswith("pond.toml")  # noqa: PT017
    else:
        assert list(model.equations) == list(model.states)
