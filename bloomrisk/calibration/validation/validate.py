"""The table of scores on withheld observations."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from bloomrisk.calibration.likelihood import Likelihood
from bloomrisk.calibration.summary import find_fitted_study
from bloomrisk.calibration.validation.baselines import FEWEST_YEARS
from bloomrisk.calibration.validation.forecasts import LEADS, PREDICTORS, Trial, try_forecasts
from bloomrisk.calibration.validation.scores import LEVEL, SCORES, summarise_scores
from bloomrisk.calibration.validation.verdict import Verdict, judge_hindcast
from bloomrisk.ensemble.parallel.executor import Executor
from bloomrisk.errors import InputError
from bloomrisk.notes import Cause, Note, Severity, finish_answer, format_share
from bloomrisk.study.study import Study

if TYPE_CHECKING:
    import xarray as xr

_MOST_MEMBERS = 2048
_ENOUGH_YEARS = 5
_COLUMNS = (*(name + end for name in SCORES for end in ("", "_low", "_high")), "count", "years")


def has_withheld(study: Study) -> bool:
    """Whether its own fit has left some observations unseen."""
    is_own = study.fit is not None and study.sampling.posterior is None
    return is_own and not all(
        part.fitted.all() for each in study.observations.values() for part in each.series
    )


def validate(results: xr.Dataset) -> xr.Dataset:
    """Score a fitted model on the observations that `until` withheld, beside simpler forecasts.

    Parameters
    ----------
    results : xarray.Dataset
        The results of a study with `[observations]`, and `until` under `[calibration]`.

    Returns
    -------
    xarray.Dataset
        Over `observation`, `lead` (hindcast, next) and `predictor` (model, prior, climatology, persistence):
        `crps`; `coverage`, the share of values in the central 90%; `bias`, `rmse`, `nse` and `kge` of the
        median; and the model's `skill` against that predictor. Each has `_low` and `_high`, a 90% interval
        from resampling whole years. `count` and `years` say how much was scored. The coordinates `verdict`
        and `passed` judge each observation, and the attributes of those names all of them.

    Examples
    --------
    >>> import bloomrisk as br
    >>> data = {"of": "O", "times": [5, 10, 20, 30, 40], "values": [5.9, 4.7, 3.9, 3.8, 3.7], "sd": 0.5}
    >>> study = {"model": "lake_oxygen", "seed": 1, "time": {"end": 40}, "sampling": {"n": 256}}
    >>> study["parameters"] = {"h": {"dist": "uniform", "low": 0.02, "high": 0.5}}
    >>> scores = br.validate(br.run(study | {"observations": {"oxygen": data}, "calibration": {"until": 20}}))
    >>> int(scores["count"].sel(observation="oxygen", lead="hindcast", predictor="model"))
    2
    """
    import xarray as xr

    study = find_fitted_study(results)
    assert study.fit
    _require_withheld(study)
    with np.errstate(all="ignore"):
        trials, left_out = _run_trials(study)
        tables = {name: dict(_summarise_trials(own)) for name, own in trials.items()}
    verdicts = {
        name: judge_hindcast(
            table["hindcast", "model"],
            table["hindcast", "climatology"],
            max(trial.failed["model"] for trial in trials[name]),
        )
        for name, table in tables.items()
    }
    dims, shape = ("observation", "lead", "predictor"), (len(tables), len(LEADS), len(PREDICTORS))
    rows = [row for table in tables.values() for row in table.values()]
    labels = {"observation": list(tables), "lead": LEADS, "predictor": PREDICTORS}
    answer = xr.Dataset(
        {key: (dims, np.reshape([row[key] for row in rows], shape)) for key in _COLUMNS},
        {dim: np.array(each, object) for dim, each in labels.items()},
    ).assign_coords(
        unit=(dims[0], np.array([study.observations[name].label.unit for name in tables], object)),
        verdict=(dims[0], np.array([each.sentence for each in verdicts.values()], object)),
        passed=(dims[0], [int(each.passed and study.fit.converged) for each in verdicts.values()]),
    )
    period = _word_period(study, [trial for own in trials.values() for trial in own])
    verdict = " ".join([*study.fit.doubt, _word_verdict(verdicts, period)])
    notes = [Note(verdict, Cause.FIT, Severity.REMARK), *study.fit.doubt]
    notes += [note for name, own in trials.items() for note in _note_limits(name, own)]
    if left_out:
        text = f"Not scored, having too few fitted values for a climatology: {', '.join(left_out)}."
        notes.append(Note(text, Cause.METHOD))
    flags = {"passed": int(answer["passed"].all()), "converged": int(study.fit.converged)}
    return finish_answer(answer, notes, kind="validation", verdict=verdict, confidence=LEVEL).assign_attrs(
        flags
    )


def _require_withheld(study: Study) -> None:
    if study.sampling.posterior is not None:
        raise InputError(
            "These results have their draws from another fit, which may have seen any of the observations. "
            "Validate that fit's own results."
        )
    if not has_withheld(study):
        raise InputError(
            "The fit has seen every observation, so none is left to test it on. Under [calibration], set "
            "`until` to a time some years before the last one, and run the study again."
        )


def _run_trials(study: Study) -> tuple[dict[str, list[Trial]], list[str]]:
    """By observation, one for each of its series that has withheld values; and the series left out."""
    assert study.fit
    with Executor() as executor:
        likelihood = Likelihood(study, executor, with_withheld=True)
        count = min(study.design.size, _MOST_MEMBERS, 4 * likelihood.most_compared)
        posterior = likelihood.compare(study.design.rows(0, count))
        prior = likelihood.compare(study.fit.prior.rows(0, count))
    trials, left_out, rng = dict[str, list[Trial]](), [], np.random.default_rng(study.seed)
    # One layer without a climatology would leave all the others without a verdict.
    usable = {
        name: {part for part in each.series if FEWEST_YEARS <= part.fitted.sum() < len(part.fitted)}
        for name, each in study.observations.items()
    }
    for pair in zip(posterior, prior, strict=True):
        observation, series = pair[0].observation, pair[0].series
        if series.fitted.all():
            continue
        if usable[observation.name] and series not in usable[observation.name]:
            left_out.append(series.title(observation.name))
        else:
            trials.setdefault(observation.name, []).append(try_forecasts(study, *pair, rng))
    return trials, left_out


def _summarise_trials(trials: list[Trial]) -> Iterator[tuple[tuple[str, str], dict[str, float]]]:
    """The layers or groups of one observation count together."""
    observed, years, follows = (
        np.concatenate([getattr(trial, key) for trial in trials]) for key in ("observed", "years", "follows")
    )
    for lead, predictor in product(LEADS, PREDICTORS):
        chosen = follows | (lead == "hindcast")
        if not chosen.any() or (lead, predictor) not in trials[0].scores:
            yield (lead, predictor), dict.fromkeys(_COLUMNS, np.nan) | {"count": 0, "years": 0}
            continue
        own, model = (
            {
                key: np.concatenate([trial.scores[lead, name][key] for trial in trials])[chosen]
                for key in trials[0].scores[lead, name]
            }
            for name in (predictor, "model")
        )
        sizes = {"count": int(chosen.sum()), "years": len(set(years[chosen]))}
        yield (lead, predictor), summarise_scores(own, model["crps"], observed[chosen], years[chosen]) | sizes


def _word_period(study: Study, trials: list[Trial]) -> str:
    assert study.clock
    calendar = study.clock.calendar
    ends = [np.concatenate([getattr(trial, key) for trial in trials]) for key in ("years", "times")]
    if calendar.start:
        return " to ".join(dict.fromkeys([str(ends[0].min()), str(ends[0].max())]))
    return f"t = {ends[1].min():g}" + f" to {ends[1].max():g}" * bool(np.ptp(ends[1]))


def _word_verdict(verdicts: dict[str, Verdict], period: str) -> str:
    alike: dict[str, list[str]] = {}
    for name, verdict in verdicts.items():
        alike.setdefault(verdict.gist, []).append(name)
    parts = [f"for {', '.join(names)} it {gist}" for gist, names in alike.items()]
    said = (
        f"the model {next(iter(alike))}"
        if len(alike) == 1
        else f"the model's record is mixed: {'; '.join(parts)}"
    )
    return f"On observations that it had not seen ({period}), {said}."


def _note_limits(name: str, trials: list[Trial]) -> Iterator[Note]:
    for predictor, severity in ("model", Severity.WARNING), ("prior", Severity.REMARK):
        if failed := max(trial.failed[predictor] for trial in trials):
            text = f"{format_share(failed)} of the {predictor}'s runs failed before the last value of {name}."
            yield Note(f"{text} Its scores are those of the other runs.", Cause.FAILED, severity)
    years = len({year for trial in trials for year in trial.years.tolist()})
    texts = {
        f"The withheld values of {name} lie in one year, so its scores have no intervals: those come from "
        "resampling whole years.": years == 1,
        f"Only {years} years of {name} are withheld, so the scores' intervals are rough, and too narrow. "
        f"Withhold {_ENOUGH_YEARS} or more if you can.": 1 < years < _ENOUGH_YEARS,
        f"Fewer than {FEWEST_YEARS} fitted years of {name} cover the tested days. Its climatology is thus "
        "the mean and spread of all fitted values, which knows no seasons and is easy to beat.": not all(
            trial.has_climate for trial in trials
        ),
        f"Some withheld values of {name} are below detection. Every forecast under that limit counts as the "
        "limit itself.": any(trial.is_limit.any() for trial in trials),
        f"No two values of {name} share a season, so it has no scores for the lead `next`.": not any(
            trial.follows.any() for trial in trials
        ),
    }
    yield from (Note(text, Cause.METHOD, Severity.REMARK) for text, applies in texts.items() if applies)
