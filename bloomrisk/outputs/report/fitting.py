"""How a study was fitted: for the report's inputs, its methods, and the files that run it again."""

from collections.abc import Iterator, Mapping
from typing import Any

from bloomrisk.files.measurements import MEASUREMENT_KEYS
from bloomrisk.outputs.drivers import describe_entry
from bloomrisk.outputs.wording import counted, listed, shorten_text
from bloomrisk.study.observations import Observation
from bloomrisk.study.study import Study

_SCALES = {"normal": "normal", "lognormal": "lognormal", "sqrt": "normal on the square-root scale"}


def list_observations(study: Study) -> list[list[str]]:
    """For each: its name, what it measures, its values and its errors."""
    rows = []
    for name, observation in study.observations.items():
        fitted, withheld, below = _count_values(observation)
        counts = {"fitted": fitted, "withheld": withheld, "below detection": below}
        values = ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)
        keys = study.file.observations[name]
        sizes = [
            f"{key} {describe_entry(keys[key]) if key in keys else 'estimated'}"
            for key in ("sd", "timescale", "white_sd")
            if getattr(observation, key) is not None
        ]
        rows.append([name, observation.text, values, ", ".join([_describe_scale(observation), *sizes])])
    return rows


def _count_values(observation: Observation) -> tuple[int, ...]:
    """Those fitted, withheld and below detection."""
    counts = [(each.fitted.sum(), (~each.fitted).sum(), each.below.sum()) for each in observation.series]
    return tuple(int(sum(column)) for column in zip(*counts, strict=True))


def _describe_scale(observation: Observation) -> str:
    return _SCALES[observation.error] + f" after adding {observation.offset:g}" * bool(observation.offset)


def describe_fit(study: Study) -> Iterator[str]:
    """Sentences for the methods."""
    fit, design = study.fit, study.design
    assert fit
    names = [name for name in fit.prior.names if name in design.table]
    inputs = f"{counted(len(names), 'input')} ({shorten_text(listed(names), 300)})"
    if study.sampling.posterior is not None:
        yield f"The values of {inputs} were {design.size:,} draws from the posterior of an earlier fit."
    else:
        yield f"We fitted {inputs} to the observations by Bayesian inference."
        yield from map(_describe_likelihood, study.observations.values())
        if study.until is not None:
            yield f"Observations after {study.file.calibration.until} were withheld from the fit."
        yield (
            "The posterior was sampled by tempered sequential Monte Carlo from the priors, with a final "
            f"importance-sampling step, in {fit.runs:,} model runs (random seed {design.seed}). This gave "
            f"{design.size:,} equally weighted draws in {design.populations} populations, and the log "
            f"evidence {fit.log_evidence:.2f}."
        )
    if not fit.converged:
        yield "The fit did not converge."
    if design.distributions:
        others = shorten_text(listed(list(design.distributions)), 300)
        yield f"Each draw was given a random value of {others}."


def _describe_likelihood(observation: Observation) -> str:
    fitted = _count_values(observation)[0]
    kind = "exponentially correlated in time" if observation.timescale else "independent"
    kind += ", with an independent part" * bool(observation.timescale and observation.white_sd)
    is_censored = any((each.below & each.fitted).any() for each in observation.series)
    return (
        f"Errors in the {counted(fitted, 'fitted value')} of {observation.name} were taken to be "
        f"{_describe_scale(observation)}, and {kind}"
        f"{'; values below detection were treated as censored' * is_censored}."
    )


def restate_observations(study: Study) -> Iterator[tuple[str, dict[str, Any], dict[str, list[Any]]]]:
    """For each: its name, its keys for a plain table, and that table's columns."""
    for number, name in enumerate(study.observations, 1):
        loaded, columns = study.loaded["observations"][name], dict[str, list[Any]]()
        for part, record in zip(loaded["series"], loaded["records"], strict=True):
            for header, column in _list_columns(record or part, part["index"]).items():
                columns.setdefault(header, []).extend(column)
        keys = study.file.observations[name]
        kept = {key: keys[key] for key in keys if key not in (*MEASUREMENT_KEYS, "below_limit")}
        yield name, kept | {"file": f"observed_{number}.csv", "time": "time", "column": "value"}, columns


def _list_columns(data: Mapping[str, Any], index: Mapping[str, Any]) -> dict[str, list[Any]]:
    below = data.get("below_limit") or [False] * len(data["times"])
    return {
        "time": [str(time).removesuffix("T00:00:00") for time in data["times"]],
        "value": ["<" * flag + str(value) for flag, value in zip(below, data["values"], strict=True)],
    } | {dim: [label] * len(below) for dim, label in index.items()}
