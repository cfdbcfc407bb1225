"""A study's priors turned into draws from its posterior."""

import dataclasses
from collections import Counter
from contextlib import ExitStack
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
from scipy.special import ndtr

from bloomrisk.array_basics import Array
from bloomrisk.calibration.error_filter import forecast_errors
from bloomrisk.calibration.journal import Journal, read_journal_seed
from bloomrisk.calibration.likelihood import Likelihood
from bloomrisk.calibration.prior_check import FEWEST_DRAWS, check_prior, refuse_failures
from bloomrisk.calibration.trust.convergence import judge_sampler
from bloomrisk.calibration.trust.learning import describe_learning
from bloomrisk.calibration.trust.residuals import describe_residuals
from bloomrisk.calibration.trust.runs import describe_failures, try_tighter_tolerance
from bloomrisk.ensemble.parallel.executor import Executor
from bloomrisk.ensemble.progress import Progress, check_progress
from bloomrisk.ensemble.resume import continue_study
from bloomrisk.ensemble.run_block import check_runnable
from bloomrisk.errors import InputError
from bloomrisk.notes import Cause, Note, Severity
from bloomrisk.results.store.folder import Folder
from bloomrisk.samplers import Design
from bloomrisk.samplers.smc.effort import THOROUGH, FitEffort
from bloomrisk.samplers.smc.sampler import Draws, NoLikelihoodError, sample_posterior
from bloomrisk.study.fitted import FitRecord, digest_model, read_draws
from bloomrisk.study.lake_errors import name_last_error
from bloomrisk.study.study import Study

FARTHEST = 8.0  # sds of a prior. Beyond, its quantiles round to its ends.


def fit_study(
    study: Study,
    *,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    overwrite: bool = False,
) -> Study:
    """The study with draws from its posterior as its members. One that needs no fit comes back as it is.

    With `out`, a fit that the folder holds is taken from there, and one that was cut short goes on.
    """
    if not study.needs_fit:
        return study
    check_runnable(study)
    check_progress(progress)
    with ExitStack() as stack:
        folder = None if out is None else Folder(out)
        if folder and folder.root.parent.exists():
            stack.enter_context(folder)
            if stored := _take_stored_fit(study, folder, overwrite):
                return stored
            if not study.has_own_seed and (seed := read_journal_seed(folder.path)) is not None:
                study = study.replace(seed=seed)
        executor = stack.enter_context(Executor(workers, client))
        likelihood = Likelihood(study, executor)
        if not study.fit:
            failures, effort = check_prior(study, likelihood)  # It may refuse, before a folder is made.
            if effort is not THOROUGH:
                likelihood.share_finely()
            if folder and not folder.staging.exists():
                stack.enter_context(folder)
            # A Python function may have changed unseen.
            may_resume = not (overwrite and study.model.function)
            journal = stack.enter_context(Journal(folder.path, study, may_resume)) if folder else None
            draws, near = _sample(study, likelihood, effort, journal, progress)
            study = _record_fit(study, likelihood, draws, describe_failures(failures, near))
        return _draw_last_errors(study, likelihood)


def _take_stored_fit(study: Study, folder: Folder, overwrite: bool) -> Study | None:
    stored = folder.read_stored()
    if not stored or (overwrite and (stored.attrs["finished"] or study.model.function)):
        return None
    try:
        study = continue_study(study, stored, folder)
    except InputError:
        if overwrite:
            return None
        raise
    fit = FitRecord.from_attrs(stored.attrs)
    assert fit
    return study.attach_fit(fit, read_draws(stored.attrs))


def convert_scores(prior: Design, points: Array) -> dict[str, Array]:
    """The inputs' values at points (point, score) in normal scores."""
    return prior.values_at(ndtr(np.ascontiguousarray(points.T).clip(-FARTHEST, FARTHEST)))


def _score_points(prior: Design, likelihood: Likelihood, points: Array) -> tuple[Array, Array]:
    found, status = likelihood.score(convert_scores(prior, points))
    is_far = (np.abs(points) > FARTHEST).any(axis=1)
    return np.where(is_far, -np.inf, found), status


