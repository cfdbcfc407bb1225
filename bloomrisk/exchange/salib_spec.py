"""Results as a SALib `ProblemSpec`, with their rows in the order that SALib's analyses expect."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from SALib import ProblemSpec
from scipy.stats import rankdata

from bloomrisk.array_basics import Array
from bloomrisk.errors import InputError, warn
from bloomrisk.results.access import (
    get_input,
    has_input,
    is_intact,
    read_design,
    read_quantity,
    require_finished,
)
from bloomrisk.samplers import Design
from bloomrisk.samplers.design import NOISE
from bloomrisk.samplers.distributions import Spec, log_moments
from bloomrisk.solvers import Status

# SALib's analyses that read the rows by their order, and the design of ours that has that order.
_NEEDS = {"sobol": "saltelli", "morris": "morris", "fast": "efast"}
_NEEDS |= dict.fromkeys(("dgsm", "ff", "radial_ee", "shapley", "sobol_jansen"), "")
_UNITS = {"saltelli": "base points", "morris": "trajectories"}


def to_salib(results: xr.Dataset, output: str) -> ProblemSpec:
    """The samples and one output as a SALib `ProblemSpec`, ready for its analyses and plots.

    Parameters
    ----------
    results : xarray.Dataset
        What `run`, `open_results` or `import_runs` gave.
    output : str
        An output, an event, or an expression of them. Each scenario or saved time is a column of its own.

    Returns
    -------
    SALib.ProblemSpec
        With `samples` and `results` set. Members without a value are left out with a warning, each with
        its whole base point or trajectory. An analysis that does not suit the design is refused.

    Examples
    --------
    >>> import bloomrisk as br
    >>> model = br.Model.from_text('[parameters]\\nload = 1\\ndepth = 1\\n[definitions]\\nP = "load/depth"')
    >>> spreads = {"load": {"spread": 0.5}, "depth": {"spread": 0.1}}
    >>> results = br.run({"model": model, "seed": 1, "parameters": spreads, "outputs": {"level": "P"}})
    >>> problem = br.to_salib(results, "level").analyze_sobol()
    >>> problem.analysis["ST"].round(1).tolist()
    [1.0, 0.0]
    """
    require_finished(results)
    design = read_design(results)
    is_ordered = design.method in _NEEDS.values()
    if "member" not in results.dims or (is_ordered and not is_intact(results)):
        raise InputError(
            f"These results are not the whole {design.method} design: members were picked, masked or sorted, "
            "and SALib reads them by their order. Give the results as run gave them."
        )
    labels, outputs = _read_outputs(results, output, design)
    inputs = _read_inputs(results, design, is_ordered)
    rows = _choose_rows(outputs, design, output)
    samples = np.column_stack([column[rows] for column in inputs.values()])
    group_of = {name: label for label, members in design.factors.items() for name in members}
    forms = [_describe_input(name, column, design) for name, column in inputs.items()]
    problem = DesignedProblem(
        names=list(inputs),
        num_vars=len(inputs),
        dists=[dist for dist, _ in forms],
        bounds=[bounds for _, bounds in forms],
        groups=[group_of.get(name, name) for name in inputs],
        outputs=labels,
    )
    problem.set_samples(samples).set_results(outputs[rows, 0] if len(labels) == 1 else outputs[rows])
    problem.design, problem.designed_samples = design, samples
    if design.method == "morris" and (
        short := [name for name, each in design.distributions.items() if not each.fills_its_range]
    ):
        warn(
            f"The levels of {', '.join(short)} span the middle 3/4 of the distribution, which SALib takes "
            "for the whole range. So its effects of these are 3/4 of those that rank gives."
        )
    if design.listed:
        warn(
            f"The steps of {', '.join(design.listed)} go between any two values, which SALib takes for "
            "steps of 2/3 of the range. So its effects of these differ from those that rank gives."
        )
    return problem


class DesignedProblem(ProblemSpec):
    """SALib guesses a design from the number of rows, and a wrong guess gives plausible indices."""

    design: Design
    designed_samples: Array

    def analyze(self, func: Callable, *args: Any, **kwargs: Any) -> ProblemSpec:
        package, _, analysis = func.__module__.rpartition(".")
        if package != "SALib.analyze" or self.samples is not self.designed_samples:
            return super().analyze(func, *args, **kwargs)
        method = self.design.method
        if (needed := _NEEDS.get(analysis, method)) != method:
            advice = f'Sample with method = "{needed}"' if needed else "Use SALib's own sampler for it"
            raise InputError(
                f"SALib's {analysis} analysis reads the rows in an order that a {method} design does not "
                f"have. {advice}, or choose one that takes any sample, such as analyze_pawn."
            )
        if analysis == "sobol":
            if kwargs.setdefault("calc_second_order", self.design.second_order) != self.design.second_order:
                raise InputError(
                    f"This design was sampled with second_order = {str(self.design.second_order).lower()}. "
                    "Leave out calc_second_order, or change that key under [sampling] and run again."
                )
        elif analysis == "discrepancy" and set(self["dists"]) != {"unif"}:
            func = _on_quantiles(func)
        return super().analyze(func, *args, **kwargs)


def _on_quantiles(analyze: Callable) -> Callable:
    """For an analysis that takes `bounds` for the ends of a uniform distribution."""

    def analyze_quantiles(problem: ProblemSpec, X: Array, Y: Array, **options: Any) -> Any:
        uniform = {**problem, "bounds": [[0, 1]] * X.shape[1]}
        return analyze(uniform, (rankdata(X, axis=0) - 0.5) / len(X), Y, **options)

    return analyze_quantiles


def _read_outputs(results: xr.Dataset, output: str, design: Design) -> tuple[list[str], Array]:
    """A label for each column, and the values as (member, column); NaN where a member failed."""
    values = read_quantity(results, output)
    if "status" in results:
        values = values.where(results["status"] == Status.OK)
    if "replicate" in values.dims:
        warn(f"SALib takes one run a member, so it gets the first of the {design.replicates} replicates.")
        values = values.isel(replicate=0)
    values = values.transpose("member", ...).compute(scheduler="threads")
    labels = [output]
    for dim in values.dims[1:]:
        labels = [f"{label}, {dim} {entry}" for label in labels for entry in values.get_index(dim)]
    return labels, values.values.astype(float).reshape(len(values), -1)


def _read_inputs(results: xr.Dataset, design: Design, is_ordered: bool) -> dict[str, Array]:
    if not design.names:
        raise InputError(
            "No parameter is uncertain, so SALib has nothing to analyse. Give one a distribution."
        )
    if is_ordered:
        inputs = design.rows(0, design.size)
    elif lacking := [name for name in design.names if not has_input(results, name)]:
        raise InputError(f"These results have lost the input {lacking[0]}. Give them as run gave them.")
    else:
        inputs = {name: get_input(results, name).compute(scheduler="threads").values for name in design.names}
    if NOISE in design.factors:  # It is swapped like a parameter, so SALib must count it as one.
        inputs[NOISE] = (design.keys(0, design.size) >> np.uint64(11)) * 2.0**-53
    return inputs


def _choose_rows(outputs: Array, design: Design, output: str) -> Array:
    """SALib turns one NaN into indices of zero, so only whole sets of rows with values are kept."""
    is_known = np.asarray(np.isfinite(outputs).all(axis=1))
    lacking = f"{np.count_nonzero(~is_known):,} of {len(is_known):,} members have no finite value of {output}"
    if design.method == "efast":
        if not is_known.all():
            raise InputError(
                f"{lacking}, and FAST needs every member of a curve. Mend the cause, or sample with "
                'method = "saltelli", which can do without a few.'
            )
        if design.noisy:
            warn("FAST counts the model's noise into every total index, so use only its S1.")
        return np.arange(design.n * len(design.names))  # SALib takes one curve for each parameter
    is_whole = np.asarray(is_known.reshape(-1, design.rows_per_base).all(axis=1))
    unit = _UNITS.get(design.method, "members")
    if np.count_nonzero(is_whole) < 2:
        raise InputError(f"{lacking}, which leaves too few {unit} to analyse. Mend the cause, and run again.")
    if not is_whole.all():
        warn(
            f"{lacking}: they failed, were excluded, or it is undefined. SALib cannot take that, so "
            f"{np.count_nonzero(~is_whole):,} of {len(is_whole):,} {unit} are left out, and its indices "
            "describe only the rest."
        )
    return np.flatnonzero(np.repeat(is_whole, design.rows_per_base))


def _describe_input(name: str, column: Array, design: Design) -> tuple[str, list[float]]:
    """SALib's `dists` and `bounds`. One that it lacks gets a name that its samplers refuse."""
    if name == NOISE:
        return "unif", [0.0, 1.0]
    spec: Spec = design.distributions[name].spec if name in design.distributions else {"dist": "table"}
    low, high = spec.get("low", -math.inf), spec.get("high", math.inf)
    is_cut = "low" in spec or "high" in spec
    match spec:
        case {"dist": "uniform" | "loguniform" as dist}:
            return dist.removesuffix("orm"), [low, high]
        case {"dist": "normal", "mean": mean, "sd": sd}:
            return ("truncnorm", [low, high, mean, sd]) if is_cut else ("norm", [mean, sd])
        case {"dist": "lognormal"} if not is_cut:
            return "lognorm", list(log_moments(spec))
        case {"dist": "triangular", "mode": mode}:
            return "triang", [low, high, (mode - low) / (high - low)]
        case {"name": "weibull_min", "args": [shape, location, scale]}:
            return "weibull", [shape, scale, location]
    return f"{spec['dist']}_sampled", [float(column.min()), float(column.max())]
