import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from tests.small_studies import run, tank

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
# Never the user's own cache. This one lasts, so that a second run of the tests compiles little.
os.environ["BLOOMRISK_CACHE"] = str(Path(__file__).parents[1] / ".test_cache")


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    run(tank(), out=folder, block_size=16)
    return folder


@pytest.fixture
def out(finished, tmp_path):
    """A folder with the results of `tank()`, in four blocks."""
    return shutil.copytree(finished, tmp_path / "out")
