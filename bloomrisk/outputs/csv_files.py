"""Answers as CSV files."""

from collections.abc import Callable, Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bloomrisk.files import write_csv
from bloomrisk.outputs.answers import Answers
from bloomrisk.outputs.wording import split_scenarios
from bloomrisk.sensitivity.overall import list_entry_dims

_MAIN = {
    "equilibria": "stable",
    "branches": "stable",
    "threshold": "value",
    "rule": "precision",
}
_SUBJECT = ("event", "output", "parameter", "risk", "safe_side", "regime")  # attributes that become columns
_RISK = ("event", "probability", "low", "high")
_LIMIT = ("name", "parameter", "event", "risk", "value", "low", "high")
_SENSITIVITY = ("output", "method", "index", "parameter", "parameter_2", "value", "low", "high")


def write_tables(results: xr.Dataset, answers: Answers, folder: Path) -> list[str]:
    """Gives the files' names. Where the design cannot answer, a file holds its header alone."""
    extra = ["scenario"] if "scenario" in results.dims else []
    _write_risks(answers.probabilities, extra, folder / "risk.csv")
    _write_rankings(answers.rankings, extra, folder / "sensitivity.csv")
    written = ["risk.csv", "sensitivity.csv"]
    optional: list[tuple[str, Any, Callable[[Any, Path], None]]] = [
        ("safe_limits.csv", answers.limits, _write_limits),
        ("posterior.csv", answers.posterior, _write_posterior),
        ("validation.csv", answers.validation, write_answer),
    ]
    for name, answer, write in optional:
        if answer:
            write(answer, folder / name)
            written.append(name)
        else:  # An earlier study's table must not pass for this one's.
            (folder / name).unlink(missing_ok=True)
    return written


def _write_risks(risks: Mapping[str, xr.Dataset], extra: list[str], path: Path) -> None:
    dims = list(
        dict.fromkeys([*extra, *(str(dim) for each in risks.values() for dim in each["probability"].dims)])
    )
    rows = (
        [event, *bounds, *place]
        for event, answer in risks.items()
        for bounds, place in _list_estimates([answer[name] for name in _RISK[1:]], dims)
    )
    write_csv(path, _add_columns(_RISK, dims), rows)


def _add_columns(header: tuple[str, ...], dims: list[str]) -> list[str]:
    return [*header, *(f"{dim}_" if dim in header else dim for dim in dims)]


def _list_estimates(bounds: list[xr.DataArray], dims: list[str]) -> Iterator[tuple[tuple, list[object]]]:
    """Each estimate with its interval, and its label along each of `dims`: empty along one that it lacks."""
    own = [dim for dim in dims if dim in bounds[0].dims]
    places = product(*(_to_cells(bounds[0][dim].values) if dim in own else [""] for dim in dims))
    values = zip(*(each.transpose(*own).values.ravel().tolist() for each in bounds), strict=True)
    return zip(values, map(list, places), strict=True)


def _write_limits(limits: Mapping[str, xr.Dataset], path: Path) -> None:
    rows = [
        [name, *(limit.attrs[key] for key in _LIMIT[1:4]), *(float(part[key]) for key in _LIMIT[4:])]
        + [scenario] * bool(scenario)
        for name, limit in limits.items()
        for scenario, part in split_scenarios(limit)
    ]
    write_csv(path, [*_LIMIT, "scenario"][: len(rows[0])], rows)


def _write_posterior(table: xr.Dataset, path: Path) -> None:
    """The verdict stands in every row, so that it goes wherever the numbers do."""
    write_answer(table.assign(converged=table.attrs["converged"]), path)


def write_answer(answer: xr.Dataset, path: Path) -> None:
    """One answer: a ranking as in sensitivity.csv, and any other with a column a dimension or variable."""
    if answer.attrs.get("kind") == "ranking":
        _write_rankings({answer.attrs["output"]: answer}, ["scenario"] * ("scenario" in answer.dims), path)
        return
    # One variable sets the rows. Those with fewer dimensions repeat, and those with others are left out.
    main = _MAIN.get(answer.attrs.get("kind", ""))
    dims = answer[main].dims if main else max((item.dims for item in answer.data_vars.values()), key=len)
    names = [*dims, *(name for name in [*answer.coords, *answer.data_vars] if name not in dims)]
    sizes = {dim: answer.sizes[dim] for dim in dims}
    columns = {
        str(name): _to_cells(answer[name].variable.set_dims(sizes).values)
        for name in names
        if set(answer[name].dims) <= set(dims)
    }
    subject = [key for key in _SUBJECT if key in answer.attrs and key not in columns]
    lead = [answer.attrs[key] for key in subject]
    write_csv(path, [*subject, *columns], ([*lead, *row] for row in zip(*columns.values(), strict=True)))


def _write_rankings(rankings: Mapping[str, xr.Dataset], extra: list[str], path: Path) -> None:
    dims = list(
        dict.fromkeys([*extra, *(dim for each in rankings.values() for dim in list_entry_dims(each))])
    )
    rows = (row for name, ranking in rankings.items() for row in _list_ranking_rows(name, ranking, dims))
    write_csv(path, _add_columns(_SENSITIVITY, dims), rows)


def _list_ranking_rows(output: str, ranking: xr.Dataset, dims: list[str]) -> Iterator[list[object]]:
    order = {name: at for at, name in enumerate(_to_cells(ranking["parameter"].values))}
    indices = ranking.attrs["indices"].split()
    for index in [*indices, *(f"{name}_overall" for name in indices if f"{name}_overall" in ranking)]:
        bounds = [ranking[index + end] for end in ("", "_low", "_high")]
        for estimate, (*place, first, second) in _list_estimates(bounds, [*dims, "parameter", "parameter_2"]):
            if not second or order[first] < order[second]:  # a pair once, not from both sides
                yield [output, ranking.attrs["method"], index, first, second, *estimate, *place]


def _to_cells(values: np.ndarray) -> list[object]:
    values = values.ravel()
    if values.dtype.kind == "M":
        whole_days = (values == values.astype("datetime64[D]")).all()
        return np.datetime_as_string(values, "D" if whole_days else "s").tolist()
    return values.tolist()
