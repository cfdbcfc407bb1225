import pytest

from bloomrisk.outputs.plots.style import draw_offscreen


@pytest.fixture(autouse=True)
def _no_windows():
    with draw_offscreen():
        yield
