import numpy as np
import pytest
import xarray as xr
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

import bloomrisk as br
from bloomrisk.outputs import notebook
from tests.outputs.pages import Page
from tests.outputs.studies import NASTY, formula, results_of

pytestmark = pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")


@pytest.fixture(scope="module")
def show(tmp_path_factory):
    """The HTML that a notebook would show for a value."""
    config = Config({"HistoryManager": {"enabled": False}})
    shell = InteractiveShell(config=config, ipython_dir=str(tmp_path_factory.mktemp("ipython")), user_ns={})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("IPython.get_ipython", lambda: shell)
        notebook.register()
    yield lambda value: shell.display_formatter.format(value)[0]["text/html"]
    shell.restore_sys_module_state()


ANSWERS = {
    "ranking": (lambda: br.rank(results_of("plain"), "left"), "washout rate"),
    "over time": (lambda: br.rank(results_of("plain"), "x"), "x_initial"),
    "probability": (lambda: br.probability(results_of("formula"), "overload"), "overload 25"),
    "own risks": (lambda: br.probability(results_of("noise"), "lingers", per_member=True), "own risk"),
    "risk over time": (lambda: br.risk_over_time(results_of("dates"), "clean"), "2015-03-31"),
    "exceedance": (lambda: br.exceedance(results_of("formula"), "a", levels=[0.5]), "0.5 50"),
    "comparison": (lambda: br.compare(results_of("scenarios"), "lingers"), "flushing"),
    "rule": (lambda: br.rule(results_of("formula"), "overload"), "a > 0.75"),
    "rare": (lambda: br.rare_probability(formula(), "a > 0.999"), "variation"),
    "safe limit": (lambda: br.safe_limit(formula(), "a", "a + b > 1.5", risk=0.1, n=512), "Keep a below"),
    "equilibria": (lambda: br.equilibria("duckweed"), "unstable"),
    "model": (lambda: br.load_model("lake_oxygen"), "dissolved oxygen"),
}


@pytest.mark.parametrize(("answer", "words"), ANSWERS.values(), ids=ANSWERS)
def test_models_and_answers_are_tables(answer, words, show):
    page = Page(show(answer()))
    assert {"table", "th", "td"} <= {tag for tag, _ in page.tags}
    assert words in page.text("")
    assert "--csv" not in page.html


def test_notes_and_reasons_are_shown(show):
    assert "does not make its probability zero" in show(br.probability(results_of("undefined"), "never"))
    assert show(br.rank(results_of("undefined"), "same")).count("is constant") == 1


def test_users_text_stays_text(show):
    results = results_of("nasty")
    for value in (br.probability(results, "μ"), br.Model.from_text(results.attrs["model_text"])):
        html = show(value)
        assert "<script" not in html
        assert NASTY in Page(html).text("")


def test_other_datasets_look_as_xarray_shows_them(show):
    ranking = br.rank(results_of("plain"), "left")
    own = xr.Dataset({"a": ("b", np.arange(3))}, attrs={"kind": ["ranking"]})
    for dataset in (own, results_of("plain"), ranking[["S1"]], ranking.sel(parameter="k")):
        assert "xr-wrap" in show(dataset)
