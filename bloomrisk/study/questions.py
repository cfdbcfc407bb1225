"""`[outputs]` and `[events]`: what a study asks of each member."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.models import Label, Model
from bloomrisk.models.calendar import Calendar, Season
from bloomrisk.models.entries import LEFT_OUT, bundle_entries, get_axes, list_entries
from bloomrisk.models.expression import Expr, constant, is_condition, symbol, symbols, walk
from bloomrisk.models.names import check_known, check_name, expand
from bloomrisk.models.parser import call_parts, parse
from bloomrisk.models.pulses import Pulse, index_counts
from bloomrisk.notes import Note
from bloomrisk.study.clock import Clock
from bloomrisk.study.inputs import split_label
from bloomrisk.study.keys import StudyFile
from bloomrisk.study.reducers import CALLS, REDUCERS, find_calls, is_seasonal
from bloomrisk.study.years import YEAR, list_spans, note_lost_years, repeat_yearly, split_season


@dataclass(frozen=True)
class Question:
    """An output or an event."""

    where: str
    text: str
    typed: Expr
    expression: Expr  # with definitions and other questions written out; see `models.entries`
    label: Label
    is_event: bool
    season: Season | None = None  # for one that is taken each year
    notes: tuple[Note, ...] = ()


def read_questions(
    file: StudyFile,
    model: Model,
    clock: Clock | None,
    pulses: Mapping[str, Pulse],
    homes: Mapping[str, str],
    labels: Mapping[str, Label],
    source: str,
) -> dict[str, Question]:
    """`homes` says what each name already in use is, and `labels` what it is called."""
    entries: dict[str, tuple[str, Any, Label]] = {
        name: ("outputs", name, Label()) for name in model.outputs if name not in file.outputs
    }
    homes, seasons = dict(homes), {}
    known = dict.fromkeys([*homes, *(["t"] if model.states else [])])
    for table in ("outputs", "events"):
        for name, entry in getattr(file, table).items():
            check_name(name, f"{source}: {table}")
            entry, seasons[name] = split_season(entry, f"{source}: {table}.{name}")
            entry, label = split_label(entry, f"{source}: {table}.{name}")
            if isinstance(entry, Mapping):
                _refuse_keys(entry, f"{source}: {table}.{name}")
            is_passed_on = table == "outputs" and isinstance(entry, str) and entry.strip() == name
            if name in homes and not (is_passed_on and (name in model.definitions or name in model.outputs)):
                raise InputError(
                    f"{source}: {table}.{name}: '{name}' is already the name of {homes[name]}. "
                    f"Choose another, such as '{name}_{table[:-1]}'."
                )
            homes[name] = "an output"
            entries[name] = (table, entry, label)

    places = {name: f"{source}: {table}.{name}" for name, (table, _, _) in entries.items()}
    spans = {name: list_spans(season, clock, places[name]) for name, season in seasons.items() if season}
    years = tuple(sorted({year for own in spans.values() for year in own}))
    numbers = (
        {YEAR: bundle_entries({YEAR: years}, map(constant, years))} if years and YEAR not in homes else {}
    )
    calendar = clock.calendar if clock else Calendar(None, model.time_unit)
    typed, allowed = {}, known | dict.fromkeys([*entries, *numbers, *model.meanings])
    for name, (_, entry, _) in entries.items():
        where = places[name]
        typed[name] = entry if isinstance(entry, Expr) else parse(entry, where, CALLS)
        check_known(typed[name], allowed, where)
        typed[name] = index_counts(calendar.bind(typed[name], where), pulses)
    formulas = typed | {name: repeat_yearly(typed[name], spans[name], years, places[name]) for name in spans}
    new = {name: formula for name, formula in formulas.items() if name not in known}
    known_inside = {*known, *symbols(*model.definitions.values())}
    formulas = {name: model.write_out(name) for name in formulas} | expand(
        new, known_inside, f"{source}: outputs", model.meanings | numbers, places
    )

    questions, labels = {}, dict(labels)
    for name, (table, entry, label) in entries.items():
        where = f"{source}: {table}.{name} = {shown(entry)}"
        if table == "events" and not all(
            is_condition(entry) or entry is LEFT_OUT for entry in list_entries(formulas[name])
        ):
            raise InputError(
                f'{where}: an event must be a condition, such as "max(P) > 4". Compare it with a level, '
                "or move it to [outputs]."
            )
        for call in find_calls(formulas[name]):
            _check_call(call, model, where)
        season, notes = seasons.get(name), []
        if season and clock:
            _check_yearly(typed[name], formulas[name], season, where)
            notes = note_lost_years(name, season, spans[name], clock)
        implied = Label() if table == "events" else _infer_label(typed[name], labels, model.time_unit)
        labels[name] = Label(label.unit or implied.unit, label.description or implied.description)
        questions[name] = Question(
            where,
            str(entry),
            typed[name],
            formulas[name],
            labels[name],
            table == "events",
            season,
            tuple(notes),
        )
    return questions


def _refuse_keys(entry: Mapping[str, Any], where: str) -> None:
    keys = ("value", "each", "season", "unit", "description")
    if unknown := [str(key) for key in entry if key not in keys]:
        raise InputError(f"{where}.{unknown[0]} is not a known key. {suggest(unknown[0], keys)}")
    raise InputError(f'{where}.value is missing. Add the expression, as in value = "max(P)".')


def _check_yearly(typed: Expr, formula: Expr, season: Season, where: str) -> None:
    """`each` and `season` reach only the reducers that stand in the entry itself."""
    has_own = any(call.value[0] in REDUCERS for call in find_calls(typed))
    if not has_own and (season != Season() or YEAR not in get_axes(formula)):
        raise InputError(
            f"{where}: `each` and `season` apply to the reducers written here, such as max(P), and there is "
            "none. Write the reducer out, or give these keys to the output that has it."
        )


def _check_call(call: Expr, model: Model, where: str) -> None:
    name, args, keywords = call_parts(call)
    if inner := find_calls(*call.args):
        if is_seasonal(inner[0]) and not is_seasonal(call):
            raise InputError(
                f"{where}: {name}(...) acts over time, and this has one value a year. Over the years, write "
                "greatest(x), least(x), sum(x), or for their mean sum(x)/sum(x == x)."
            )
        raise InputError(
            f"{where}: {inner[0].value[0]}(...) stands inside {name}(...), perhaps by way of another output, "
            "and reducers do not nest. Inside one, use states, parameters, definitions and numbers."
        )
    if name not in REDUCERS:
        return
    if not model.states:
        raise InputError(
            f"{where}: {model.name} has no states, so nothing varies in time for {name}(...) to reduce. "
            "Write the expression without it."
        )
    facts = REDUCERS[name]
    if len(args) != len(facts.takes.split(",")):
        window = ", with start= and end= for a window" * facts.has_window
        raise InputError(f"{where}: write this reducer as {name}({facts.takes}){window}.")
    if name == "count" and args[0].op != "text":
        raise InputError(
            f'{where}: count(...) takes the name of a pulse or rule in quotes, as in count("on"). For how '
            "long a condition holds, write duration(...)."
        )
    if name != "count" and any(arg.op == "text" for arg in args):
        raise InputError(f"{where}: {name}(...) takes no quoted text. Write a time or a date without quotes.")
    if facts.takes == "condition" and not is_condition(args[0]):
        raise InputError(f"{where}: {name}(...) takes a condition, such as {name}(O < 2).")
    if is_seasonal(call):
        return
    if keywords and not facts.has_window:
        raise InputError(f"{where}: {name}(...) has no window. For the value at one time, write at(x, time).")
    for keyword in keywords:
        if keyword not in ("start", "end"):
            raise InputError(
                f"{where}: {name}(...) has no argument {shown(keyword)}. {suggest(keyword, ['start', 'end'])}"
            )


def check_constant(question: Question, model: Model, varying: Collection[str]) -> None:
    """Refuse whatever varies in time outside a reducer, or sets a reducer's window."""
    for part in walk(question.typed, until=lambda part: part.op == "call"):
        if part.op == "symbol" and symbols(model.write_out(part.value)) & set(varying):
            raise InputError(
                f"{question.where}: '{part.value}' varies in time, so say which of its values is meant. "
                f"Put it inside a reducer, such as final({part.value}), max({part.value}) or "
                f"mean({part.value})."
            )
    for call in find_calls(question.expression):
        if call.value[0] in REDUCERS and (moving := symbols(*call.args[1:]) & set(varying)):
            raise InputError(
                f"{question.where}: a time in {call.value[0]}(...) cannot depend on '{min(moving)}', which "
                "varies in time itself. Use numbers and parameters."
            )


def _infer_label(typed: Expr, labels: Mapping[str, Label], time_unit: str) -> Label:
    """The unit where it follows from the form of the output, and the description of a bare name."""
    if typed.op != "call":
        return labels.get(typed.value, Label()) if typed.op == "symbol" else Label()
    name, args, _ = call_parts(typed)
    unit = labels.get(args[0].value, Label()).unit if args and args[0] is symbol(str(args[0].value)) else ""
    form = REDUCERS[name].unit if name in REDUCERS else name
    if form == "x*time":
        return Label(f"({unit})*{time_unit}" if unit and unit != "1" else unit and time_unit)
    units = {"x": unit, "steady": unit, "time": time_unit, "recovery_rate": f"1/{time_unit}"}
    return Label(units.get(form, ""))
