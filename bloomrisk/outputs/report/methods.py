"""A paragraph that says what was done, to go into a paper as it is."""

from __future__ import annotations

import json
from collections.abc import Iterator

from bloomrisk.outputs.decision.subject import Subject, is_defined
from bloomrisk.outputs.report.fitting import describe_fit
from bloomrisk.outputs.report.heading import word_period
from bloomrisk.outputs.report.page import Section
from bloomrisk.outputs.wording import counted, listed, shorten_text
from bloomrisk.study.study import Study

_INDICES = {
    "sobol": (
        "first-order and total Sobol indices (Saltelli's and Jansen's estimators), with 95% intervals from a "
        "jackknife over the scrambles"
    ),
    "morris": "the mean absolute elementary effect (Morris's μ*), with 95% intervals",
    "efast": "first-order and total indices from the extended FAST method, with 95% intervals",
    "given_data": "first-order indices estimated from the sample itself, with 95% intervals",
    "shapley": "Shapley effects estimated by polynomial regression on the sample, with 95% intervals",
    "pawn": "PAWN indices (Pianosi and Wagener 2015), with 95% intervals",
    "delta": "the moment-independent index δ (Borgonovo 2007), with 95% intervals",
    "prcc": "partial rank correlation coefficients, with 95% intervals",
}
_SOLVERS = {
    "explicit": "an adaptive explicit Runge-Kutta method (Dormand-Prince)",
    "stiff": "an adaptive Rosenbrock method (RODAS)",
    "auto": (
        "an adaptive explicit Runge-Kutta method (Dormand-Prince), changing to a Rosenbrock method (RODAS) "
        "wherever a run was stiff"
    ),
}


def make_section(subject: Subject) -> Section:
    steps = (_word_model, _word_sampling, _word_solving, _word_outcomes, _word_analysis)
    return Section("methods", "Methods", [" ".join(each for step in steps for each in step(subject))])


def _word_model(subject: Subject) -> Iterator[str]:
    version = json.loads(subject.results.attrs["versions"])["bloomrisk"]
    if subject.study is None:
        yield f"Model runs made with another tool were analysed with bloomrisk {version}."
        return
    model = subject.study.model
    source = f" ({shorten_text(model.citation, 300).rstrip('.')})" if model.citation else ""
    yield f"The model {shorten_text(model.name, 100)}{source} was analysed with bloomrisk {version}."


def _word_sampling(subject: Subject) -> Iterator[str]:
    design = subject.design
    size, count = f"{design.size:,}", len(design.names)
    named = f" ({listed(design.names)})" if count <= 12 and len("".join(design.names)) < 300 else ""
    inputs = f"{counted(count, 'uncertain input')}{named}"
    scrambled = f"{counted(design.scrambles, 'independently scrambled Sobol sequence')}"
    by = {
        "saltelli": f"a Saltelli design of {counted(design.n, 'base point')} from {scrambled}",
        "sobol": scrambled,
        "lhs": "a Latin hypercube",
        "random": "simple random sampling",
        "morris": f"{design.n:,} Morris trajectories",
        "efast": f"an extended FAST design of {design.n:,} points a curve",
        "grid": f"a full grid of {' × '.join(map(str, design.grid_shape[:32]))} values",
    }
    if subject.study and subject.study.fit:
        yield from describe_fit(subject.study)
    elif not count:
        yield "No input was treated as uncertain." + f" The model was run {size} times." * (design.size > 1)
    elif design.method == "table":
        drawn = f", but for {len(design.distributions)} drawn at random" if design.distributions else ""
        yield f"The values of {inputs} were taken from a table of {size} members{drawn}."
    else:
        yield f"We sampled {inputs} by {by[design.method]}, which gave {counted(design.size, 'member')}."
        if design.correlations:
            pairs = counted(len(design.correlations), "pair")
            yield f"Rank correlations between {pairs} of inputs were imposed by a Gaussian copula."
        elif count > 1 and design.is_random_sample:
            yield "The inputs were taken to be independent."
    if design.replicates > 1:
        yield f"Each member was run {design.replicates:,} times with independent noise."
    if (design.distributions or design.noisy) and design.method != "grid":
        yield f"The random seed was {design.seed}."
    if subject.results.sizes["member"] != design.size:
        yield f"Only {subject.results.sizes['member']:,} of the members, selected afterwards, were analysed."
    if len(subject.scenarios) > 1:
        noise = " and the same noise" * design.noisy
        yield f"Each of {len(subject.scenarios)} scenarios was run on the same members{noise}."


