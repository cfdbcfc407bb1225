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


def lake_file(name, lake="falling_creek"):
    """A file of a real lake's data, which the repository does not hold. Each lake has a folder."""
    folder = os.environ.get("BLOOMRISK_LAKE_DATA") or ROOT.parent / "shared" / "data" / "falling_creek"
    path = Path(folder) / name if lake == "falling_creek" else Path(folder).parent / lake / name
    if not path.exists():
        skip_unless_ci(f"{path} is absent; set BLOOMRISK_LAKE_DATA to the folder of the Falling Creek files")
    return path
