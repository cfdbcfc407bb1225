"""Known answers and real data, for every test folder."""

import json
import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def reference(kind):
    """The `cases` or the `studies` of all five papers, as pytest parameters."""
    files = sorted((ROOT / "tests" / "reference").glob("*.json"))
    items = [item for file in files for item in json.loads(file.read_text())[kind]]
    return [pytest.param(item, id=f"{item['model']}-{item['name']}") for item in items]


def skip_unless_ci(reason):
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def lake_file(name):
    """A file of the Falling Creek Reservoir data, which the repository does not hold."""
    folder = os.environ.get("BLOOMRISK_LAKE_DATA") or ROOT.parent / "shared" / "data" / "falling_creek"
    path = Path(folder) / name
    if not path.exists():
        skip_unless_ci(f"{name} is absent; set BLOOMRISK_LAKE_DATA to the folder that holds it")
    return path
