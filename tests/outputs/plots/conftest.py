import pytest

from bloomrisk.outputs.plots.style import offscreen


@pytest.fixture(autouse=True)
def _no_windows():
    with offscreen():
        yield
