"""Check a file's tables with pydantic, and word its findings for the file's author."""

import re
import typing
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from bloomrisk.errors import InputError, shown, suggest

_MOST_SHOWN = 5


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


def _number(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError("give a number")
    if isinstance(value, str):
        comma = re.fullmatch(r"\s*-?\d+,\d+\s*", value)
        raise ValueError("give a number without quotes" + (", and with a decimal point" if comma else ""))
    return value


Number = Annotated[float, BeforeValidator(_number), Field(allow_inf_nan=False)]
Bound = Annotated[float, BeforeValidator(_number)]
Count = Annotated[int, BeforeValidator(_number)]
T = TypeVar("T", bound=BaseModel)


def _list_keys(annotation: Any, path: tuple[Any, ...]) -> list[str]:
    """The keys that the table at `path` may have."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = {field.alias or name: field for name, field in annotation.model_fields.items()}
        if not path:
            return list(fields)
        return (
            _list_keys(fields[path[0]].annotation, path[1:])
            if path[0] in fields
            else _list_keys(annotation, path[1:])
        )
    rest = path[1:] if typing.get_origin(annotation) in (dict, list, tuple) else path
    return [key for inner in typing.get_args(annotation) for key in _list_keys(inner, rest)]


def _describe(table: type[BaseModel], problem: Any, where: str) -> str:
    path = problem["loc"]
    key = ".".join(str(step)[:100] for step in path)
    place = f"{where}{'.' if ': ' in where else ': '}{key}" if key else where
    match problem["type"]:
        case "extra_forbidden":
            return f"{place} is not a known key. {suggest(str(path[-1]), _list_keys(table, path[:-1]))}"
        case "missing":
            return f"{place} is missing. Add it."
        case "model_type" | "dict_type" | "model_attributes_type":
            reason = "give a table of keys and values"
        case "list_type" | "tuple_type":
            reason = "give a list in square brackets"
        case "string_type":
            reason = "give text in quotes"
        case _:
            reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    return f"{place} = {shown(problem['input'])}: {reason.rstrip('.')}."


def validate_keys(table: type[T], data: Any, where: str) -> T:
    """`data` as an instance of `table`. `where` is a file, or a key in one ("study.toml: time")."""
    try:
        return table.model_validate(data)
    except ValidationError as error:
        # A misspelt key is the cause of the missing one, so it comes first.
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise InputError(
            "\n".join(_describe(table, item, where) for item in problems[:_MOST_SHOWN])
        ) from None
