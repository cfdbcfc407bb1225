"""Find a model by its built-in name or its path."""

from functools import lru_cache
from os import PathLike
from pathlib import Path

from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.files import read_text
from bloomrisk.models.model import Model
from bloomrisk.models.model_file import read_model

_LIBRARY = Path(__file__).parent / "library"
_read_once = lru_cache(maxsize=32)(read_model)


def library_names() -> list[str]:
    return sorted(file.stem for file in _LIBRARY.glob("*.toml"))


def load_model(name_or_path: str | PathLike[str] | Model) -> Model:
    """A built-in model by its name, or the model in a TOML file. A Model is returned as it is."""
    if isinstance(name_or_path, Model):
        return name_or_path
    if not isinstance(name_or_path, str | PathLike):
        raise InputError(
            f"model = {shown(name_or_path)}: give a built-in model's name, a model file's path or a Model. "
            "For Python code, use Model.from_function."
        )
    if isinstance(name_or_path, str) and name_or_path in library_names():
        return _read_once(read_text(_LIBRARY / f"{name_or_path}.toml"), name_or_path)
    path = Path(name_or_path)
    if not path.suffix and not _exists(path):
        raise InputError(
            f"model = {shown(str(path))} is neither a built-in model nor a file. "
            f"{suggest(path.name, library_names())}"
        )
    return _read_once(read_text(path), str(path))


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:  # a name that no file could have
        return False
