"""What a run found: in one screen, and in full."""

from __future__ import annotations

from collections.abc import Iterator

from bloomrisk.outputs.decision.drivers import name_drivers
from bloomrisk.outputs.decision.limits import advise_limit
from bloomrisk.outputs.decision.measures import explain_table, recommend_measures, tabulate_topics
from bloomrisk.outputs.decision.subject import MOST_MEASURES, Subject
from bloomrisk.outputs.decision.trust import NoteGroup, group_notes, judge_trust
from bloomrisk.outputs.terminal import rankings, risks
from bloomrisk.outputs.terminal.layout import Block, Caution, Heading
from bloomrisk.outputs.terminal.posteriors import show_posterior, tabulate_posterior
from bloomrisk.outputs.terminal.validations import show_validation
from bloomrisk.outputs.wording import counted, shorten_text

_MOST_LIMITS = 3
_MOST_NOTES = 4
_MOST_PARAMETERS = 15
_MOST_RANKINGS = 48


def summarise_run(subject: Subject, *, is_full: bool) -> Iterator[Block]:
    groups, topics = group_notes(subject), subject.headlines
    yield Heading(_word_title(subject))
    yield recommend_measures(subject, topics)
    if not topics and not is_full and subject.answers.posterior is not None:
        yield tabulate_posterior(subject.answers.posterior.head(parameter=_MOST_PARAMETERS))
    elif not topics and not subject.answers.limits and subject.answers.posterior is None:
        yield Caution(
            'The study asks nothing. Add [outputs], such as peak = "max(P)", and [events] over them.'
        )
    if topics and not is_full:
        count = len(subject.scenarios) or 1
        outputs = [] if subject.scenarios else [each for each in subject.topics if not each.is_event][:3]
        for some in [topics, outputs] if outputs and topics[0].is_event else [topics]:
            yield tabulate_topics(subject, some, range(min(count, MOST_MEASURES))).to_grid(changes=False)
            yield f"  {key}" if (key := explain_table(subject, some)) else ""
        yield f"  There are {count - MOST_MEASURES} more scenarios." if count > MOST_MEASURES else ""
    for limit in list(subject.answers.limits.values())[: None if is_full else _MOST_LIMITS]:
        yield str(advise_limit(subject, limit))
    yield from (f"{title} depends most on: {drivers}." for title, drivers in name_drivers(subject))
    yield judge_trust(subject, groups).text
    if is_full:
        yield from _tabulate_all(subject)
    yield from _word_notes(groups, is_full)


def _word_title(subject: Subject) -> str:
    results = subject.results
    counts = {name: int(results.attrs.get(name, 0)) for name in ("failed", "excluded")}
    facts = [
        *(
            counted(results.sizes[dim], dim)
            for dim in ("member", "replicate", "scenario")
            if dim in results.dims
        ),
        *(f"{count:,} {name}" for name, count in counts.items() if count),
        *([f"seed {results.attrs['seed']}"] if "seed" in results.attrs else []),
    ]
    return f"{shorten_text(subject.name, 140)}: {', '.join(facts)}"


def _word_notes(groups: list[NoteGroup], is_full: bool) -> Iterator[Caution]:
    """In a summary: the first notes of each cause, and of routine ones only what to do."""
    room, left_out = _MOST_NOTES, 0
    for order, group in enumerate(groups):
        if group.is_routine:
            yield Caution(f"{group.title}. {group.action}")
        share = 0 if group.is_routine else max(room - (len(groups) - order - 1), 1)
        shown = group.notes if is_full else group.notes[:share]
        yield from map(Caution, shown)
        room -= len(shown)
        left_out += 0 if group.is_routine else len(group.notes) - len(shown)
    if left_out:
        yield Caution(f"The report and --full have {counted(left_out, 'more note')}.")


def _tabulate_all(subject: Subject) -> Iterator[Block]:
    scenarios = range(len(subject.scenarios) or 1)
    for title, is_event in ("Risks", True), ("Outputs", False):
        if topics := [topic for topic in subject.topics if topic.is_event == is_event]:
            yield Heading(title)
            for some in [[topic] for topic in topics] if subject.scenarios else [topics]:
                yield tabulate_topics(subject, some, scenarios).to_grid(changes=True)
            yield explain_table(subject, topics)
    if subject.answers.posterior is not None:
        yield from show_posterior(subject.answers.posterior)
    if subject.answers.validation is not None:
        yield from show_validation(subject.answers.validation)
    for limit in subject.answers.limits.values():
        yield from risks.show_safe_limit(limit)
    ranked = [topic for topic in subject.topics if topic.ranking is not None]
    is_long = len(ranked) * len(scenarios) > _MOST_RANKINGS
    answers = [topic.ranking.assign_attrs(output=topic.phrase) for topic in ranked if topic.ranking]
    for answer in answers:
        shown = answer.isel(scenario=[0], missing_dims="ignore") if is_long else answer
        yield from rankings.show_ranking(shown, subject.descriptions, _MOST_PARAMETERS)
    if answers:
        yield Heading("Reading the tables")
        yield from dict.fromkeys(map(rankings.word_key, answers))
    if is_long:
        yield "These are the first scenario's rankings. sensitivity.csv holds those of every scenario."
