"""`rank`: checks the question, runs the method for each scenario, and says how far to believe it."""

import json
import re
from collections import Counter
from collections.abc import Callable

import numpy as np
import xarray as xr

from bloomrisk.arguments import check_share
from bloomrisk.array_basics import Array
from bloomrisk.errors import InputError, shown
from bloomrisk.notes import Cause, Note, Severity, make_notes, raise_notes, read_notes, write_notes
from bloomrisk.results.access import is_intact, read_design, read_doubt, read_quantity, require_finished
from bloomrisk.results.derived import tidy_results
from bloomrisk.results.entries import get_input, has_input
from bloomrisk.results.reader import Reader
from bloomrisk.results.series import SeriesAxes
from bloomrisk.samplers import NOISE, Design
from bloomrisk.sensitivity import diagnostics, efast, morris, sobol
from bloomrisk.sensitivity.choice import choose_method, list_suitable_methods
from bloomrisk.sensitivity.estimates import IndexEstimates
from bloomrisk.sensitivity.failures import describe_region, flag_failures
from bloomrisk.sensitivity.labelling import label_estimates
from bloomrisk.sensitivity.overall import add_overall
from bloomrisk.sensitivity.sample_ranking import KERNELS, PlainRanking, describe_dependent_pair
from bloomrisk.sensitivity.summary import OutputSummary, summarise
from bloomrisk.solvers import SolverOptions, Status
from bloomrisk.study.reducers import REDUCERS

Estimator = Callable[[Reader, OutputSummary, Design, float], IndexEstimates]
_ON_OWN_DESIGN: dict[str, Estimator] = {
    "sobol": sobol.estimate,
    "morris": morris.estimate,
    "efast": efast.estimate,
}

_OF_VALUES = "|".join(name for name, facts in REDUCERS.items() if facts.unit.startswith("x"))
_ONE_REDUCER = re.compile(rf"\s*({_OF_VALUES})\(\s*\w+\s*(,[^()]*)?\)\s*")


def rank(
    results: xr.Dataset, output: str, *, method: str | None = None, confidence: float = 0.95
) -> xr.Dataset:
    """Which inputs decide an output, by sensitivity indices with their intervals.

    Parameters
    ----------
    results : xarray.Dataset
        What `run`, `open_results` or `import_runs` gave.
    output : str
        An output, an event, a kept state, or an expression over them.
    method : str, optional
        "sobol", "morris", "efast", "given_data", "shapley", "pawn", "delta" or "prcc". By default the
        design picks it.
    confidence : float
        The level of the intervals.

    Returns
    -------
    xarray.Dataset
        Each index with its `_low` and `_high`, over `parameter` and the output's own dimensions. Where no
        index exists they are NaN, and `attrs["reason"]` says why. `inert_level`, `tied_with_next` and
        `convergence` say how far to believe the ranking. An output over time, layers or the like also has
        one index for the whole, weighted by variance: `ST_overall` and so on.

    Examples
    --------
    >>> import bloomrisk as br
    >>> study = {"model": "lake_oxygen", "seed": 1, "time": {"end": 60, "save_every": 20}}
    >>> study["parameters"] = {"q": {"spread": 0.5}, "h": {"spread": 0.1}}
    >>> study["outputs"] = {"peak": "max(P)"}
    >>> results = br.run(study)
    >>> br.rank(results, "peak")["rank"].to_series().to_dict()
    {'q': 1.0, 'h': 2.0}
    """
    answer = _compute_ranking(results, output, method, confidence)
    raise_notes(read_notes(answer.attrs))
    return answer


def rank_by_best_method(results: xr.Dataset, output: str, *, confidence: float = 0.95) -> xr.Dataset:
    """`rank` for answers that nobody picks a method for: it turns to another where the usual has none."""
    suitable = list_suitable_methods(read_design(results))
    answer = _compute_ranking(results, output, "shapley" if suitable[:1] == ["shapley"] else None, confidence)
    if answer.attrs["censored"] and "delta" in suitable:
        return _compute_ranking(results, output, "delta", confidence)
    return answer


