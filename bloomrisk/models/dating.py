"""A model put on a run's calendar."""

import dataclasses
from typing import Any, TypeVar

from bloomrisk.models.calendar import Calendar
from bloomrisk.models.expression import Expr
from bloomrisk.models.parts import ModelParts

AnyModel = TypeVar("AnyModel", bound=ModelParts)

_WITHOUT_FORMULAS = (
    "states",
    "parameters",
    "dimensions",
    "indexed",
    "tables",
    "written",
    "labels",
    "starter",
    "function",
)


def date_model(model: AnyModel, calendar: Calendar) -> AnyModel:
    """With its dates as times and its `year(t)` as arithmetic. A model that has neither stays itself."""
    if model.undated:
        if model.undated[0] == calendar:
            return model
        model = model.undated[1]
    parts = {
        key: _bind_within(part, calendar, f"{model.source}: {key}")
        for key, part in vars(model).items()
        if key not in _WITHOUT_FORMULAS and isinstance(part, dict)
    }
    if all(part is getattr(model, key) for key, part in parts.items()):
        return model
    return dataclasses.replace(model, **parts, undated=(calendar, model))


def _bind_within(item: Any, calendar: Calendar, where: str) -> Any:
    """Every expression in it bound, or the very same object if none changes."""
    if isinstance(item, Expr):
        return calendar.bind(item, where)
    if isinstance(item, dict):
        old = item
    elif type(item) is tuple:
        old = dict(enumerate(item))
    elif dataclasses.is_dataclass(item):
        old = {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}
    else:
        return item
    new = {
        key: _bind_within(part, calendar, where if isinstance(key, int) else f"{where}.{key}")
        for key, part in old.items()
    }
    if all(new[key] is part for key, part in old.items()):
        return item
    if isinstance(item, dict | tuple):
        return new if isinstance(item, dict) else tuple(new.values())
    return dataclasses.replace(item, **new)
