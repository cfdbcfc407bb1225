import datetime
import pickle
import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from bloomrisk import InputError
from bloomrisk.files import parse_toml
from bloomrisk.models import list_library
from bloomrisk.study.clock import list_saved_times
from bloomrisk.study.starter import write_starter_study
from bloomrisk.study.study import Study
from tests.small_studies import TANK, assert_same, forced_tank, formula, noisy_tank, run, tank, uniform

OU = {"process": "ou", "sd": 0.3, "timescale": 3}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"samplng": {}}, "samplng is not a known key. Did you mean 'sampling'"),
        ({"states": {"x": 1}}, "[states] belongs in a model file"),
        ({"model": "lake_oxygn"}, "Did you mean 'lake_oxygen'"),
        ({"model": "~nobody-here/pond.toml"}, "pond.toml"),
        ({"seed": -1}, "seed = -1"),
        ({"time": {"end": 10, "save_evry": 1}}, "Did you mean 'save_every'"),
        ({"time": {"end": 0}}, "time.end = 0: the run must end after it starts"),
        ({"time": {"end": "10 days"}}, "give a number without quotes or unit"),
        ({"time": {"end": datetime.date(2015, 1, 1)}}, "Add time.start"),
        ({"time": {"start": 5, "end": 10}}, "time.start = 5: give a date"),
        ({"time": {"start": "2015-01-01T06:00", "end": 10}}, "a run starts at 00:00"),
        ({"time": {"end": 10, "keep": ["x"]}}, "Add save_every"),
        ({"time": {"end": 10, "save_every": 1, "keep": ["X"]}}, "Did you mean 'x'"),
        ({"time": None}, "needs a run, and time.end is missing"),
        ({"parameters": {"Q": 1}}, "no expression in the study uses it. Did you mean 'q'"),
        ({"parameters": {"x": 1}}, "Set its start under [initial]"),
        ({"parameters": {"level": 1}}, "computes 'level' from its parameters"),
        ({"parameters": {"q": -1}}, "parameters.q = -1 is outside its valid range"),
        ({"parameters": {"q": [0.2, 1.5]}}, "a list can mean several things"),
        ({"parameters": {"q": True}}, "give a finite number"),
        ({"parameters": {"q": uniform(2, 1)}}, "parameters.q"),
        ({"parameters": {"q": {"dist": "normal", "mean": 1, "sd": 0.01}}}, "Set low = 0"),
        ({"parameters": {"k": {"dist": "lognormal", "median": 1, "gsd": 1.1}}}, "Set high = 10"),
        ({"parameters": {"mode": uniform(0, 1)}}, 'dist = "choice", values = [0, 1]'),
        ({"parameters": {"mode": {"dist": "choice", "values": [0, 2]}}}, "must be one of 0, 1"),
        ({"parameters": {"q": "2*lod"}}, "parameters.q: the name 'lod' is not defined"),
        ({"parameters": {"q": "2*k", "k": "q"}}, "circular"),
        ({"parameters": {"q": "level"}}, "circular"),
        ({"parameters": {"q": "u - 1", "u": uniform(0, 2)}}, "for some members, outside its valid range"),
        ({"parameters": {"q": "__import__('os')"}}, "parameters.q"),
        ({"parameters": {"q": "noise", "noise": 1}}, "'noise' is reserved"),
        ({"initial": {"q": 1}}, "Move it to [parameters]"),
        ({"initial": {"x": "t"}}, "a start cannot depend on 't'"),
        ({"sampling": {"method": "saltely"}}, "Did you mean 'saltelli'"),
        ({"sampling": {"n": 2.5}}, "sampling.n = 2.5"),
        ({"sampling": {"replicates": 4}}, "every replicate would be the same"),
        ({"sampling": {"method": "lhs", "precision": 0.01}}, "precision doubles n"),
        ({"sampling": {"max_n": 64}}, "caps `precision`, which is not set"),
        ({"sampling": {"precision": 0.1, "n": 64, "max_n": 32}}, "max_n = 32 is below n = 64"),
        ({"sampling": {"method": "table"}}, "needs the name of a file"),
        ({"sampling": {"method": "lhs", "file": "a.csv"}}, 'belongs to method = "table"'),
        ({"outputs": {"last": "x"}}, "'x' varies in time"),
        ({"outputs": {"last": "final(x) + outflow"}}, "'outflow' varies in time"),
        ({"outputs": {"last": "final(x) * q"}, "parameters": {"q": "t"}}, "'q' varies in time"),
        ({"outputs": {"last": "max(x - mean(x))"}}, "reducers do not nest"),
        ({"outputs": {"last": "max(x - m)", "m": "mean(x)"}}, "reducers do not nest"),
        ({"outputs": {"last": "duration(x)"}}, "takes a condition"),
        ({"outputs": {"last": "at(x)"}}, "at(x, time)"),
        ({"outputs": {"last": "at(x, 11)"}}, "comes to 11, outside its valid range"),
        ({"outputs": {"last": "at(x, x)"}}, "cannot depend on 'x'"),
        ({"outputs": {"last": "max(x, begin=1)"}}, "has no argument 'begin'"),
        ({"outputs": {"last": "max(x, start=5, end=2)"}}, "the window is empty"),
        ({"outputs": {"last": "final(x, end=2)"}}, "has no window"),
        ({"outputs": {"last": "maximum(x)"}}, "no function"),
        ({"outputs": {"last": "a", "a": "last"}}, "circular"),
        ({"outputs": {"x": "final(x)"}}, "'x' is already the name of a state"),
        ({"outputs": {"status": "final(x)"}}, "reserved"),
        ({"events": {"last": "final(x) > 1"}}, "already the name of an output"),
        ({"events": {"high": "last"}}, "an event must be a condition"),
        ({"events": {"high": "lst > 1"}}, "events.high: the name 'lst' is not defined. Did you mean 'last'"),
        ({"solver": {"rtoll": 1e-6}}, "Did you mean 'rtol'"),
        ({"forcing": {"q": OU}}, "the forcing q drives the parameter"),
        ({"forcing": {"w": OU | {"sd": -1}}}, "forcing.w.sd comes to -1"),
        ({"forcing": {"w": OU | {"sd": "x"}}}, "cannot depend on 'x'"),
        ({"forcing": {"w": OU | {"sd": uniform(0, 1)}}}, "give the distribution a name"),
        ({"forcing": {"w": {"file": "absent.csv"}}}, "absent.csv"),
        ({"noise": {"y": "0.1"}}, "'y' is not a state"),
        ({"pulses": {"p": {"state": "x", "add": 1}}}, "give one of `rate`"),
        ({"pulses": {"p": {"state": "x", "at": [1]}}}, "give one of `add`, `multiply` and `set`"),
        ({"pulses": {"p": {"state": "x", "at": [11], "add": 1}}}, "lies outside the run"),
        ({"pulses": {"p": {"state": "x", "at": [1, 1], "add": 1}}}, "listed twice"),
        ({"pulses": {"p": {"state": "x", "rate": -1, "add": 1}}}, "pulses.p.rate comes to -1"),
        ({"pulses": {"p": {"state": "x", "rate": 1e9, "add": 1}}}, "the limit is 1,000,000"),
        ({"sampling": {"seed": 1}}, "move the seed to the top"),
        ({"time": {"start": "2015-01-01", "end": "2015-01-05T12:00+02:00"}}, "has a time zone"),
        ({"scenarios": {"low": {"qq": 1}}}, "scenarios.low.qq"),
        ({"scenarios": {"low": {"x": 1}}}, "write x_initial"),
        ({"scenarios": {"low": {"q": -1}}}, "scenarios.low.q = -1 is outside"),
        ({"scenarios": {"low": {"q": uniform(0, 1)}}}, "every scenario runs the same members"),
    ],
)
def test_a_fault_is_named_with_its_fix(changes, message):
    with pytest.raises(InputError, match=f"^study.*{re.escape(message)}"):
        Study(tank(**changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sampling": {"n": 2**30}}, "the limit is 1,000,000,000"),
        ({"time": {"end": 1e9, "save_every": 1e-3}}, "the limit is 1,000,000"),
        ({"outputs": {f"y{i}": "final(x)" for i in range(100_000)}}, "the limit is 1,000"),
        ({"scenarios": {f"s{i}": {} for i in range(201)}}, "the limit is 200"),
        ({"outputs": {"last": "(" * 5000 + "1" + ")" * 5000}}, "deep"),
        (
            {"time": {"end": 1e5, "save_every": 1}, "noise": {"x": 1}, "sampling": {"replicates": 1000}},
            "each member",
        ),
    ],
)
def test_a_study_past_a_limit_is_refused(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Study(tank(**changes))


def test_results_that_fit_neither_memory_nor_disk_are_refused_before_anything_is_written(tmp_path):
    huge = tank(time={"end": 1e5, "save_every": 1}, sampling={"method": "random", "n": 10**9})
    with pytest.raises(InputError, match="Pass out= to stream"):
        run(huge)
    with pytest.raises(InputError, match="is free there"):
        run(huge, out=tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_a_broken_constraint_or_unsafe_noise_is_refused():
    with pytest.raises(InputError, match=r"every member would break .*'k < q', with k = 0.9, q = 0.5"):
        Study(tank('constraints = ["k < q"]' + TANK, parameters={"k": 0.9}))
    with pytest.raises(InputError, match=r"noise\.x: .*must vanish at zero"):
        Study(tank(TANK.replace("initial = 1.0", "initial = 1.0, min = 0"), noise={"x": "0.1"}))


def test_a_formula_has_no_time():
    with pytest.raises(InputError, match="has no states, so nothing varies"):
        Study(formula(outputs={"y": "max(total)"}))
    with pytest.raises(InputError, match=r"\[noise\] acts over time"):
        Study(formula(noise={"a": 1}))


def test_a_file_finds_its_model_and_series_beside_it_and_is_named_in_messages(tmp_path):
    (tmp_path / "tank.toml").write_text(TANK)
    (tmp_path / "q.csv").write_text("t,inflow\n0,1\n5,2\n10,2\n")
    text = 'model = "tank.toml"\n[time]\nend = 10\n[parameters]\nq = "inflow"\n'
    text += '[forcing]\ninflow = {file = "q.csv"}\n'
    (tmp_path / "s.toml").write_text(text)
    assert Study(tmp_path / "s.toml").series["inflow"]["values"] == [1, 2, 2]
    (tmp_path / "s.toml").write_text(text.replace("end", "ending"))
    with pytest.raises(InputError, match=r"s\.toml: time\.ending"):
        Study(tmp_path / "s.toml")


def test_defaults():
    assert Study(tank(sampling={})).design.size == 1024 * 4
    assert Study(tank(sampling={}, parameters={})).design.size == 1
    assert Study(tank(sampling={}, parameters={}, noise={"x": 0.1})).design.n == 1024
    assert Study(tank(sampling={"n": 100})).notes[0].startswith("n = 100 was rounded up to 128")
    unseeded = [Study(tank(seed=None)) for _ in range(2)]
    assert unseeded[0].seed != unseeded[1].seed
    assert unseeded[0].replace(sampling={"n": 4}).file.seed == unseeded[0].seed


def test_saved_times_end_on_the_end_and_can_be_selected():
    assert list_saved_times(0.1, 0.4) == (0, 0.1, 0.2, 0.3, 0.4)
    assert list_saved_times(4, 10) == (0, 4, 8, 10)
    assert list_saved_times(20, 10) == (0, 10)


@given(st.floats(1e-3, 1e3), st.floats(1e-2, 1e2))
def test_saved_times_rise_by_the_interval(every, ratio):
    times = np.array(list_saved_times(every, every * ratio))
    assert (times[0], times[-1]) == (0, every * ratio)
    np.testing.assert_allclose(np.diff(times)[:-1], every, rtol=1e-9)
    assert 0 < times[-1] - times[-2] <= every * (1 + 1e-8)


def test_a_study_travels_without_its_files(tmp_path):
    content = forced_tank(tmp_path, scenarios={"now": {}, "half": {"share": "share/2"}})
    content["initial"] = {"x": stats.gamma(2, scale=0.5)}
    study = Study(content)
    (tmp_path / "inflow.csv").unlink()
    expected = run(study)
    assert_same(run(Study.from_attrs(study.to_attrs())), expected)
    assert_same(run(pickle.loads(pickle.dumps(study))), expected)


def test_replace_merges_and_leaves_the_original():
    study = Study(tank())
    changed = study.replace(parameters={"q": 0.3, "x_initial": uniform(0, 1)}, events={"high": None})
    assert (changed.design.names, changed.fixed["q"], changed.events) == (("k", "x_initial"), 0.3, {})
    assert (study.design.names, list(study.events)) == (("q", "k"), ["high"])
    assert study.add_event("high") == (study, "high")
    asked, name = study.add_event("max(x) > 2")
    assert asked.texts[name] == "max(x) > 2"


def test_a_table_gives_the_members(tmp_path):
    file = tmp_path / "members.csv"
    file.write_text("id; Q ;x;extra;remark\n1;0,5;2;1;dry\n2;1,5;3;2;wet\n")
    study = tank(
        parameters={}, sampling={"method": "table", "file": file}, outputs={"last": "extra*final(x)"}
    )
    q, start = np.array([0.5, 1.5]), np.array([2, 3])
    results = run(study)
    np.testing.assert_allclose(
        results["last"], [1, 2] * (q / 0.2 + (start - q / 0.2) * np.exp(-2)), rtol=1e-5
    )
    assert Study(study).replace(parameters={"q": 1}).design.names == ("x_initial", "extra")
    assert_same(run(Study.from_attrs(results.attrs)), results)
    for text, message in [
        ("q,extra,kk\n1,1,1\n", "'kk' is no parameter"),
        ("q,extra\n1,1\n-1,1\n", "q = -1 is outside"),
    ]:
        file.write_text(text)
        with pytest.raises(InputError, match=message):
            Study(study)


def test_a_forcing_that_nothing_uses_is_noted():
    (note,) = Study(tank(forcing={"weather": OU})).notes
    assert note.startswith("The forcing weather has no effect")


def test_a_parameter_that_leaves_its_range_in_time_is_noted():
    (note,) = Study(tank(parameters={"q": "cos(t)"})).notes
    assert re.search(r"parameters\.q comes to -0\.\d+ at t = 1\.[56]", note)


@pytest.mark.parametrize("name", list_library())
def test_every_built_in_model_has_a_sound_starter(name):
    study = Study(parse_toml(write_starter_study(name), "starter"))
    assert study.design.names
    assert study.events


@pytest.mark.parametrize(
    "text",
    [
        TANK,
        'description = "two\\nlines"\n[parameters]\n"μ" = 2.0\n[definitions]\n"λ" = "μ^2"',
        'constraints = ["a <= b"]\n[states]\nx = 1\n[parameters]\na = 1\nb = 1\n'
        'final_x = 0\n[equations]\nx = "a-b*x"',
    ],
)
def test_a_starter_for_a_users_model_runs_as_it_is(tmp_path, text):
    (tmp_path / "my pond.toml").write_text(text, encoding="utf-8")
    starter = write_starter_study(tmp_path / "my pond.toml", "my pond.toml")
    (tmp_path / "study.toml").write_text(starter, encoding="utf-8")
    results = run(tmp_path / "study.toml")
    assert (results["status"] == 1).all()
    assert "\n# " in starter


WORDS = [
    *(
        "x",
        "q",
        "k",
        "t",
        "load",
        "weather",
        "last",
        "level",
        "x_initial",
        "",
        "μ",
        "ou",
        "table",
        "sobol",
        "grid",
    ),
    *(
        "max(x)",
        "x > 1",
        "at(x, k)",
        "q/0",
        "steady(x)",
        'regime("a")',
        "duration(x > q, end=k)",
        "2015-01-01",
    ),
    *(
        "dist",
        "uniform",
        "choice",
        "values",
        "low",
        "high",
        "spread",
        "value",
        "unit",
        "file",
        "rate",
        "at",
        "add",
    ),
    *(
        "start",
        "end",
        "keep",
        "n",
        "method",
        "groups",
        "correlations",
        "replicates",
        "precision",
        "noise_step",
    ),
]
LEAVES = st.one_of(
    st.sampled_from(WORDS),
    st.sampled_from([0, 1, -1, 0.5, 10**30, 10**400, 1e308, 1e-320, True, None, b"x", object(), np.ones(2)]),
    st.floats(),
    st.dates(),
    st.datetimes(),
    st.text(max_size=6),
)
KEYS = st.one_of(st.sampled_from(WORDS), st.text(max_size=3), st.just(7))
JUNK = st.recursive(
    LEAVES, lambda x: st.lists(x, max_size=3) | st.dictionaries(KEYS, x, max_size=3), max_leaves=4
)


def places(table):
    for key, value in table.items():
        yield table, key
        if isinstance(value, dict):
            yield from places(value)


@settings(max_examples=600)
@given(st.data())
def test_any_study_is_accepted_or_refused_with_an_input_error(data):
    content = noisy_tank(
        initial={"x": {"spread": 0.2}},
        solver={"rtol": 1e-6},
        scenarios={"now": {}, "half": {"load": "load/2"}},
        sampling={"n": 4, "groups": {"g": ["load"]}, "correlations": [["load", "x", 0.5]], "replicates": 2},
    )
    table, key = data.draw(st.sampled_from(list(places(content))))
    table[data.draw(st.just(key) | KEYS)] = data.draw(JUNK)
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            study = Study(content)
    except InputError:
        return
    assert Study.from_attrs(study.to_attrs()).design == study.design
