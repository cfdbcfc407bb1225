"""Each paper's study runs, and its script draws the pictures that its page shows."""

import re
import runpy
import sys

import numpy as np
import pytest

import bloomrisk as br
from tests.support import ROOT

EXAMPLES = ROOT / "examples" / "papers"
every_paper = pytest.mark.parametrize("paper", sorted(path.stem for path in EXAMPLES.glob("*.toml")))


@every_paper
def test_the_study_runs_and_its_events_are_open_questions(paper):
    study = br.Study(EXAMPLES / f"{paper}.toml").replace(sampling={"n": 64})
    results = br.run(study, progress=False)
    assert all(np.isfinite(results[output]).all() for output in study.outputs)
    assert all(0 < results[event].mean(skipna=False) < 1 for event in study.events)


@every_paper
@pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")
def test_the_script_draws_the_pictures_of_its_page(paper, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr(sys, "argv", [paper, str(tmp_path), "--draft"])
    try:
        runpy.run_path(str(EXAMPLES / f"{paper}.py"))
    finally:
        sys.modules.pop("drawing", None)  # it holds the arguments
    page = (ROOT / "docs" / "papers" / f"{paper}.md").read_text(encoding="utf-8")
    assert {path.name for path in tmp_path.iterdir()} == set(re.findall(r"\((\w+\.png)\)", page))