def _word_solving(subject: Subject) -> Iterator[str]:
    study = subject.study
    problem = study and study.cases[0].problem
    if study and any(case.settled for case in study.cases):
        yield "Regimes and steady states were found from each member's parameters."
    if not study or not problem or not study.model.states:
        return
    options, span = problem.options, word_period(subject)
    yield (
        f"The equations were integrated {'from' if study.clock and study.clock.start else 'over'} {span} by "
        f"{_SOLVERS[options.method]}, with relative tolerance {options.rtol:g} and absolute tolerance "
        f"{options.atol:g}."
    )
    if problem.reducers:
        yield "Outputs were computed on the continuous solution."
    yield from _word_noise(subject, study)


def _word_noise(subject: Subject, study: Study) -> Iterator[str]:
    file, attrs = study.file, subject.results.attrs
    problem = study.cases[0].problem
    assert problem
    pulses = problem.pulses.values()
    kinds = {
        "white noise (in Itô's sense)": bool(file.noise or study.model.noise),
        "Ornstein-Uhlenbeck forcing": any("process" in keys for keys in file.forcing.values()),
        "pulses at Poisson-distributed times": any(pulse.rate for pulse in pulses),
        "scheduled pulses": any(pulse.at or pulse.every for pulse in pulses),
        "rules fired by conditions located on the continuous solution": any(pulse.when for pulse in pulses),
        "delays, read from a piecewise polynomial record of each run": bool(problem.delays),
        "measured forcing series": bool(study.series),
        "measured years drawn at random past the data": any(
            c.problem and c.problem.draws_years for c in study.cases
        ),
    }
    if present := [kind for kind, is_present in kinds.items() if is_present]:
        yield f"The runs included {listed(present)}."
    if "half_step_runs" in attrs:
        moved = "moved some answers" if attrs["half_step_moved"] else "moved no answer appreciably"
        yield (
            f"Noise was drawn at steps of {attrs['noise_step']:.4g}; repeating "
            f"{attrs['half_step_runs']:,} runs at half that step {moved}."
        )


def _word_outcomes(subject: Subject) -> Iterator[str]:
    attrs, design = subject.results.attrs, subject.design
    failed, excluded = attrs.get("failed", 0), attrs.get("excluded", 0)
    cases = len(subject.study.cases) if subject.study else 1
    runs = counted(design.size * design.replicates * cases, "run")
    if excluded:
        yield f"Of {runs}, {excluded:,} broke a model constraint; the results are conditional on it."
    if failed:
        yield f"Of {runs}, {failed:,} failed."
        if subject.answers.probabilities:
            yield "Probabilities are shares of the others; intervals allow for either outcome in these."
    elif not subject.is_certain:
        yield "No run failed."


def _word_analysis(subject: Subject) -> Iterator[str]:
    answers = subject.answers
    if answers.probabilities and not subject.is_certain:
        method = next(iter(answers.probabilities.values())).attrs["method"]
        yield f"An event's probability is the share of runs in which it happened (95% intervals: {method})."
        if answers.comparisons:
            yield "Differences between scenarios were estimated member by member."
    if answers.validation is not None:
        yield (
            "Forecasts of the withheld observations were scored by the continuous ranked probability score, "
            "against climatology and anomaly persistence, with 90% intervals from resampling whole years."
        )
    ranked: dict[str, list[str]] = {}
    for name, answer in answers.rankings.items():
        if subject.design.names and is_defined(answer):
            ranked.setdefault(answer.attrs["method"], []).append(name)
    for method, names in ranked.items():
        scope = f" for {shorten_text(listed(names), 200)}" if len(ranked) > 1 else ""
        yield f"Inputs were ranked{scope} by {_INDICES[method]}."
    if "sobol" in ranked:
        extras = {
            "Second-order indices were estimated too.": subject.design.second_order,
            "The noise was treated as one more factor.": subject.design.noisy,
            "Base points with a failed run were left out of these indices.": subject.results.attrs.get(
                "failed"
            ),
        }
        yield from (sentence for sentence, applies in extras.items() if applies)
