"""The probability of an event that a plain sample would never see."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bloomrisk.arguments import check_count, check_share, check_text
from bloomrisk.array_basics import Array
from bloomrisk.ensemble.parallel.executor import Executor
from bloomrisk.errors import InputError, shown
from bloomrisk.notes import Cause, Note, finish_answer
from bloomrisk.risk.rare.margins import Probe
from bloomrisk.risk.rare.subset import Descent, Points, RareEstimate, descend
from bloomrisk.risk.rare.tails import draw_tail_points
from bloomrisk.samplers.binomial import bound_binomial
from bloomrisk.study.fitted import MOST_DRAWS
from bloomrisk.study.study import Study, StudyLike

POPULATION = 20_000  # enough for a variation of about 10% at 1e-7, on a smooth problem
MOST_VALUES = 20_000_000  # in a population: points x inputs
FLOOR = 1e-11
NEGLIGIBLE = 1e-3  # of the event's probability: a way that is rarer is followed no further
SEEN_PLAINLY = 1e-3  # the first population alone cannot miss a region as likely as this
SURE = 0.998  # the confidence with which the tails must contradict the search


def rare_probability(
    study: StudyLike,
    event: str,
    *,
    variation: float = 0.15,
    max_runs: int = 2_000_000,
    confidence: float = 0.95,
    workers: int | None = None,
    client: Any = None,
) -> xr.Dataset:
    """An event's `probability`, `low` and `high` by subset simulation, for risks down to 1e-7 and below.

    Parameters
    ----------
    study : path, dict or Study
        Its `n` and `method` play no part.
    event : str
        An event of the study, or a condition.
    variation : float
        More points are run until the coefficient of variation is under this.
    max_runs : int
        The most runs for each scenario.
    confidence : float
        The level of the intervals.
    workers, client : optional
        Where the members run, as for `run`.

    Returns
    -------
    xarray.Dataset
        `probability`, `low`, `high`, the `variation` reached and the `runs` made.

    Examples
    --------
    >>> import bloomrisk as br
    >>> pond = br.Model.from_text('states = {P = 0}\\nparameters = {q = 1}\\nequations = {P = "q - P"}')
    >>> q = {"dist": "lognormal", "median": 1, "gsd": 2}
    >>> study = {"model": pond, "seed": 1, "time": {"end": 20}, "parameters": {"q": q}}
    >>> f"{br.rare_probability(study, 'max(P) > 32')['probability'].item():.0e}"
    '3e-07'
    """
    confidence = check_share(confidence, "confidence", 0.95)
    variation = check_share(variation, "variation", 0.15)
    max_runs = check_count(max_runs, "max_runs", 5000, 10**12)
    study, name = Study(study).add_event(check_text(event, "event", "peak > 4"))
    _check_suitable(study)
    rows, notes, reasons = [], [], []
    with Executor(workers, client) as executor:
        for scenario in study.scenarios or [None]:
            probe = Probe(study, name, scenario, executor)
            # The same stream for every scenario: their errors then tend to agree.
            search = _RareSearch(
                probe, np.random.default_rng([study.seed, 0x5B5E7]), variation, max_runs, confidence
            )
            row, remarks = search.answer(shown(event))
            rows.append(row)
            notes += [remark.under(scenario) for remark in remarks]
            if math.isnan(row["probability"]):
                why = "Every member failed, gave no number or broke a constraint."
                reasons.append(Note(why, Cause.UNDEFINED).under(scenario))
    answer = xr.Dataset({key: ("scenario", [row[key] for row in rows]) for key in rows[0]})
    return finish_answer(
        answer.assign_coords(scenario=list(study.scenarios)) if study.scenarios else answer.isel(scenario=0),
        notes,
        reasons,
        kind="rare_probability",
        event=event,
        seed=study.seed,
        method="subset simulation; interval from the spread between independent families of points",
        confidence=confidence,
    )


def _check_suitable(study: Study) -> None:
    if study.prior:
        raise InputError(
            f"{study.source}: rare_probability picks its own members from distributions, so it cannot use a "
            "posterior, and the priors would give the risk before the fit. Run the study with n of about 100 "
            f"divided by the risk that you expect (at most {MOST_DRAWS:,}), and ask probability."
        )
    if study.is_random or study.design.replicates > 1:
        raise InputError(
            f"{study.source}: rare_probability cannot take a noisy model ([noise], random pulses, or a "
            "random or resampled forcing). Subset simulation moves the parameters in small steps and cannot "
            'so move a path of noise, so it would understate the risk. Use probability with method = "sobol" '
            "and n of about 100 divided by the risk that you expect."
        )
    if study.design.table:
        raise InputError(
            f"{study.source}: rare_probability picks its own members, so it needs distributions and not "
            'method = "table". Give each uncertain parameter one under [parameters].'
        )
    if not study.distributions:
        raise InputError(
            f"{study.source}: nothing is uncertain, so the event either happens or does not. Give a "
            "parameter a distribution, or run the study once."
        )


@dataclass
class _RareSearch:
    probe: Probe
    rng: np.random.Generator
    variation: float
    max_runs: int
    confidence: float
    flat: bool = field(default=False, init=False)

    def answer(self, event: str) -> tuple[dict[str, float], list[Note]]:
        probe, notes = self.probe, []
        models = [partial(probe.measure_points, way) for way in range(len(probe.ways))]
        estimate = self._estimate(models) if models else RareEstimate()
        low, high = estimate.interval(self.confidence)
        probability, is_flat, unknown = estimate.mean, self.flat, 0.0
        if probe.unknown:
            unknown, most = self._estimate_unknown_share()
            # A member that fails is far more often an extreme one, so this is no small correction.
            high = min(high + most, 1.0)
            probability = min(probability / (1 - unknown), high) if unknown < 1 else math.nan
            notes.append(
                Note(
                    f"For {probe.unknown:,} of {probe.runs:,} runs {event} is unknown: they failed, or gave "
                    f"no number. Such members have a probability of about {unknown:.2g}, and the interval "
                    "allows for the event in all of them, or in none.",
                    Cause.FAILED,
                )
            )
        if probe.excluded:
            notes.append(
                Note(
                    "Some members break a constraint. The probability is conditional on the constraint.",
                    Cause.EXCLUDED,
                )
            )
        if probe.runs and probe.excluded == probe.runs:
            probability = low = high = math.nan
        if probe.plain_counted and 0 < high < SEEN_PLAINLY and (missed := self._search_tails(high)):
            certain, possible = missed
            if certain.interval(self.confidence)[0] > high:
                notes.append(
                    Note(
                        f"The search along the slope of {event} gave at most {high:.2g}, and missed where "
                        "it happens at an extreme of some parameter. This answer is from a sample of the "
                        "tails, and may be too low in turn. Name each cause in the event, joined by `or`.",
                        Cause.METHOD,
                    )
                )
                estimate, probability, low = certain, certain.mean, certain.interval(self.confidence)[0]
            if failing := possible.mean - certain.mean:
                notes.append(
                    Note(
                        f"At the extremes of some parameter {event} is unknown: members there failed, or "
                        f"gave no number. They have a probability of about {failing:.2g}, which the "
                        "interval allows for.",
                        Cause.FAILED,
                    )
                )
            high = min(high + possible.interval(self.confidence)[1], 1.0)
        if probability == 0 and is_flat:
            notes.append(
                Note(
                    f"{event} was never reached, and the search stopped where no member came nearer than "
                    f"another. The probability may be up to {high:.2g}. Write the event as a level on a "
                    "quantity that varies smoothly, or raise max_runs.",
                    Cause.METHOD,
                )
            )
        elif probability == 0 and models:
            notes.append(
                Note(
                    f"{event} was never reached, though the search came ever nearer. Its probability is "
                    f"under {high:.2g}, unless it happens in a place that nothing round it points to.",
                    Cause.METHOD,
                )
            )
        elif probability > 0 and estimate.variation > self.variation:
            notes.append(
                Note(
                    f"After {probe.runs:,} runs the coefficient of variation is {estimate.variation:.0%}, "
                    f"not under {self.variation:.0%}, and the interval is itself rough. Raise max_runs.",
                    Cause.FEW_MEMBERS,
                )
            )
        spread = estimate.variation if estimate.mean else math.nan
        return {
            "probability": probability,
            "low": low,
            "high": high,
            "variation": spread,
            "runs": probe.runs,
        }, notes

    def _search_tails(self, high: float) -> tuple[RareEstimate, RareEstimate] | None:
        """If the tails show more than `high`: their estimate of the event, and of it or a failure."""
        probe = self.probe
        size = min(POPULATION, max(MOST_VALUES // probe.inputs, 2000), self.max_runs // 12)

        def sample() -> list[Descent]:
            z, weights = draw_tail_points(size, probe.inputs, high, self.rng)
            event, possible = probe.run_event(z)
            weights /= probe.plain_counted / probe.plain_runs  # conditional on the constraints
            return [
                Descent(weights[hits], size, 0, 1, False) for hits in (event == 1, possible & (event != 0))
            ]

        if RareEstimate.pooled(sample()[1:]).interval(SURE)[0] <= high:
            return None
        samples = []  # afresh, as the first was picked for being high
        while True:
            samples.append(sample())
            certain, possible = (RareEstimate.pooled(each) for each in zip(*samples, strict=True))
            if possible.variation < self.variation or probe.runs + size > self.max_runs:
                return certain, possible

    def _estimate_unknown_share(self) -> tuple[float, float]:
        """The probability that the outcome is unknown, and its upper bound.

        Common failures show in the first, plain samples. Rare ones are sought where they were met: on the
        way to the event.
        """
        probe = self.probe
        seen, size = probe.plain_unknown, probe.plain_counted
        bound = float(bound_binomial(np.array(seen), np.array(size), self.confidence, upper=True))
        if seen >= 20:
            return seen / size, bound
        self.max_runs += probe.runs
        models = [partial(probe.measure_unknown, way) for way in range(len(probe.ways))]
        found = self._estimate(models, once=True)
        most = found.interval(self.confidence)[1]
        least_seen = bound_binomial(np.array(seen), np.array(size), self.confidence, upper=False)
        # If the plain samples hold more than the search found, the failures lie off its path.
        return (seen / size, bound) if least_seen > most else (found.mean, most)

    def _estimate(self, models: Sequence[Callable[[Array], Points]], *, once: bool = False) -> RareEstimate:
        """Simulate every way, then add points to whichever is least certain, until the sum is close."""
        probe = self.probe
        largest = max(MOST_VALUES // probe.inputs, 2000)
        size = min(POPULATION, largest, max(self.max_runs // (12 * len(models)), 100))
        descents: list[list[Descent]] = [[] for _ in models]
        costs = [0.0] * len(models)  # runs for each point of a population

        def simulate(way: int, size: int) -> None:
            before, total = probe.runs, sum(map(RareEstimate.pooled, filter(None, descents)), RareEstimate())
            probe.next_is_plain = True
            floor = max(FLOOR, NEGLIGIBLE * total.mean) if not descents[way] else FLOOR
            descents[way].append(
                descend(models[way], probe.inputs, size, self.rng, floor=floor, confidence=self.confidence)
            )
            costs[way] = (probe.runs - before) / size

        for way in range(len(models)):
            simulate(way, size)
        while True:
            parts = [RareEstimate.pooled(each) for each in descents]
            total = sum(parts, RareEstimate())
            # A way that stopped on a plateau may hide more than the error of all the others.
            flat = [each[-1].flat and not part.mean for each, part in zip(descents, parts, strict=True)]
            doubts = [part.variance + (part.unseen / 2) ** 2 * f for part, f in zip(parts, flat, strict=True)]
            allowed, way = (self.variation * total.mean) ** 2, int(np.argmax(doubts))
            self.flat = any(flat)
            # Aim lower than asked: stopping as soon as the target is met would favour lucky estimates.
            growth = min(1.5 * sum(doubts) / allowed - 1, 4) if allowed else 4
            wanted = growth * sum(descent.size for descent in descents[way])
            affordable = (self.max_runs - probe.runs - size) / (1.1 * costs[way] + flat[way])
            if once or sum(doubts) <= allowed or affordable < size:
                return total
            simulate(way, int(max(size, min(wanted, affordable, largest))))
