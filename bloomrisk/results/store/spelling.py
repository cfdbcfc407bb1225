"""The folders of a store's arrays, named so that they outlive a copy to any other system."""

import os
import re
import unicodedata
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from bloomrisk.errors import InputError
from bloomrisk.study.variables import Variable

COORDINATES = ("member", "scenario", "replicate", "time")  # a model or the calendar may add others
MEMBER = Variable("member", ("member",), {}, np.dtype("i8"))

_REFUSED = re.compile(r"con|prn|aux|nul|(com|lpt)\d|.*_vti_.*", re.IGNORECASE)  # by Windows or OneDrive
_LONGEST = 100  # bytes, which leaves room for a longer spelling
# A zip file from a Mac does not say that its names are UTF-8, so other systems read them in a code page.
_MISREADINGS = ("utf-8", "cp437", "cp850", "cp852", "cp866", "cp1252", "latin-1", "mac_roman")


def _fold(name: str) -> str:
    """Equal for names that Windows or a Mac takes for one."""
    return unicodedata.normalize("NFD", name.upper().casefold())


def _is_portable(name: str) -> bool:
    return (
        bool(re.fullmatch(r"\w+", name)) and len(name.encode()) <= _LONGEST and not _REFUSED.fullmatch(name)
    )


def name_folders(variables: Iterable[Variable]) -> dict[str, Variable]:
    """Each array's folder: its name, unless some system refuses that, or takes `N` and `n` for one."""
    folders, variables = {"member": MEMBER}, list(variables)
    taken = {*COORDINATES, "status", *(_fold(dim) for variable in variables for dim in variable.dims)}
    for place, variable in enumerate(variables):
        name = variable.name
        is_free = name == "status" or (_fold(name) not in taken and _is_portable(name))
        folders[name if is_free else f"_{place}_{re.sub('[^A-Za-z0-9]', '_', name[:50])}"] = variable
        taken.add(_fold(name))
    return folders


def name_coordinates(names: Iterable[str]) -> dict[str, str]:
    """Each coordinate by its folder. Zarr reads these itself, so they must be found as they are spelt."""
    folders, taken = {}, {*COORDINATES, "status"}
    for place, name in enumerate(names):
        is_free = name in COORDINATES or (name.isascii() and _fold(name) not in taken and _is_portable(name))
        folders[name if is_free else f"_coordinate_{place}"] = name
        taken.add(_fold(name))
    return folders


def find_moved(root: Path, folders: Collection[str]) -> dict[str, str]:
    """Where a copy has put the folders with accents or Greek letters, if not under their own names."""
    moved = {}
    for name in (name for name in folders if not name.isascii() and not (root / name).is_dir()):
        forms = [unicodedata.normalize(form, name).encode() for form in ("NFC", "NFD")]
        for spelling in (form.decode(page, "replace") for form in forms for page in _MISREADINGS):
            if spelling not in folders and os.path.isdir(root / spelling):
                moved[name] = spelling
    return moved


def check_apart(root: Path, folders: Iterable[str]) -> None:
    """Release 1.0 gave `K` and `k` a folder each where it could, and a copy may have made one of the two."""
    first: dict[str, str] = {}
    for name in [*COORDINATES, *folders]:
        with suppress(OSError):
            if (twin := first.setdefault(_fold(name), name)) != name and (root / twin).samefile(root / name):
                raise InputError(
                    f"{root} was copied to a disk that takes '{twin}' and '{name}' for one name, so one has "
                    "replaced the other. Open the original and copy it with to_netcdf, or run the study "
                    "again with --overwrite: results that this release writes can be copied anywhere."
                )