def _compute_ranking(results: xr.Dataset, output: str, method: str | None, confidence: float) -> xr.Dataset:
    _check_arguments(results, output, confidence)
    results = tidy_results(results)
    design, intact = read_design(results), is_intact(results) and _keeps_base_points(results)
    require_finished(results)
    values = read_quantity(results, output)
    if "member" not in values.dims:
        raise InputError(f"{shown(output)} has one value for all members, so no parameter decides it.")
    SeriesAxes.of(values).check_free("parameter", "parameter_2", "n", "rank", "description")
    if "scenario" in results.dims and "scenario" not in values.dims:
        values = values.expand_dims(scenario=results["scenario"])
    scenarios = (
        [{"scenario": i} for i in range(values.sizes["scenario"])] if "scenario" in values.dims else [{}]
    )
    readers = [Reader(values.isel(each), results["status"].isel(each)) for each in scenarios]
    statuses = [_count_statuses(Reader(results["status"].isel(each))) for each in scenarios]
    pair = describe_dependent_pair(results, design, intact)
    is_dependent = bool(pair) or any(counts[Status.EXCLUDED] for counts in statuses)
    method = choose_method(method, design, is_intact=intact, is_dependent=is_dependent)

    estimator: Estimator
    factors: dict[str, tuple[str, ...]]
    if not design.names:
        estimator, factors = _all_noise, {NOISE: ()}
    elif method in KERNELS:
        plain = PlainRanking.of(method, results, design, intact, readers[0].series)
        estimator, factors = plain.estimate, plain.factors
    else:
        estimator, factors = _ON_OWN_DESIGN[method], design.factors

    parts, reasons, censored = [], [], 0
    for reader, counts in zip(readers, statuses, strict=True):
        summary = summarise(reader.pieces(), reader.axes.noun)
        part = estimator(reader, summary, design, confidence)
        undefined = diagnostics.explain_undefined(output, summary, method, counts)
        told, has_answer = _blank_undefined(part, undefined | part.undefined, summary.noun)
        add_overall(part, summary, has_answer)
        part.warnings = [
            *read_doubt(results),
            *make_notes([values.attrs.get("assumed", "")], Cause.METHOD),
            *_warn_of_missing(results, values, reader, summary, counts),
            *_warn_of_sample(method, pair, intact, reader.replicates, counts),
            *diagnostics.warn_of_values(output, summary, method, design, has_answer),
            *diagnostics.warn_of_solver(output, summary, _find_solver_tolerance(results, values), has_answer),
            *([*part.warnings, *make_notes(part.gaps, Cause.UNDEFINED)] if has_answer.any() else []),
        ]
        parts.append(part)
        reasons.append(make_notes([*told, *part.gaps], Cause.UNDEFINED))
        censored += int(summary.infinite.sum())

    answer = label_estimates(parts, factors, results, values)
    names = [str(name) for name in values["scenario"].values] if "scenario" in values.dims else [""]
    reason, warnings = _merge_notes(names, reasons), _merge_notes(names, [part.warnings for part in parts])
    remarks = _merge_notes(names, [diagnostics.explain_indices(part, list(factors)) for part in parts])
    answer.attrs |= {
        "kind": "ranking",
        "method": method,
        "output": output,
        "description": values.attrs.get("long_name", ""),
        "confidence": float(confidence),
        "censored": censored,
        "warnings": "\n".join(note for note in warnings if note.severity is Severity.WARNING),
    }
    answer.attrs |= write_notes(warnings + remarks) | (write_notes(reason, "reason") if reason else {})
    return answer


def _check_arguments(results: object, output: object, confidence: object) -> None:
    if not isinstance(results, xr.Dataset):
        raise InputError(f"results: expected what br.run or br.open_results gives, got {shown(results)}.")
    if not isinstance(output, str):
        raise InputError(f'output: expected a name such as "peak", got {shown(output)}.')
    check_share(confidence, "confidence", 0.95)
    if not results.sizes.get("member") or "status" not in results:
        raise InputError("These results have no members, or no `status`. Rank the whole results of a run.")


def _keeps_base_points(results: xr.Dataset) -> bool:
    """Whether no row of a Saltelli design has strayed from its base point, judging by one parameter."""
    design = read_design(results)
    if design.method != "saltelli" or not has_input(results, design.names[0]):
        return True
    for piece in Reader(get_input(results, design.names[0])).pieces(design.rows_per_base):
        rows = piece.reshape(-1, design.rows_per_base)
        if not np.array_equal(rows, rows[:, -design.source_by_role[0]]):
            return False
    return True


def _count_statuses(status: Reader) -> Array:
    codes = (piece[piece > 0].astype(np.uint8) for piece in status.pieces())
    return np.sum([np.bincount(piece, minlength=max(Status) + 1) for piece in codes], axis=0)


