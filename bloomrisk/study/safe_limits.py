"""[safe_limits]: the limits that a run ends by searching for."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from bloomrisk.models.schema import Number, Table


def _check_share(value: Any) -> Any:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if isinstance(value, str) or (is_number and not 0 < value < 1):
        raise ValueError("give the largest acceptable chance as a number between 0 and 1: 0.05 for 5%")
    return value


class LimitKeys(Table):
    parameter: str
    event: str
    risk: Annotated[Number, BeforeValidator(_check_share)]
    bounds: Annotated[list[Number], Field(min_length=2, max_length=2)] | None = None