def _sample(
    study: Study, likelihood: Likelihood, effort: FitEffort, journal: Journal | None, show: bool | None
) -> tuple[Draws, Counter[int]]:
    """The draws, and how the runs ended that were tried about them."""
    prior, statuses, near, share = study.design, Counter[int](), Counter[int](), 0.0
    score = partial(_score_points, prior, likelihood)

    def report(done: float, is_near: bool) -> None:
        nonlocal share, statuses
        share, statuses = done, near if is_near else statuses

    def score_batch(points: Array) -> Array:
        found, status = journal.recall_or_score(score, points) if journal else score(points)
        statuses.update(dict(enumerate(np.bincount(status).tolist())))
        bar.advance_towards(len(points), share)
        return found

    try:
        with Progress(100 * prior.n, show, unit="runs of the fit") as bar:
            size = max(prior.n, FEWEST_DRAWS)
            draws = sample_posterior(score_batch, len(prior.names), size, study.seed, report, effort)
            bar.advance_towards(0, 1)
    except NoLikelihoodError:
        raise refuse_failures(study, +statuses) from None
    return draws, +near


def _record_fit(study: Study, likelihood: Likelihood, draws: Draws, failures: list[Note]) -> Study:
    prior = study.design
    members = convert_scores(prior, draws.particles.points)
    doubts, notes = judge_sampler(draws, members)
    accuracy = try_tighter_tolerance(likelihood, members, draws.particles.log_likelihoods)
    learnt, learning = describe_learning(study, draws, members)
    verdict = (
        f"The fit has not converged, so do not use its numbers: {'; '.join(doubts)}. Narrow the priors to "
        "what is plausible, fix inputs that the data cannot tell apart, or raise n under [sampling]."
        if doubts
        else "The fit converged: independent searches from the priors led to the same answer."
    )
    fit = FitRecord(
        prior=prior,
        log_evidence=draws.log_evidence,
        log_evidence_error=draws.log_evidence_error,
        converged=not doubts,
        verdict=verdict,
        notes=(
            Note(verdict, Cause.FIT, Severity.WARNING if doubts else Severity.REMARK),
            *notes,
            *failures,
            accuracy,
            *learning,
            *describe_residuals(likelihood, members, study.seed),
        ),
        learnt=learnt,
        fixed=study.fixed,
        model=digest_model(study.model),
        runs=draws.calls,
    )
    return study.attach_fit(fit, {name: column[: prior.n] for name, column in members.items()})


def _draw_last_errors(study: Study, likelihood: Likelihood) -> Study:
    """Where each member's lake stands against its model, at the last fitted value of each series."""
    assert study.fit
    parts: dict[str, list[Array]] = {}
    rng, design = np.random.default_rng([study.seed, 0x1A57]), study.design
    step = likelihood.most_compared
    for start in range(0, design.size * any(each.timescale for each in study.observations.values()), step):
        for each in likelihood.compare(design.rows(start, min(start + step, design.size))):
            if each.sizes.timescale is not None:
                with np.errstate(all="ignore"):
                    law = forecast_errors(
                        each.compute_errors(), each.times, each.below, each.sizes, each.count
                    )
                    drawn = law.last_mean + np.sqrt(law.last_variance) * rng.standard_normal(
                        len(law.last_mean)
                    )
                parts.setdefault(name_last_error(each.observation, each.series), []).append(drawn)
    errors = {name: np.concatenate(columns) for name, columns in parts.items()}
    if lost := max((int((~np.isfinite(column)).sum()) for column in errors.values()), default=0):
        raise InputError(
            f"{study.source}: {lost:,} of the {design.size:,} draws from sampling.posterior fail, or cannot "
            "give these observations. Remove that key to fit this study anew, or remove [observations]."
        )
    return study.attach_fit(dataclasses.replace(study.fit, last_errors=errors), design.table)