def _all_noise(output: Reader, summary: OutputSummary, design: Design, confidence: float) -> IndexEstimates:
    """With no uncertain parameter, the noise makes all the variance by definition."""
    shape = (1, 3, output.series, 1)
    return IndexEstimates({"ST": np.ones(shape), "S1": np.ones(shape)}, [design.n], np.zeros(output.series))


def _blank_undefined(
    estimates: IndexEstimates, undefined: dict[str, Array], noun: str
) -> tuple[list[str], Array]:
    """Sets to NaN the series with no answer. Gives the first reason for each, and which series have one."""
    has_answer, told = np.ones(len(estimates.inert_level), dtype=bool), []
    for reason, applies in undefined.items():
        if count := int((applies & has_answer).sum()):
            told.append(f"At {count} of {len(applies)} {noun}: {reason}" if count < len(applies) else reason)
            has_answer &= ~applies
    for index in estimates.indices.values():
        index[:, :, ~has_answer] = np.nan
    estimates.inert_level[~has_answer] = np.nan
    return told, has_answer


def _warn_of_missing(
    results: xr.Dataset, values: xr.DataArray, reader: Reader, summary: OutputSummary, counts: Array
) -> list[Note]:
    warnings, runs = [], counts.sum()
    assert reader.status
    if failures := {
        status: counts[status] for status in Status if status > Status.EXCLUDED and counts[status]
    }:
        kinds = ", ".join(
            f"{count:,} {status.name.lower().replace('_', ' ')}" for status, count in failures.items()
        )
        where = describe_region(results, flag_failures(reader.status))
        warnings.append(
            Note(
                f"{sum(failures.values()):,} of {runs:,} members failed ({kinds}). {where}".strip(),
                Cause.FAILED,
            )
        )
    exists = summary.count + summary.infinite > 0  # Not a season that the run does not cover, say.
    exists |= ~exists.any()
    if summary.missing[exists].max() <= runs - counts[Status.OK]:
        return warnings
    gaps = np.concatenate([np.isnan(piece[..., exists]).any(axis=(1, 2)) for piece in reader.pieces()])
    if (gaps := gaps & (reader.status.read() == Status.OK).all(axis=(1, 2, 3))).any():
        valueless, where = gaps.sum(), describe_region(results, gaps)
        why = values.attrs.get("reason", "")
        warnings.append(
            Note(
                " ".join(f"{valueless:,.0f} members ran but have no value (NaN). {why} {where}".split()),
                Cause.UNDEFINED,
            )
        )
    return warnings


def _warn_of_sample(method: str, pair: str, is_intact: bool, replicates: int, counts: Array) -> list[Note]:
    warnings = []
    if not is_intact:
        warnings.append(
            Note(
                "These members were filtered or shuffled. They are ranked as a table of independent runs.",
                Cause.METHOD,
            )
        )
    if pair and method != "shapley":
        warnings.append(
            Note(
                f'{pair}, so each one\'s index may hold the effect of the other. Use method="shapley".',
                Cause.METHOD,
            )
        )
    if counts[Status.EXCLUDED] and method not in ("sobol", "efast", "given_data"):
        warnings.append(
            Note(
                f"A constraint excluded {counts[Status.EXCLUDED]:,} members. The ranking is conditional on "
                "it, and a parameter can matter just through what it lets the others be.",
                Cause.EXCLUDED,
            )
        )
    if replicates > 1 and method not in ("sobol", "efast"):
        warnings.append(
            Note(
                f"What is ranked is each parameter set's mean over its {replicates} replicates.", Cause.METHOD
            )
        )
    return warnings


def _find_solver_tolerance(results: xr.Dataset, values: xr.DataArray) -> float:
    """The relative error of values that come straight from the solver; 0 for any others."""
    is_solved = values.attrs.get("role") == "state" or _ONE_REDUCER.fullmatch(
        values.attrs.get("expression", "")
    )
    if not is_solved or "study" not in results.attrs:
        return 0.0
    options = json.loads(results.attrs["study"]).get("solver", {})
    return float(options.get("rtol", SolverOptions.model_fields["rtol"].default))


def _merge_notes(scenarios: list[str], messages: list[list[Note]]) -> list[Note]:
    """Each message once, with its scenario's name unless it holds for all."""
    counts = Counter(message for own in messages for message in set(own))
    return list(
        dict.fromkeys(
            message if counts[message] == len(scenarios) else message.under(scenario)
            for scenario, own in zip(scenarios, messages, strict=True)
            for message in own
        )
    )
