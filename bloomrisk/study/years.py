"""`each = "year"` and `season`: an output or event that is taken anew in every year."""

from collections.abc import Mapping
from typing import Any

from bloomrisk.errors import InputError, shown
from bloomrisk.models.calendar import Season, read_season
from bloomrisk.models.entries import LEFT_OUT, bundle_entries
from bloomrisk.models.expression import Expr, constant, substitute
from bloomrisk.notes import Cause, Note, Severity
from bloomrisk.study.clock import Clock
from bloomrisk.study.reducers import REDUCERS, confine_call, find_calls

YEAR = "year"
MAX_YEARS_ASKED = 2000

Spans = dict[int, tuple[float, float]]  # by year


def split_season(entry: Any, where: str) -> tuple[Any, Season | None]:
    """An entry without `each` and `season`, and the part of each year that it is about."""
    if not isinstance(entry, Mapping) or not entry.keys() & {"each", "season"}:
        return entry, None
    rest = dict(entry)
    each, season = rest.pop("each", None), rest.pop("season", None)
    if each is None:
        raise InputError(
            f'{where}: a season comes in every year, so add each = "year". Another output can then sum up '
            "the years, as in greatest(x) or sum(x > 30)."
        )
    if each != YEAR:
        raise InputError(
            f'{where}.each = {shown(each)}: write each = "year". For part of a year, add a season such as '
            'season = ["06-01", "08-31"].'
        )
    return rest, Season() if season is None else read_season(season, f"{where}.season")


def list_spans(season: Season, clock: Clock | None, where: str) -> Spans:
    if not clock:
        raise InputError(f'{where}: each = "year" needs a run. Give a model with states, and [time] its end.')
    try:
        spans = clock.calendar.list_seasons(season, clock.end)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    if not spans:
        show = clock.calendar.show_time
        raise InputError(
            f"{where}: the run, from {show(0)} to {show(clock.end)}, never covers the whole of {season}. "
            "It ends as the day of time.end begins. Give a later end, or a shorter season."
        )
    if len(spans) > MAX_YEARS_ASKED:
        raise InputError(
            f"{where}: the run has {len(spans):,} years; the limit for `each` is {MAX_YEARS_ASKED:,}."
        )
    return spans


def repeat_yearly(typed: Expr, spans: Spans, years: tuple[int, ...], where: str) -> Expr:
    """Each reducer that stands in the expression itself, over `years`. Those without a span are left out."""
    start, end = (
        bundle_entries({YEAR: years}, (constant(spans[y][side]) if y in spans else LEFT_OUT for y in years))
        for side in (0, 1)
    )
    calls = [call for call in find_calls(typed) if call.value[0] in REDUCERS]
    for name, keywords in (call.value for call in calls):
        if name == "at" or keywords:
            raise InputError(
                f'{where}: with each = "year", `season` sets the times that {name}(...) looks at. Remove its '
                "own. For the value on one day, write final(x), with a season that ends on that day."
            )
    return substitute(typed, {call: confine_call(call, start, end) for call in calls})


def note_lost_years(name: str, season: Season, spans: Spans, clock: Clock) -> list[Note]:
    """`end = 2046-12-31` stops a day short of that year's end, which is seldom meant."""
    calendar = clock.calendar
    lost = calendar.list_seasons(season, clock.end + calendar.to_time(1)).keys() - spans.keys()
    if not lost:
        return []
    text = (
        f"{name} leaves out the year {min(lost)}, as the run ends ({calendar.show_time(clock.end)}) before "
        f"the last day of {season} is over. To include it, end the run a day later."
    )
    return [Note(text, Cause.STUDY, Severity.REMARK)]
