"""The examples in the docstrings of public calls run, each in an empty folder."""

import doctest
import inspect

import matplotlib.pyplot as plt
import pytest

import bloomrisk as br


def public_calls():
    calls = {name: getattr(br, name) for name in br.__all__}
    calls |= {f"plot.{name}": getattr(br.plot, name) for name in br.plot.__all__}
    for owner in (br.Model, br.Study):
        methods = inspect.getmembers(owner, inspect.isfunction)
        calls |= {f"{owner.__name__}.{name}": call for name, call in methods if ">>>" in (call.__doc__ or "")}
    is_error = lambda call: inspect.isclass(call) and issubclass(call, Exception)  # noqa: E731
    return {name: call for name, call in calls.items() if callable(call) and not is_error(call)}


@pytest.mark.parametrize("name", public_calls())
@pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(public_calls()[name]), {}, name, None, 0)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert not doctest.DocTestRunner(optionflags=flags).run(examples).failed
    plt.close("all")
