"""Sizes of pulses that are drawn anew each time."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from bloomrisk.errors import InputError
from bloomrisk.models import Quantity
from bloomrisk.models.evaluate import evaluate_all
from bloomrisk.models.expression import Expr, symbols
from bloomrisk.models.pulses import DrawnSize, Pulse
from bloomrisk.samplers import Distribution, parse_distribution


@dataclass(frozen=True, eq=False)
class UncertainSize:
    """A distribution of sizes, some of whose keys are expressions and so differ between members."""

    keys: dict[str, Any]
    formulas: dict[str, Expr]
    where: str

    @property
    def names(self) -> list[str]:
        return sorted(symbols(*self.formulas.values()))

    def settings(self, values: Mapping[str, Any]) -> np.ndarray:
        """A row of the formulas' values for each member."""
        columns = np.broadcast_arrays(*evaluate_all([*self.formulas.values()], values))
        return np.column_stack(columns)

    def distribution(self, setting: np.ndarray) -> Distribution:
        return parse_distribution(
            self.keys | dict(zip(self.formulas, setting.tolist(), strict=True)), self.where
        )

    def quantile(self, u: np.ndarray, values: Mapping[str, Any]) -> np.ndarray:
        """NaN, which fails the member, where its values make no distribution."""
        sizes = np.full(len(u), np.nan)
        if len(u):
            # A member's pulses lie side by side, and sorting all of their rows would take most of the time.
            rows = np.broadcast_to(self.settings(values), (len(u), len(self.formulas)))
            is_new = np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)]
            settings, which = np.unique(rows[is_new], axis=0, return_inverse=True)
            which = which.ravel()[np.cumsum(is_new) - 1]
            groups = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
            for setting, places in zip(settings, groups, strict=True):
                with suppress(InputError):
                    sizes[places] = self.distribution(setting).quantile(u[places])
        return sizes


def prepare_size(pulse: Pulse, state: Quantity) -> Expr | Distribution | UncertainSize:
    if not isinstance(pulse.size, DrawnSize):
        return pulse.size
    entry, formulas, where = pulse.size.entry, pulse.size.formulas, f"{pulse.where}.{pulse.operation}"
    if symbols(*formulas.values()):
        return UncertainSize(entry, formulas, where)
    numbers = map(float, evaluate_all([*formulas.values()], {}))
    size = parse_distribution(entry | dict(zip(formulas, numbers, strict=True)) if formulas else entry, where)
    if pulse.operation != "add" and state.min >= 0 and size.support[0] < 0:
        raise InputError(
            f"{where}: the distribution ({size.description}) reaches below 0, and {pulse.state} cannot be "
            "negative. Set low = 0."
        )
    return size


def check_sizes_are_constant(pulses: Mapping[str, Pulse], varying: set[str]) -> None:
    for size in (pulse.size for pulse in pulses.values()):
        if isinstance(size, UncertainSize) and (moving := varying.intersection(size.names)):
            raise InputError(
                f"{size.where}: a distribution cannot depend on '{min(moving)}', which varies in time. "
                "Use numbers and parameters."
            )


def check_size_distributions(pulses: Mapping[str, Pulse], values: Mapping[str, Any]) -> None:
    """Refuse the values with which the keys of a size make no distribution."""
    for size in (pulse.size for pulse in pulses.values()):
        if isinstance(size, UncertainSize):
            for setting in np.unique(size.settings(values), axis=0):
                size.distribution(setting)
