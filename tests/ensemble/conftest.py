import shutil

import pytest

from tests.ensemble.helpers import run, tank


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    run(tank(), out=folder, block_size=16)
    return folder


@pytest.fixture
def out(finished, tmp_path):
    """A folder with the results of `tank()`, in four blocks."""
    return shutil.copytree(finished, tmp_path / "out")
