"""The dimensions along which one run has several values: time, and any others such as layer or year."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from bloomrisk.errors import InputError
from bloomrisk.notes import Note

if TYPE_CHECKING:
    import xarray as xr

RUN_DIMS = ("member", "replicate", "scenario")
_MOST_NAMED = 4


@dataclass(frozen=True)
class SeriesAxes:
    """A series is one entry of these dimensions. Series are numbered in C order, with time last."""

    sizes: dict[str, int] = field(default_factory=dict)
    coords: dict[str, xr.Variable] = field(default_factory=dict)  # with those that a selection left behind

    @classmethod
    def of(cls, values: xr.DataArray, without: tuple[str, ...] = ()) -> SeriesAxes:
        others = {*RUN_DIMS, *without}
        dims = sorted((str(dim) for dim in values.dims if dim not in others), key=lambda dim: dim == "time")
        coords = {
            str(name): item.variable
            for name, item in values.coords.items()
            if others.isdisjoint([name, *item.dims])
        }
        return cls({dim: values.sizes[dim] for dim in dims}, coords)

    @property
    def count(self) -> int:
        return math.prod(self.sizes.values())

    @property
    def noun(self) -> str:
        """What to call several series."""
        return f"{next(iter(self.sizes))}s" if len(self.sizes) == 1 else "entries"

    def check_free(self, *dims: str) -> None:
        """That the answer can have these dimensions as well."""
        if taken := [dim for dim in dims if dim in self.sizes or dim in self.coords]:
            raise InputError(
                f"These values run over `{taken[0]}`, a name that the answer needs for itself. Rename it "
                f'first: results.rename({taken[0]}="{taken[0]}_of_mine").'
            )

    def add_axis(self, dim: str, labels: xr.Variable) -> SeriesAxes:
        return SeriesAxes(self.sizes | {dim: labels.size}, self.coords | {dim: labels})

    def list_places(self) -> Iterator[dict[str, int]]:
        """Each series, as `isel` takes it."""
        return (dict(zip(self.sizes, at, strict=True)) for at in np.ndindex(*self.sizes.values()))

    def name_place(self, place: dict[str, int]) -> str:
        """Such as "greens, layer 3". A name needs no dimension before it."""
        labels = {dim: self.coords[dim].values[at] if dim in self.coords else at for dim, at in place.items()}
        return ", ".join(_name_label(dim, label) for dim, label in labels.items())

    def name_chosen(self, flags: np.ndarray) -> str:
        """The series that are flagged, or how many they are."""
        if flags.sum() > _MOST_NAMED:
            return f"{flags.sum():,} of {len(flags):,} {self.noun}"
        chosen = (place for place, flag in zip(self.list_places(), flags, strict=True) if flag)
        return (", " if len(self.sizes) == 1 else "; ").join(map(self.name_place, chosen))


def label_notes(labels: Sequence[str], notes: Sequence[Sequence[Note]]) -> list[Note]:
    """The notes of answers that were found series by series: each once, saying which it is about."""
    about: dict[Note, list[str]] = {}
    for label, own in zip(labels, notes, strict=True):
        for note in own:
            about.setdefault(note, []).append(label)

    def introduce(note: Note, chosen: list[str]) -> Note:
        others = f" and {len(chosen) - _MOST_NAMED} more" * (len(chosen) > _MOST_NAMED)
        text = f"For {'; '.join(chosen[:_MOST_NAMED])}{others}: {note}"
        return note if len(chosen) == len(labels) else Note(text, note.kind, note.severity, note.scenario)

    return [introduce(*each) for each in about.items()]


def _name_label(dim: str, label: Any) -> str:
    if isinstance(label, np.datetime64):
        return str(label.astype("datetime64[m]")).removesuffix("T00:00").replace("T", " ")
    return str(label) if isinstance(label, str) else f"{dim} {label}".removesuffix(".0")
