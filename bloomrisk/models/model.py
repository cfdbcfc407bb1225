"""The Model, and the ways to get one: by name, from a file or text, or from Python code."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any

from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.files import read_text
from bloomrisk.models.model_file import read_model
from bloomrisk.models.parts import ModelParts
from bloomrisk.models.python.adopt import adopt_function

_LIBRARY = Path(__file__).parent / "library"


class Model(ModelParts):
    """A model's states, parameters and equations.

    Get one from `load_model`, `Model.from_text` or `Model.from_function`.

    Attributes
    ----------
    name, text : str
        `text` is the model file, and is empty for a function that could not be traced.
    states, parameters : dict
        By name, each with its `value`, `min`, `max`, `unit` and `description`.

    Examples
    --------
    >>> import bloomrisk as br
    >>> br.load_model("chemostat").name
    'chemostat'
    """

    @staticmethod
    def from_text(text: str, source: str = "model") -> "Model":
        """Read a model from the text of a model file.

        Parameters
        ----------
        text : str
            TOML, with `[states]`, `[parameters]` and `[equations]`.
        source : str
            What messages call it.

        Returns
        -------
        Model

        Examples
        --------
        >>> import bloomrisk as br
        >>> br.Model.from_text("states = { P = 1 }\\nequations = { P = '-P' }")
        <Model model: states P; parameters none>
        """
        return Model(**vars(read_model(text, source)))

    @staticmethod
    def from_function(
        function: Callable[..., Any],
        *,
        states: Mapping[str, Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
        outputs: Sequence[str] | None = None,
        name: str | None = None,
        time_unit: str = "day",
        dimensions: Mapping[str, int | Sequence[str]] | None = None,
    ) -> "Model":
        """Make a model from Python code.

        Parameters
        ----------
        function : callable
            With `states`, `function(t, y, p)` returns the rates, as for SciPy's `solve_ivp`. Without, it is a
            black box `function(p)` that returns a dict of numbers, or the numbers named in `outputs`.
            `p["q"]`, `p.q` and `p[0]` all work.
        states, parameters : dict, optional
            Written as in a model file.
        outputs : list of str, optional
            The names of what a black box returns.
        name : str, optional
            The function's own by default.
        time_unit : str
            The unit of `t`.
        dimensions : dict, optional
            As in a model file, for states and parameters with `over`. `y` holds the entries of each state in
            turn, and an indexed parameter is an array.

        Returns
        -------
        Model

        Examples
        --------
        >>> import bloomrisk as br
        >>> def lake(t, y, p):
        ...     return [p.load - p.loss * y[0]]
        >>> br.Model.from_function(lake, states={"P": 1}, parameters={"load": 0.5, "loss": 0.1})
        <Model lake: states P; parameters load, loss>
        """
        parts = adopt_function(
            function, states or {}, parameters or {}, outputs, name, time_unit, dimensions or {}
        )
        return Model(**vars(parts))


_read_once = lru_cache(maxsize=32)(Model.from_text)


def list_library() -> list[str]:
    return sorted(file.stem for file in _LIBRARY.glob("*.toml"))


def load_model(name_or_path: str | PathLike[str] | Model) -> Model:
    """Load a built-in model by its name, or the model in a TOML file.

    Parameters
    ----------
    name_or_path : str, path or Model
        A Model is returned as it is.

    Returns
    -------
    Model

    Examples
    --------
    >>> import bloomrisk as br
    >>> br.load_model("chemostat").name
    'chemostat'
    """
    if isinstance(name_or_path, Model):
        return name_or_path
    if not isinstance(name_or_path, str | PathLike):
        raise InputError(
            f"model = {shown(name_or_path)}: give a built-in model's name, a model file's path or a Model. "
            "For Python code, use Model.from_function."
        )
    if isinstance(name_or_path, str) and name_or_path in list_library():
        return _read_once(read_text(_LIBRARY / f"{name_or_path}.toml"), name_or_path)
    path = Path(name_or_path)
    if not path.suffix and not _exists(path):
        raise InputError(
            f"model = {shown(str(path))} is neither a built-in model nor a file. "
            f"{suggest(path.name, list_library())}"
        )
    text = read_text(path)
    if "tables" in text:  # their files may have changed, though the text has not
        return Model(**vars(read_model(text, str(path), path.parent)))
    return _read_once(text, str(path))


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:  # a name that no file could have
        return False
